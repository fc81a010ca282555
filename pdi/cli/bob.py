"""The commands that fill Bob's table, or try how well that works."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec import Meta

from pdi.cli.flags import Offer
from pdi.cli.shared import CHART, JSON, NETWORK, NETWORK_HELP, PEERS, SCHEDULER, TableFile, TlsFlags
from pdi.config.backends import Backend, Domain
from pdi.config.choices import Pattern
from pdi.config.definition import REPEATABLE, Count, Form, Topic, option, options_of
from pdi.config.files import Inputs, Outputs, Saved
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.link import Link, parse_link


def run(
    options: Annotated[Options, Offer(required=())],
    files: Inputs,
    saved: Saved,
    output: Outputs,
    reading: Reading,
    limits: Annotated[Policy, Offer(LOCAL_LIMITS)],
    link: Link | None = NETWORK,
    keep_handoff: Path | None = option(
        None,
        Topic.OUTPUT,
        "Leave MP-SPDZ's programs and both parties' inputs there. They reveal the data.",
        "DIR",
    ),
    scheduler: str | None = SCHEDULER,
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    if files.paths and not (files.bob and (output.out or output.save_model)):
        raise InputError("give --bob and --out, with --alice or without; or none, for an example")
    alone = files.bob and not files.partners
    if not (alone or saved.model or "split" in options.stated):
        raise InputError("give --split vertical or --split horizontal")
    in_directories = any(path.is_dir() for path in files.paths)
    if (scheduler or in_directories or alone) and (keep_handoff or not files.bob):
        wrong = "--keep-handoff" if keep_handoff else "the built-in cohort"
        raise InputError(f"{wrong} needs two tables, each in one file, and no --scheduler")
    if alone and limits.stated:
        raise InputError("Alice's limits need an Alice, so give --alice")
    if saved.model and not files.bob:
        raise InputError("--model fills a table of yours, so give --bob")

    from pdi.runner.bob import fill
    from pdi.runner.request import Request

    request = Request(
        options, reading, link, files.bob, files.partners, limits, output, saved.model
    )
    if keep_handoff:
        from pdi.runner.handoff import keeping

        request = keeping(request, keep_handoff)
    fill(request, scheduler)
    if request.handoff:
        typer.echo(f"\n{request.handoff.instructions()}")


def impute(
    file: TableFile,
    tls_flags: TlsFlags,
    options: Annotated[Options, Offer(required=())],
    saved: Saved,
    output: Outputs,
    reading: Reading,
    peers: Sequence[str] = PEERS,
    link: Link | None = NETWORK,
    dry_run: bool = option(
        False, Topic.OUTPUT, "Show the cost and the disclosures; spend nothing."
    ),
    resume: bool = option(False, Topic.OUTPUT, "Go on with an interrupted job."),
    scheduler: str | None = SCHEDULER,
) -> None:
    """Be Bob: fill your table's gaps, with the help of Alice's `pdi serve` or alone."""
    if dry_run and (resume or saved.model or not peers):
        raise InputError("--dry-run needs --peer, and goes with neither --resume nor --model")
    if not (output.out or output.save_plan or output.save_model or dry_run):
        raise InputError("name the filled table with --out, or give --save-model or --save-plan")
    if peers and not saved.model and "split" not in options.stated:
        raise InputError("give --split vertical or --split horizontal")
    credentials = tls_flags.credentials() if peers else None

    from pdi.runner.bob import fill
    from pdi.runner.request import Request

    request = Request(options, reading, link, file, output=output, saved=saved.model)
    fill(
        replace(request, peers=peers, credentials=credentials, dry_run=dry_run),
        scheduler,
        resume=resume,
    )


def plan(
    options: Annotated[Options, Offer(without=("draws", "seed", "spend"))],
    files: Inputs,
    reading: Reading,
    out: Path | None = option(None, Topic.OUTPUT, "Where to write the plan; else it is printed."),
    report: Path | None = option(None, Topic.OUTPUT, "Write costs and disclosures as JSON."),
    link: Link | None = NETWORK,
) -> None:
    """Search privately for a plan, which both sides can review and --plan reuses."""
    from pdi.runner.bob import fill
    from pdi.runner.request import Request

    options, output = replace(options, draws=0, exact=True), Outputs(report=report, save_plan=out)
    fill(Request(options, reading, link, files.bob, files.partners, output=output), None)


def evaluate(
    options: Annotated[Options, Offer(without=("seed",))],
    files: Inputs,
    reading: Reading,
    limits: Annotated[Policy, Offer(LOCAL_LIMITS)],
    tls_flags: TlsFlags,
    peer: Sequence[str] = PEERS,
    dry_run: bool = option(False, Topic.OUTPUT, "With --peer, only say what it would spend."),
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
    link: Link | None = NETWORK,
) -> None:
    """Hide known cells, fill them with Alice, and set the error beside Bob's alone."""
    if peer and (files.partners or limits.stated or not files.bob):
        raise InputError("--peer goes with --bob, and with neither --alice nor her limits")
    if dry_run and not peer:
        raise InputError("--dry-run needs --peer")

    from pdi.runner.evaluation import evaluate_and_report
    from pdi.runner.request import Request

    request = Request(options, reading, link, files.bob, files.partners, limits, dry_run=dry_run)
    if peer:
        request = replace(request, peers=peer, credentials=tls_flags.credentials())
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
    files: Inputs,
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
    from pdi.runner.request import Request

    request = Request(options, reading, bob=files.bob, alices=files.partners)
    choices = chosen(backend, domain or [Domain.BINARY])
    compare_and_report(request, choices, links, json=json, csv=csv, chart=chart)
