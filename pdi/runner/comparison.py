"""`pdi compare`: running one job on several back ends, in several domains, on several networks."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import typer

from pdi.config.backends import Backend, Domain, check_domain
from pdi.config.choices import Access, Split
from pdi.config.files import Inputs, settings_files
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.reading import Reading
from pdi.engines.backends import available
from pdi.engines.inventory import installed
from pdi.engines.mpspdz.compiler import cache_directory
from pdi.errors import PdiError
from pdi.job.outcome import Outcome
from pdi.net.link import Link
from pdi.reporting import comparison_chart, comparison_text
from pdi.reporting.comparison_runs import Run, drawn_columns
from pdi.runner.local import LocalJob, job_for, run_both
from pdi.runner.process import warn
from pdi.tables.table import Table
from pdi.tables.write import Fills, check_destinations, write_atomically

Choice = tuple[Backend, Domain]


def compare_and_report(
    files: Inputs,
    options: Options,
    reading: Reading,
    choices: Sequence[Choice],
    links: Mapping[str, Link | None],
    *,
    json: Path | None,
    csv: Path | None,
    chart: Path | None,
) -> None:
    """Print the figures and write them. Then raise an error if the runs' answers differ."""
    formats = [
        (json, comparison_text.as_json),
        (csv, comparison_text.as_csv),
        (chart, comparison_chart.as_svg),
    ]
    inputs = [*files.paths, *settings_files(options, reading)]
    check_destinations(filter(None, (json, csv, chart)), inputs=inputs)
    with job_for(files, options, reading, None) as (job, _):
        runs = compare(job, choices, links)
    typer.echo(comparison_text.as_table(runs))
    write_atomically({path: render(runs).encode() for path, render in formats if path})
    if any(run.differences for run in runs):
        raise PdiError("the answers do not agree; that is a fault in pdi or in MP-SPDZ")


def chosen(wanted: Sequence[Backend], domains: Sequence[Domain]) -> list[Choice]:
    """Pair each back end with those of the domains that it has.

    A back end that is absent or has none of them is refused before any run, and so is a domain
    that no back end has. The malicious back ends are costly, so they must be named.
    """
    for backend in wanted:
        if not set(domains) & set(backend.domains):
            check_domain(backend, domains[0])
    if not wanted:
        available(Backend.AUTO)  # a wrong MP_SPDZ_HOME must not pass for no MP-SPDZ
    pairs = [
        (available(backend, domain)[0], domain)
        for backend in wanted or [own for own in installed() if not own.malicious]
        for domain in domains
        if domain in backend.domains
    ]
    for domain in set(domains) - {domain for _, domain in pairs}:
        available(wanted[0] if wanted else Backend.AUTO, domain)  # which says what is lacking
    return list(dict.fromkeys(pairs))


def compare(
    job: LocalJob, choices: Sequence[Choice], links: Mapping[str, Link | None]
) -> list[Run]:
    warn_once = functools.cache(warn)
    if job.options.access is Access.PLAIN and job.options.by_radius:
        warn(PLAIN_WARNING)
        if job.options.exact_rule and job.options.split is Split.VERTICAL:
            warn("plain access runs no circuit, so the back end makes no difference")
    typer.echo("Warming up", err=True)  # else the first run would pay for loading the kernels
    run_both(_on(job, Backend.EMBEDDED, Domain.BINARY, None), warn_once)

    runs: list[Run] = []
    first: Fills = {}
    for number, (network, (backend, domain)) in enumerate(itertools.product(links, choices), 1):
        total = len(links) * len(choices)
        typer.echo(f"Run {number} of {total}: {backend}, {domain}, {network}", err=True)
        table, result = _without_compiling(_on(job, backend, domain, links[network]), warn_once)
        answer = _comparable(table, result)
        first = first if runs else answer
        differing = {cell for cell, _ in first.items() ^ answer.items()}
        runs.append(Run(backend, domain, network, links[network], result.report, len(differing)))
    return runs


def _on(job: LocalJob, backend: Backend, domain: Domain, link: Link | None) -> LocalJob:
    return replace(job, options=replace(job.options, backend=backend, domain=domain), link=link)


def _without_compiling(job: LocalJob, warn: Callable[[str], None]) -> tuple[Table, Outcome]:
    """Run the job, and again if its time included MP-SPDZ's compiler."""
    before = _compiled()
    outcome = run_both(job, warn)
    return run_both(job, warn) if job.options.backend.machine and _compiled() - before else outcome


def _compiled() -> set[Path]:
    return set(cache_directory().glob("*"))


def _comparable(table: Table, result: Outcome) -> Fills:
    """Draws are fresh in every run, so there only the fact that a cell was filled counts."""
    drawn = {table.column(name).index for name in drawn_columns(result.report)}
    return {cell: "" if cell[1] in drawn else text for cell, text in result.fills.items()}
