"""`pdi impute`."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import all_optional, flag, switch
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.cli.scheduler_flag import SchedulerOption
from pdi.cli.tls_flags import TlsFlags
from pdi.config.definition import Topic
from pdi.config.files import Outputs, Saved
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.address import Address


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Bob's table, which has the gaps: a file, or a directory of Parquet files.",
            readable=False,
        ),
    ],
    tls_flags: TlsFlags,
    options: Annotated[Options, all_optional(Options)],
    saved: Saved,
    output: Outputs,
    reading: Reading,
    peer: Annotated[
        list[str] | None,
        flag(
            "Where Alice serves. Repeat it for several partners, or leave it out to fill alone.",
            Topic.CONNECTION,
            metavar="HOST:PORT",
        ),
    ] = None,
    network: NetworkOption = None,
    dry_run: Annotated[
        bool,
        switch("Show the cost and the disclosures; spend nothing.", Topic.OUTPUT, "--dry-run"),
    ] = False,
    resume: Annotated[
        bool, switch("Go on with an interrupted job.", Topic.OUTPUT, "--resume")
    ] = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Be Bob: fill your table's gaps, with the help of Alice's `pdi serve` or alone."""
    peers = peer or []
    if dry_run and (resume or saved.model or not peers):
        raise InputError("--dry-run needs --peer, and goes with neither --resume nor --model")
    if not (output.out or output.save_plan or output.save_model or dry_run):
        raise InputError("name the filled table with --out, or give --save-model or --save-plan")
    if peers and not saved.model and "split" not in options.stated:
        raise InputError("give --split vertical or --split horizontal")
    for address in peers:
        Address.parse(address)
    link, credentials = parse_network(network), tls_flags.credentials() if peers else None

    from pdi.runner import bob, directories, remote

    keys = tls_flags.files if peers else ()
    request = bob.request(file, options, reading, saved, output, keys, len(peers), dry_run=dry_run)
    if scheduler or file.is_dir():
        meetings = [directories.remote(own, keys, tls_flags.peer_name or (), link) for own in peers]
        directories.impute(request, meetings, scheduler, preview=dry_run, resume=resume)
        return
    job = bob.job_for(request, remote.partners_at(peers, credentials, link) if credentials else [])
    if dry_run:
        remote.show_outlooks(job.preview(), output)
    else:
        remote.impute(job, request, resume=resume)
