"""The commands that fill Bob's table, or try how well that works."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec import Meta

from pdi.cli.flags import Offer
from pdi.cli.shared import CHART, JSON, TableFile
from pdi.config.backends import Backend, Domain
from pdi.config.choices import Pattern
from pdi.config.definition import REPEATABLE, Count, Form, Topic, option, options_of
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.link import parse_link
from pdi.runner.process import warn
from pdi.runner.request import NETWORK_HELP, Request


def run(
    options: Annotated[Options, Offer(required=())],
    request: Annotated[Request, Offer(("alices", "bob", "saved", "link", "scheduler"))],
    output: Outputs,
    reading: Reading,
    limits: Annotated[Policy, Offer(LOCAL_LIMITS)],
    keep_handoff: Path | None = option(
        None,
        Topic.OUTPUT,
        "Leave MP-SPDZ's programs and both parties' inputs there. They reveal the data.",
        "DIR",
    ),
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    bob, alone = request.bob, request.bob and not request.alices
    if (bob or request.alices) and not (bob and (output.out or output.save_model)):
        raise InputError("give --bob and --out, with --alice or without; or none, for an example")
    if not (alone or request.saved or "split" in options.stated):
        raise InputError("give --split vertical or --split horizontal")
    if (request.in_blocks or alone) and (keep_handoff or not bob):
        wrong = "--keep-handoff" if keep_handoff else "the built-in cohort"
        raise InputError(f"{wrong} needs two tables, each in one file, and no --scheduler")
    if keep_handoff and len(request.alices) > 1:
        raise InputError("--keep-handoff is for one partner, so give one --alice")
    if alone and limits.stated:
        raise InputError("Alice's limits need an Alice, so give --alice")
    if request.saved and not bob:
        raise InputError("--model fills a table of yours, so give --bob")

    from pdi.runner.bob import fill

    request = replace(request, given=options, reading=reading, limits=limits, output=output)
    if keep_handoff:
        from pdi.engines.mpspdz.handoff import Handoff

        kept = Handoff(keep_handoff, options.backend, warn)
        request = replace(request, given=replace(options, backend=kept.backend), handoff=kept)
    fill(request)
    if request.handoff:
        typer.echo(f"\n{request.handoff.instructions()}")


def impute(
    file: TableFile,
    options: Annotated[Options, Offer(required=())],
    request: Annotated[Request, Offer(without=("alices", "bob"))],
    output: Outputs,
    reading: Reading,
) -> None:
    """Be Bob: fill your table's gaps, with the help of Alice's `pdi serve` or alone."""
    if request.dry_run and (request.resume or request.saved or not request.peers):
        raise InputError("--dry-run needs --peer, and goes with neither --resume nor --model")
    if not (output.out or output.save_plan or output.save_model or request.dry_run):
        raise InputError("name the filled table with --out, or give --save-model or --save-plan")
    if request.peers and not request.saved and "split" not in options.stated:
        raise InputError("give --split vertical or --split horizontal")

    from pdi.runner.bob import fill

    fill(replace(request, bob=file, given=options, reading=reading, output=output))


def plan(
    options: Annotated[Options, Offer(without=("draws", "seed", "spend"))],
    request: Annotated[Request, Offer(("alices", "bob", "link"))],
    reading: Reading,
    out: Path | None = option(None, Topic.OUTPUT, "Where to write the plan; else it is printed."),
    report: Path | None = option(None, Topic.OUTPUT, "Write costs and disclosures as JSON."),
) -> None:
    """Search privately for a plan, which both sides can review and --plan reuses."""
    from pdi.runner.bob import fill

    options, output = replace(options, draws=0, exact=True), Outputs(report=report, save_plan=out)
    fill(replace(request, given=options, reading=reading, output=output))


def evaluate(
    options: Annotated[Options, Offer(without=("seed",))],
    request: Annotated[Request, Offer(without=("saved", "scheduler", "resume"))],
    reading: Reading,
    limits: Annotated[Policy, Offer(LOCAL_LIMITS)],
    pattern: tuple[Pattern, ...] = option(
        (),
        Topic.FILLING,
        "How to hide cells; each is one job. By default all three, and one with --peer.",
        REPEATABLE,
    ),
    share: Annotated[float, Meta(gt=0, lt=1)] = option(
        0.1, Topic.FILLING, "The share of each column's known cells to hide.", "S"
    ),
    seed: Count = option(0, Topic.FILLING, "Another seed hides other cells."),
    report: Path | None = JSON,
    html: Path | None = option(None, Topic.OUTPUT, "Write a page with plots."),
) -> None:
    """Hide known cells, fill them with Alice, and set the error beside Bob's alone."""
    if request.peers and (request.alices or limits.stated or not request.bob):
        raise InputError("--peer goes with --bob, and with neither --alice nor her limits")
    if request.dry_run and not request.peers:
        raise InputError("--dry-run needs --peer")

    from pdi.runner.evaluation import evaluate_and_report

    request = replace(request, given=options, reading=reading, limits=limits)
    evaluate_and_report(request, pattern, share, seed, report, html)


UNSHAPED = "none"


def _each(name: str) -> Callable[[list[str]], list[Any]]:
    """Return a parser of several values for an option of which a job takes one."""
    one = options_of(Options)[name]
    return lambda uses: [one.read(own.strip(), one.flag) for own in ",".join(uses).split(",")]


def _networks(uses: list[str]) -> list[str]:
    """Commas separate names, but also a rate from its delay."""
    listed = (text.split(",") if text.replace(",", "").isalpha() else [text] for text in uses)
    return [name for names in listed for name in names]


def compare(
    options: Annotated[Options, Offer(without=("draws", "seed", "backend", "domain"))],
    request: Annotated[Request, Offer(("alices", "bob"))],
    reading: Reading,
    backend: Sequence[Backend] = option(
        (),
        Topic.COMPUTING,
        "One or several, with commas. By default, every semi-honest one that is installed.",
        Form("NAME", _each("backend"), repeatable=True),
    ),
    domain: Sequence[Domain] = option(
        (),
        Topic.COMPUTING,
        "One or both, with commas; each back end runs in those it has. By default, binary.",
        Form("|".join(Domain), _each("domain"), repeatable=True),
    ),
    network: Sequence[str] = option(
        (),
        Topic.COMPUTING,
        f"{NETWORK_HELP} By default, {UNSHAPED}.",
        Form("NAME|RATE,RTT", _networks, repeatable=True),
    ),
    json: Path | None = JSON,
    csv: Path | None = option(None, Topic.OUTPUT, "Write the figures as CSV."),
    chart: Path | None = CHART,
) -> None:
    """Run one job on several back ends and networks, check the answers, and show the costs."""
    links = {name: None if name == UNSHAPED else parse_link(name) for name in network or [UNSHAPED]}

    from pdi.runner.comparison import chosen, compare_and_report

    request = replace(request, given=options, reading=reading)
    choices = chosen(backend, domain or [Domain.BINARY])
    compare_and_report(request, choices, links, json=json, csv=csv, chart=chart)
