"""`pdi serve`."""

import contextlib
import gc
from dataclasses import MISSING
from pathlib import Path

import typer

from pdi.cli.shared import (
    AUDIT_LOG,
    LEDGER,
    SCHEDULER,
    SplitAndKey,
    TableFile,
    TlsFlags,
)
from pdi.config.definition import Positive, Topic, option
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.net.address import Address
from pdi.runner.process import warn


def command(
    file: TableFile,
    job: SplitAndKey,
    tls_flags: TlsFlags,
    policy: Policy,
    reading: Reading,
    listen: str = option(
        MISSING, Topic.CONNECTION, "The one port; 0 takes a free one.", "HOST:PORT"
    ),
    audit_log: Path | None = AUDIT_LOG,
    ledger: Path | None = LEDGER,
    max_jobs: Positive = option(4, Topic.CONNECTION, "How many jobs may run at once."),
    once: bool = option(False, Topic.CONNECTION, "Stop after one job, with its exit status."),
    scheduler: str | None = SCHEDULER,
) -> None:
    """Be Alice: help trusted peers to fill their gaps, without showing them your table."""
    Address.parse(listen)
    policy, credentials = policy.resolved(job.split), tls_flags.credentials()

    from pdi import jit
    from pdi.cluster.hosting import hosting
    from pdi.engines import backends
    from pdi.policy.service import Service
    from pdi.policy.terms import exposure, terms
    from pdi.remote.server import records_at, serve

    split = job.split
    audit_log, ledger = records_at(audit_log, ledger)
    lines: dict[str, str] = {}

    def prepared(service: Service) -> None:
        warn(*service.warnings, *exposure(service))
        lines.update(
            {**terms(service), **host.terms}, Ledger=str(ledger), **{"Audit log": str(audit_log)}
        )

    def ready(address: Address) -> None:
        peers = (("Trusting", f"{peer.name}  {peer.fingerprint}") for peer in credentials.trusted)
        listed = (f"{heading:<10} {line}" for heading, line in (*lines.items(), *peers))
        typer.echo("\n".join((*listed, f"Listening on {address}")))

    try:
        with hosting(file, split, job.id_column, reading, scheduler) as (table, host):
            warn(*table.warnings, *backends.exposures(policy.backend))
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
