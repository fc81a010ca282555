"""Running one job on several back ends and networks."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import typer

from pdi.config.backends import Backend
from pdi.config.choices import Access, Split
from pdi.config.options import PLAIN_WARNING
from pdi.engines.backends import available
from pdi.engines.inventory import installed
from pdi.engines.mpspdz.compiler import cache_directory
from pdi.job import api
from pdi.net.link import Link
from pdi.reporting.comparison_runs import Run, drawn_columns
from pdi.runner.local import LocalJob, run_both
from pdi.runner.process import warn
from pdi.tables.table import Table
from pdi.tables.write import Fills


def chosen(wanted: Sequence[Backend]) -> list[Backend]:
    """Refuse an absent back end before any runs. The costly malicious ones must be named."""
    if not wanted:
        available(Backend.AUTO)  # a wrong MP_SPDZ_HOME must not pass for no MP-SPDZ
        return [backend for backend in installed() if not backend.malicious]
    return list(dict.fromkeys(available(backend)[0] for backend in wanted))


def compare(
    job: LocalJob, backends: Sequence[Backend], links: Mapping[str, Link | None]
) -> list[Run]:
    warn_once = functools.cache(warn)
    if job.options.access is Access.PLAIN:
        warn(PLAIN_WARNING)
        if job.options.exact_rule and job.options.split is Split.VERTICAL:
            warn("plain access runs no circuit, so the back end makes no difference")
    typer.echo("Warming up", err=True)  # else the first run would pay for loading the kernels
    run_both(replace(job, options=replace(job.options, backend=Backend.EMBEDDED)), warn_once)

    runs: list[Run] = []
    first: Fills = {}
    for number, (network, backend) in enumerate(itertools.product(links, backends), 1):
        typer.echo(f"Run {number} of {len(links) * len(backends)}: {backend}, {network}", err=True)
        variant = replace(job, options=replace(job.options, backend=backend), link=links[network])
        table, result = _without_compiling(variant, warn_once)
        answer = _comparable(table, result)
        first = first if runs else answer
        differing = {cell for cell, _ in first.items() ^ answer.items()}
        runs.append(Run(backend, network, variant.link, result.report, len(differing)))
    return runs


def _without_compiling(job: LocalJob, warn: Callable[[str], None]) -> tuple[Table, api.Outcome]:
    """Run the job, and again if its time included MP-SPDZ's compiler."""
    before = _compiled()
    outcome = run_both(job, warn)
    return run_both(job, warn) if job.options.backend.machine and _compiled() - before else outcome


def _compiled() -> set[Path]:
    return set(cache_directory().glob("*"))


def _comparable(table: Table, result: api.Outcome) -> Fills:
    """Draws are fresh in every run, so there only the fact that a cell was filled counts."""
    drawn = {table.column(name).index for name in drawn_columns(result.report)}
    return {cell: "" if cell[1] in drawn else text for cell, text in result.fills.items()}
