"""`pdi impute`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    NETWORK,
    PEERS,
    SCHEDULER,
    TableFile,
    TlsFlags,
)
from pdi.config.definition import Topic, option
from pdi.config.files import Outputs, Saved
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.link import Link


def command(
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
