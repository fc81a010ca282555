"""`pdi evaluate`."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import file_option, without
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.config.choices import Access, Pattern
from pdi.config.files import Inputs
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.hooks import Watcher
from pdi.runner.process import warn


class _Named(Watcher):
    """Says which job a step belongs to."""

    def __init__(self, pattern: Pattern, watcher: Watcher) -> None:
        self._pattern, self._watcher = pattern, watcher

    def advance(self, step: str, done: int, total: int) -> None:
        self._watcher.advance(f"{self._pattern.name}: {step}", done, total)


def command(
    options: Annotated[Options, without(Options, "draws", "seed")],
    files: Inputs,
    reading: Reading,
    pattern: Annotated[
        list[Pattern] | None,
        typer.Option(help="How to hide cells; each is one job. Repeatable. By default, all three."),
    ] = None,
    share: Annotated[
        float, typer.Option(metavar="S", help="The share of each column's known cells to hide.")
    ] = 0.1,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="Another seed hides other cells.")
    ] = 0,
    report: Annotated[Path | None, file_option("Write the figures as JSON.")] = None,
    html: Annotated[Path | None, file_option("Write a page with plots.")] = None,
    network: NetworkOption = None,
) -> None:
    """Hide known cells, fill them with Alice, and set the error beside Bob's alone."""
    if not 0 < share < 1:
        raise InputError(f"--share takes a number between 0 and 1, such as 0.1, not {share:g}")
    link = parse_network(network)

    from pdi.cohort import STORIES
    from pdi.evaluation.study import as_json, evaluate
    from pdi.job.api import Outcome
    from pdi.reporting.evaluation_page import as_html
    from pdi.reporting.evaluation_text import as_table
    from pdi.reporting.progress import Progress
    from pdi.runner.local import job_for, run_both
    from pdi.tables.table import Table, read_table
    from pdi.tables.write import check_destinations, write_atomically

    inputs = filter(None, (*files.paths, options.plan_file))
    check_destinations(filter(None, (report, html)), inputs=inputs)
    if options.access is Access.PLAIN:
        warn(PLAIN_WARNING)
    warn_once = functools.cache(warn)
    with job_for(files, options, reading, link) as (job, patients), Progress() as bar:

        def run(pattern: Pattern, holed: Table, options: Options) -> Outcome:
            watcher = _Named(pattern, bar)
            return run_both(replace(job, options=options), warn_once, watcher, lambda _: holed)[1]

        table = read_table(job.bob, job.options.id_column, job.reading)
        for warning in table.warnings:
            warn_once(warning)
        study = evaluate(
            table, job.options, run, warn_once, patterns=pattern or (), share=share, seed=seed
        )
    if patients:
        typer.echo(f"Synthetic cohort: {STORIES[options.split]}.\n")
    typer.echo(as_table(study))
    formats = {path: render for path, render in ((report, as_json), (html, as_html)) if path}
    write_atomically({path: render(study).encode() for path, render in formats.items()})
    if formats:
        typer.echo(f"\nWrote {' and '.join(map(str, formats))}")
