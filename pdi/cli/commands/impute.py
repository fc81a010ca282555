"""`pdi impute`."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import flag, switch
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.cli.scheduler_flag import SchedulerOption
from pdi.cli.tls_flags import TlsFlags
from pdi.config.definition import Topic
from pdi.config.files import Outputs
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
    peer: Annotated[
        list[str],
        flag(
            "Where Alice serves. Repeat it for several partners.",
            Topic.CONNECTION,
            metavar="HOST:PORT",
        ),
    ],
    tls_flags: TlsFlags,
    options: Options,
    output: Outputs,
    reading: Reading,
    network: NetworkOption = None,
    dry_run: Annotated[
        bool,
        switch(
            "Show the plan, traffic and disclosures; compute nothing.", Topic.OUTPUT, "--dry-run"
        ),
    ] = False,
    resume: Annotated[
        bool, switch("Go on with an interrupted job.", Topic.OUTPUT, "--resume")
    ] = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Be Bob: fill your table's gaps with the help of Alice's `pdi serve`."""
    if dry_run and resume:
        raise InputError("give --dry-run or --resume, not both")
    if not (output.out or output.save_plan or dry_run):
        raise InputError("name the filled table with --out, or only search with --save-plan")
    output.check_partners(len(peer))
    for address in peer:
        Address.parse(address)
    link, credentials = parse_network(network), tls_flags.credentials()
    if scheduler or file.is_dir():
        from pdi.runner import directories

        directories.check_one_partner(peer)
        meeting = directories.remote(peer[0], tls_flags.files, tls_flags.peer_name or (), link)
        about = file, options, reading, output, meeting, scheduler, tls_flags.files
        directories.impute(*about, preview=dry_run, resume=resume)
        return

    from pdi.runner import bob, remote

    table, options = bob.prepare(
        file, options, reading, output, key_files=tls_flags.files, dry_run=dry_run
    )
    job = remote.RemoteJob(table, options, peer[0], credentials, link, tuple(peer[1:]))
    if dry_run:
        remote.preview(job, output)
    else:
        remote.impute(job, output, resume=resume)
