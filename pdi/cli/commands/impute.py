"""`pdi impute`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import flag, switch
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.cli.read_flags import ReadFlags
from pdi.cli.tls_flags import TlsFlags
from pdi.config.definition import Topic
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.net.address import Address
from pdi.runner.process import warn


def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Bob's table, which has the gaps.", readable=False),
    ],
    peer: Annotated[str, flag("Where Alice serves.", Topic.CONNECTION, metavar="HOST:PORT")],
    tls_flags: TlsFlags,
    options: Options,
    output: Outputs,
    read_flags: ReadFlags,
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
) -> None:
    """Be Bob: fill your table's gaps with the help of Alice's `pdi serve`."""
    if dry_run and resume:
        raise InputError("give --dry-run or --resume, not both")
    if not (output.out or output.save_plan or dry_run):
        raise InputError("name the filled table with --out, or only search with --save-plan")
    draws = options.draws if output.out or dry_run else 0
    Address.parse(peer)
    options, link = replace(options, draws=draws), parse_network(network)
    credentials, reading = tls_flags.credentials(), read_flags.reading()

    from pdi.engines import backends
    from pdi.runner import outputs, remote
    from pdi.tables.table import read_table

    outputs.check(output, options, (file, *tls_flags.files))
    table = read_table(file, options.id_column, reading)
    for warning in (*table.warnings, *backends.exposures(options.backend)):
        warn(warning)
    job = remote.RemoteJob(
        outputs.check_table(output, options, table), options, peer, credentials, link
    )
    if dry_run:
        remote.preview(job, output)
    else:
        remote.impute(job, output, resume=resume)
