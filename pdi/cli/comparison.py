"""Running one job on several back ends and networks."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import typer

from pdi import api
from pdi.backends import Backend, Gates
from pdi.cli.inventory import installed
from pdi.cli.parties import Job, run_both
from pdi.cli.process import warn
from pdi.engines.backends import available
from pdi.engines.mpspdz.compiler import cache_directory
from pdi.net.link import Link
from pdi.options import PLAIN_WARNING, Access, Split, Strategy
from pdi.tables.table import Table
from pdi.tables.write import Fills

MEASURES = ("seconds", "bytes", "round_trips")


@dataclass(frozen=True)
class Run:
    backend: Backend
    network: str
    link: Link | None
    report: Mapping[str, Any]
    differences: int
    """The cells in which its answer is not the first run's."""

    def cost(self, measure: str, phase: str) -> float:
        return float(self.report["phases"].get(phase, {}).get(measure, 0))


def phases(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(phase for run in runs for phase in run.report["phases"]))


def drawn_columns(report: Mapping[str, Any]) -> list[str]:
    columns = report["columns"].items()
    return [name for name, column in columns if column["strategy"] == Strategy.SAMPLE]


def chosen(wanted: Sequence[Backend]) -> list[Backend]:
    """Refuse an absent back end before any runs. The costly malicious ones must be named."""
    if not wanted:
        available(Backend.AUTO)  # a wrong MP_SPDZ_HOME must not pass for no MP-SPDZ
        return [backend for backend in installed() if backend.gates is not Gates.AUTHENTICATED]
    return list(dict.fromkeys(available(backend)[0] for backend in wanted))


def compare(job: Job, backends: Sequence[Backend], links: Mapping[str, Link | None]) -> list[Run]:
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


def _without_compiling(job: Job, warn: Callable[[str], None]) -> tuple[Table, api.Result]:
    """Run the job, and again if its time included MP-SPDZ's compiler."""
    before = _compiled()
    outcome = run_both(job, warn)
    return run_both(job, warn) if job.options.backend.machine and _compiled() - before else outcome


def _compiled() -> set[Path]:
    return set(cache_directory().glob("*"))


def _comparable(table: Table, result: api.Result) -> Fills:
    """Draws are fresh in every run, so there only the fact that a cell was filled counts."""
    drawn = {table.column(name).index for name in drawn_columns(result.report)}
    return {cell: "" if cell[1] in drawn else text for cell, text in result.fills.items()}
