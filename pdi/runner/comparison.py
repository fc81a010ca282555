"""`pdi compare`: running one job on several back ends, in several domains, on several networks."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import typer

from pdi.config.backends import Backend, Domain, check_domain
from pdi.config.choices import Access, Split
from pdi.engines.backends import available, installed
from pdi.engines.mpspdz.compiler import cache_directory
from pdi.errors import PdiError
from pdi.job.outcome import Outcome
from pdi.net.link import Link
from pdi.reporting import comparison_chart, comparison_text
from pdi.reporting.comparison_text import Run, drawn_columns
from pdi.runner.bob import run_both, with_tables
from pdi.runner.process import warn
from pdi.runner.request import Request
from pdi.tables.sheet import Fills
from pdi.tables.table import Table
from pdi.tables.write import write_atomically

Choice = tuple[Backend, Domain]


def compare_and_report(
    request: Request,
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
    with with_tables(request) as (request, _):
        request.check([json, csv, chart], warn)
        runs = compare(request, choices, links)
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
    request: Request, choices: Sequence[Choice], links: Mapping[str, Link | None]
) -> list[Run]:
    options, warn_once = request.options, functools.cache(warn)
    if options.access is Access.PLAIN and options.given_plan and options.split is Split.VERTICAL:
        warn("plain access runs no circuit, so the back end makes no difference")

    def run(backend: Backend, domain: Domain, link: Link | None) -> tuple[Table, Outcome]:
        given = replace(request.given, backend=backend, domain=domain)
        return run_both(replace(request, given=given, link=link), warn_once)

    typer.echo("Warming up", err=True)  # else the first run would pay for loading the kernels
    run(Backend.EMBEDDED, Domain.BINARY, None)
    runs: list[Run] = []
    first: Fills = {}
    for number, (network, (backend, domain)) in enumerate(itertools.product(links, choices), 1):
        total = len(links) * len(choices)
        typer.echo(f"Run {number} of {total}: {backend}, {domain}, {network}", err=True)
        compiled = set(cache_directory().glob("*"))
        table, result = run(backend, domain, links[network])
        if backend.machine and set(cache_directory().glob("*")) - compiled:
            # That time included MP-SPDZ's compiler.
            table, result = run(backend, domain, links[network])
        answer = _comparable(table, result)
        first = first if runs else answer
        differing = {cell for cell, _ in first.items() ^ answer.items()}
        runs.append(Run(backend, domain, network, links[network], result.report, len(differing)))
    return runs


def _comparable(table: Table, result: Outcome) -> Fills:
    """Draws are fresh in every run, so there only the fact that a cell was filled counts."""
    drawn = {table.column(name).index for name in drawn_columns(result.report)}
    return {cell: "" if cell[1] in drawn else text for cell, text in result.fills.items()}
