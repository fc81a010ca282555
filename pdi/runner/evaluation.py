"""`pdi evaluate`: one job between two local parties for each pattern of hidden cells."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import typer

from pdi.cohort import STORIES
from pdi.config.choices import Access, Pattern
from pdi.config.files import Inputs, settings_files
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.evaluation.study import as_json, evaluate
from pdi.hooks import Watcher
from pdi.job.outcome import Outcome
from pdi.net.link import Link
from pdi.reporting.evaluation_page import as_html
from pdi.reporting.evaluation_text import as_table
from pdi.reporting.progress import Progress
from pdi.runner.local import job_for, run_both
from pdi.runner.process import warn
from pdi.tables.table import Table, read_table
from pdi.tables.write import check_destinations, write_atomically


@dataclass(frozen=True)
class Evaluation:
    """What to hide, and where to write the result."""

    patterns: Sequence[Pattern]
    share: float
    seed: int
    report: Path | None
    html: Path | None


class _PatternWatcher(Watcher):
    """Says which job a step belongs to."""

    def __init__(self, pattern: Pattern, watcher: Watcher) -> None:
        self._pattern, self._watcher = pattern, watcher

    def advance(self, step: str, done: int, total: int) -> None:
        self._watcher.advance(f"{self._pattern.name}: {step}", done, total)


def run_evaluation(
    wanted: Evaluation,
    files: Inputs,
    options: Options,
    reading: Reading,
    link: Link | None,
    limits: Policy,
) -> None:
    formats = [
        (path, render)
        for path, render in ((wanted.report, as_json), (wanted.html, as_html))
        if path
    ]
    inputs = [*files.paths, *settings_files(options, reading, limits)]
    check_destinations((path for path, _ in formats), inputs=inputs)
    if options.access is Access.PLAIN:
        warn(PLAIN_WARNING)
    warn_once = functools.cache(warn)
    with job_for(files, options, reading, link, limits) as (job, patients), Progress() as bar:

        def run(pattern: Pattern, holed: Table, options: Options) -> Outcome:
            watcher = _PatternWatcher(pattern, bar)
            return run_both(replace(job, options=options), warn_once, watcher, lambda _: holed)[1]

        table = read_table(job.bob, job.options.id_column, job.reading)
        for warning in table.warnings:
            warn_once(warning)
        study = evaluate(
            table,
            job.options,
            run,
            warn_once,
            patterns=wanted.patterns,
            share=wanted.share,
            seed=wanted.seed,
        )
    if patients:
        typer.echo(f"Synthetic cohort: {STORIES[options.split]}.\n")
    typer.echo(as_table(study))
    write_atomically({path: render(study).encode() for path, render in formats})
    if formats:
        typer.echo(f"\nWrote {' and '.join(str(path) for path, _ in formats)}")
