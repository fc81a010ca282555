"""`pdi evaluate`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    JSON,
    NETWORK,
    PEERS,
    TlsFlags,
)
from pdi.config.choices import Pattern
from pdi.config.definition import REPEATABLE, Count, Topic, option
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.link import Link


def command(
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
