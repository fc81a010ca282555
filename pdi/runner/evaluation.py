"""`pdi evaluate`: one job for each pattern of hidden cells, with an Alice here or elsewhere."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import typer

from pdi.cohort import STORIES
from pdi.config.choices import Access, Pattern, Split
from pdi.config.files import Inputs, settings_files
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.evaluation.study import Study, as_json, evaluate
from pdi.hooks import Watcher
from pdi.job.driver import Job, Partner
from pdi.job.outcome import Outcome
from pdi.net.link import Link
from pdi.remote.state import KeepingJournal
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


def run_locally(
    wanted: Evaluation,
    files: Inputs,
    options: Options,
    reading: Reading,
    link: Link | None,
    limits: Policy,
) -> None:
    _check(wanted, options, [*files.paths, *settings_files(options, reading, limits)])
    warn_once = functools.cache(warn)
    with job_for(files, options, reading, link, limits) as (job, patients):

        def run(holed: Table, options: Options, watcher: Watcher) -> Outcome:
            return run_both(replace(job, options=options), warn_once, watcher, lambda _: holed)[1]

        study = _study(wanted, job.bob, job.options, reading, run, warn_once)
    if patients:
        typer.echo(f"Synthetic cohort: {STORIES[options.split]}.\n")
    _deliver(wanted, study)


def run_with_peers(
    wanted: Evaluation,
    bob: Path,
    options: Options,
    reading: Reading,
    partners: Sequence[Partner],
    keys: Sequence[Path],
    *,
    dry_run: bool,
) -> None:
    """Each job may cost Alice something for good, so by default there is one."""
    _check(wanted, options, [bob, *keys, *settings_files(options, reading)])
    if not wanted.patterns:
        # Totals correct a bias, and cells that are hidden at random have none.
        totals = options.private and options.split is Split.VERTICAL
        wanted = replace(wanted, patterns=[Pattern.MNAR if totals else Pattern.MCAR])

    def announce(tables: Sequence[Table], options: Options) -> None:
        outlooks = [Job(table, options, partners).preview() for table in tables]
        for name in outlooks[0]:
            _say_cost(name, [own[name] for own in outlooks], dry_run=dry_run)
        if dry_run:
            raise typer.Exit

    def run(holed: Table, options: Options, watcher: Watcher) -> Outcome:
        return Job(holed, options, partners, KeepingJournal(), watcher).run()

    _deliver(wanted, _study(wanted, bob, options, reading, run, functools.cache(warn), announce))


def _say_cost(partner: str, outlooks: Sequence[dict[str, Any]], *, dry_run: bool) -> None:
    first, spend = outlooks[0], sum(own.get("spend", 0) for own in outlooks)
    cost = "none of her privacy budget"
    if first["kind"] == "exact":
        cost = f"at least {sum(own['cells'] for own in outlooks):,} cells"
        cost += f" and {len(outlooks) * first['rows']['bob']:,} IDs" * (first["paired_by"] == "id")
    elif spend:
        cost = f"{spend:.0%} of her privacy budget, of which {first['privacy']['left']:.0%} is left"
    jobs = f"{len(outlooks)} job{'s' * (len(outlooks) > 1)}"
    typer.echo(f"With {partner}, this evaluation takes {jobs} and spends {cost}.\n")
    for warning in dict.fromkeys(
        own for outlook in outlooks for own in outlook.get("warnings", ())
    ):
        warn(warning)
    # One job is left to Alice, who repeats for nothing an answer that she has already given.
    if outlooks[1:] and spend and round(spend, 9) > first["privacy"]["left"] and not dry_run:
        raise InputError("that is more than is left; lower --spend, or give fewer of --pattern")


def _check(wanted: Evaluation, options: Options, inputs: Sequence[Path]) -> None:
    check_destinations(filter(None, (wanted.report, wanted.html)), inputs=inputs)
    if options.access is Access.PLAIN and options.by_radius:
        warn(PLAIN_WARNING)


def _study(
    wanted: Evaluation,
    path: Path,
    options: Options,
    reading: Reading,
    run: Callable[[Table, Options, Watcher], Outcome],
    warn: Callable[[str], None],
    announce: Callable[[Sequence[Table], Options], None] = lambda tables, options: None,
) -> Study:
    table = read_table(path, options.id_column, reading)
    for warning in table.warnings:
        warn(warning)
    with Progress() as bar:
        return evaluate(
            table,
            options,
            lambda pattern, holed, own: run(holed, own, _PatternWatcher(pattern, bar)),
            warn,
            patterns=wanted.patterns,
            share=wanted.share,
            seed=wanted.seed,
            announce=announce,
        )


def _deliver(wanted: Evaluation, study: Study) -> None:
    typer.echo(as_table(study))
    formats = ((wanted.report, as_json), (wanted.html, as_html))
    write_atomically(files := {path: render(study).encode() for path, render in formats if path})
    if files:
        typer.echo(f"\nWrote {' and '.join(map(str, files))}")
