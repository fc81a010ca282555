"""`pdi evaluate`: one job for each pattern of hidden cells, with an Alice here or elsewhere."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from pdi.cohort import STORIES
from pdi.config.choices import Pattern, Split
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.evaluation.study import as_json, evaluate
from pdi.job.outcome import Outcome
from pdi.reporting.evaluation_page import as_html
from pdi.reporting.evaluation_text import as_table
from pdi.reporting.progress import Progress
from pdi.runner.bob import opened, table_of, with_tables
from pdi.runner.process import warn
from pdi.runner.request import Request
from pdi.tables.table import Table
from pdi.tables.write import write_atomically


def evaluate_and_report(
    request: Request,
    patterns: Sequence[Pattern],
    share: float,
    seed: int,
    report: Path | None,
    html: Path | None,
) -> None:
    """Each job with a peer may cost her something for good, so by default there is one."""
    warn_once, split = functools.cache(warn), request.given.split
    if request.peers and not patterns:
        # Totals correct a bias, and cells that are hidden at random have none.
        totals = request.options.private and split is Split.VERTICAL
        patterns = [Pattern.MNAR if totals else Pattern.MCAR]

    def announce(tables: Sequence[Table], options: Options) -> None:
        outlooks = []
        for table in tables if request.peers else ():
            with opened(request, warn_once, table) as job:
                outlooks.append(replace(job, options=options).preview())
        for name in request.peers:
            _say_cost(name, [own[name] for own in outlooks], dry_run=request.dry_run)
        if request.dry_run:
            raise typer.Exit

    def run(pattern: Pattern, holed: Table, options: Options) -> Outcome:
        with opened(request, warn_once, holed) as job:
            return replace(job, options=options, watcher=bar).run()

    with with_tables(request) as (request, patients), Progress() as bar:
        request.check([report, html], warn)
        study = evaluate(
            table_of(request),
            request.options,
            run,
            warn_once,
            patterns=patterns,
            share=share,
            seed=seed,
            announce=announce,
        )
    if patients:
        typer.echo(f"Synthetic cohort: {STORIES[split]}.\n")
    typer.echo(as_table(study))
    formats = ((report, as_json), (html, as_html))
    write_atomically(files := {path: render(study).encode() for path, render in formats if path})
    if files:
        typer.echo(f"\nWrote {' and '.join(map(str, files))}")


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
    warn(*dict.fromkeys(own for outlook in outlooks for own in outlook.get("warnings", ())))
    # One job is left to Alice, who repeats for nothing an answer that she has already given.
    if outlooks[1:] and spend and round(spend, 9) > first["privacy"]["left"] and not dry_run:
        raise InputError("that is more than is left; lower --spend, or give fewer of --pattern")
