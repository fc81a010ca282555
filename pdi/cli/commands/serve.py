"""`pdi serve`."""

import contextlib
import gc
from typing import Annotated

import typer

from pdi.cli.alice_flags import AuditLogOption, LedgerOption, TableArgument
from pdi.cli.groups import Only, flag, switch
from pdi.cli.scheduler_flag import SchedulerOption
from pdi.cli.tls_flags import TlsFlags
from pdi.config.definition import Topic
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.net.address import Address
from pdi.runner.process import warn


def command(
    file: TableArgument,
    job: Annotated[Options, Only(("split", "id_column"))],
    listen: Annotated[
        str, flag("The one port. Port 0 takes a free one.", Topic.CONNECTION, metavar="HOST:PORT")
    ],
    tls_flags: TlsFlags,
    policy: Policy,
    reading: Reading,
    audit_log: AuditLogOption = None,
    ledger: LedgerOption = None,
    max_jobs: Annotated[
        int, flag("How many jobs may run at once.", Topic.CONNECTION, metavar="N", min=1)
    ] = 4,
    once: Annotated[
        bool, switch("Stop after one job, with its exit status.", Topic.CONNECTION, "--once")
    ] = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Be Alice: help trusted peers to fill their gaps, without showing them your table."""
    Address.parse(listen)
    policy, credentials = policy.resolved(job.split), tls_flags.credentials()

    from pdi import jit
    from pdi.cluster.hosting import hosting
    from pdi.engines import backends
    from pdi.policy.service import Service
    from pdi.policy.terms import exposure, terms
    from pdi.remote.server import AUDIT_LOG, LEDGER, serve, state_file

    split = job.split
    audit_log, ledger = audit_log or state_file(AUDIT_LOG), ledger or state_file(LEDGER)
    lines: dict[str, str] = {}

    def prepared(service: Service) -> None:
        for warning in (*service.warnings, *exposure(service)):
            warn(warning)
        lines.update(
            terms(service) | host.terms(), Ledger=str(ledger), **{"Audit log": str(audit_log)}
        )

    def ready(address: Address) -> None:
        peers = (("Trusting", f"{peer.name}  {peer.fingerprint}") for peer in credentials.trusted)
        listed = (f"{heading:<10} {line}" for heading, line in (*lines.items(), *peers))
        typer.echo("\n".join((*listed, f"Listening on {address}")))

    try:
        with hosting(file, split, job.id_column, reading, scheduler) as (table, host):
            for warning in (*table.warnings, *backends.exposures(policy.backend)):
                warn(warning)
            jit.start()
            gc.freeze()  # the collection after each job need not visit what stays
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
                prepared=prepared,
                ready=ready,
                log=_log,
                host=host,
            )
    except SystemExit:
        _log("stopped")
        raise


def _log(line: str) -> None:
    with contextlib.suppress(OSError):  # the audit log is the record; this is only a view
        typer.echo(f"pdi: {line}", err=True)
