"""`pdi impute`."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.engine_flags import BackendOption, NetworkOption, parse_backend, parse_network
from pdi.cli.job_flags import JobFlags, OutputFlags
from pdi.cli.process import warn
from pdi.cli.read_flags import ReadFlags
from pdi.cli.tls_flags import TlsFlags
from pdi.errors import InputError
from pdi.net.address import Address


def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Bob's table, which has the gaps.", readable=False),
    ],
    peer: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where Alice serves.")],
    tls_flags: TlsFlags,
    job_flags: JobFlags,
    output: OutputFlags,
    read_flags: ReadFlags,
    backend: BackendOption = "auto",
    network: NetworkOption = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Show the plan, traffic and disclosures; compute nothing."),
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from an interrupted job's last finished batch.")
    ] = False,
) -> None:
    """Be Bob: fill your table's gaps with the help of Alice's `pdi serve`."""
    if dry_run and resume:
        raise InputError("give --dry-run or --resume, not both")
    if not (output.out or output.save_plan or dry_run):
        raise InputError("name the filled table with --out, or only search with --save-plan")
    draws = output.draws if output.out or dry_run else 0
    Address.parse(peer)
    options, link = job_flags.options(parse_backend(backend), draws), parse_network(network)
    credentials, reading = tls_flags.credentials(), read_flags.reading()

    from pdi.cli import bob, outputs
    from pdi.engines import backends
    from pdi.tables.table import read_table

    outputs.check(output, options, (file, job_flags.plan, *tls_flags.files))
    table = read_table(file, options.id_column, reading)
    for warning in (*table.warnings, *backends.exposures(options.backend)):
        warn(warning)
    job = bob.Job(outputs.check_table(output, options, table), options, peer, credentials, link)
    if dry_run:
        bob.preview(job, output)
    else:
        bob.impute(job, output, resume=resume)
