"""`pdi serve`."""

import contextlib
import gc
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.engine_flags import parse_backend
from pdi.cli.groups import file_option
from pdi.cli.job_flags import IdOption, SplitOption
from pdi.cli.process import warn
from pdi.cli.read_flags import ReadFlags
from pdi.cli.tls_flags import TlsFlags
from pdi.net.address import Address
from pdi.options import SERVED_WORKERS


@dataclass(frozen=True, kw_only=True)
class PolicyFlags:
    allow_column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Let jobs use only this column. Repeatable."),
    ] = None
    allow_plain: Annotated[
        bool, typer.Option("--allow-plain", help="Allow plain access, which discloses neighbours.")
    ] = False
    max_cells: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="How many cells each peer may ask for, ever."),
    ] = None
    min_neighbours: Annotated[
        int | None,
        typer.Option(
            metavar="K",
            min=0,
            help="Release nothing that rests on fewer donors. By default 5, and none for --radius.",
        ),
    ] = None
    plan: Annotated[Path | None, file_option("Accept only jobs with this plan.")] = None
    backend: Annotated[
        str, typer.Option(metavar="NAME", help="Accept only jobs on this back end.")
    ] = "auto"
    max_workers: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many workers one job may use.")
    ] = SERVED_WORKERS


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Alice's table.", readable=False)],
    split: SplitOption,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The one port. Port 0 takes a free one.")
    ],
    tls_flags: TlsFlags,
    allowed: PolicyFlags,
    read_flags: ReadFlags,
    id_column: IdOption = None,
    audit_log: Annotated[
        Path | None, file_option("Where to record who asked for what. Shown at the start.")
    ] = None,
    ledger: Annotated[
        Path | None, file_option("Where to count each peer's cells. Shown at the start.")
    ] = None,
    max_jobs: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many jobs may run at once.")
    ] = 4,
    once: Annotated[
        bool, typer.Option("--once", help="Stop after one job, with its exit status.")
    ] = False,
) -> None:
    """Be Alice: help trusted peers to fill their gaps, without showing them your table."""
    Address.parse(listen)
    backend, credentials = parse_backend(allowed.backend), tls_flags.credentials()

    from pdi import jit
    from pdi.engines import backends
    from pdi.method.plan import read_plan
    from pdi.remote.policy import DEFAULT_MIN_NEIGHBOURS, Policy
    from pdi.remote.server import AUDIT_LOG, LEDGER, serve, state_file
    from pdi.tables.table import read_table
    from pdi.tables.texts import tidy

    policy = Policy(
        columns=tuple(allowed.allow_column) if allowed.allow_column else None,
        allow_plain=allowed.allow_plain,
        max_cells=allowed.max_cells,
        min_neighbours=allowed.min_neighbours,
        plan=read_plan(allowed.plan) if allowed.plan else None,
        backend=backend,
        max_workers=allowed.max_workers,
    )
    table = read_table(file, None if id_column is None else tidy(id_column), read_flags.reading())
    for warning in (*table.warnings, *backends.exposures(backend)):
        warn(warning)
    audit_log, ledger = audit_log or state_file(AUDIT_LOG), ledger or state_file(LEDGER)
    columns = policy.offered(table).columns
    cells = "no limit" if policy.max_cells is None else f"{policy.max_cells:,} for each peer"
    least = f"at least {policy.min_neighbours} behind each answer"
    if policy.min_neighbours is None:
        least = f"at least {DEFAULT_MIN_NEIGHBOURS} behind each answer of a searched plan"
    terms = [
        f"Table      {file}, {table.rows:,} rows, {split}",
        f"Columns    {', '.join(columns)}",
        f"Access     {'blind or plain' if policy.allow_plain else 'blind only'}",
        f"Donors     {least}",
        f"Cells      {cells}, counted in {ledger}",
        f"Audit log  {audit_log}",
        *(f"Trusting   {peer.name}  {peer.fingerprint}" for peer in credentials.trusted),
    ]
    jit.start()
    gc.freeze()  # the collection after each job need not visit what stays
    try:
        serve(
            table,
            split,
            listen,
            credentials,
            policy=policy,
            audit_log=audit_log,
            ledger=ledger,
            max_jobs=max_jobs,
            once=once,
            ready=lambda address: typer.echo("\n".join((*terms, f"Listening on {address}"))),
            log=_log,
        )
    except SystemExit:
        _log("stopped")
        raise


def _log(line: str) -> None:
    with contextlib.suppress(OSError):  # the audit log is the record; this is only a view
        typer.echo(f"pdi: {line}", err=True)
