"""The commands that serve Alice's table, or help her to decide on her limits."""

import gc
import json
import shlex
from dataclasses import MISSING
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.flags import Offer
from pdi.cli.shared import TableFile
from pdi.config.definition import NAMES, Topic, option
from pdi.config.files import settings_files
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError, printable
from pdi.remote.settings import Keys, Serving
from pdi.runner.process import say, warn
from pdi.runner.request import SCHEDULER

SplitAndKey = Annotated[Options, Offer(("split", "id_column"))]


def serve(
    file: TableFile,
    job: SplitAndKey,
    keys: Keys,
    policy: Policy,
    reading: Reading,
    serving: Annotated[Serving, Offer(required=("listen",))],
    scheduler: str | None = SCHEDULER,
) -> None:
    """Be Alice: help trusted peers to fill their gaps, without showing them your table."""
    policy, credentials = policy.resolved(job.split), keys.credentials(warn)

    from pdi import jit
    from pdi.cluster.hosting import hosting
    from pdi.engines import backends
    from pdi.policy.terms import exposure, terms
    from pdi.remote.server import Server

    try:
        with hosting(file, job, reading, scheduler) as host:
            warn(*host.table.warnings, *backends.exposures(policy.backend))
            jit.start()
            gc.freeze()  # the collection after each job need not visit what stays
            server = Server(host, job.split, policy, serving, credentials, say)
            warn(*server.service.warnings, *exposure(server.service))
            records = {"Ledger": server.ledger, "Audit log": server.audit.path}
            lines = {**terms(server.service), **host.terms, **records}
            peers = [("Trusting", f"{own.name}  {own.fingerprint}") for own in credentials.trusted]
            for heading, line in (*lines.items(), *peers):
                typer.echo(f"{heading:<10} {line}")
            server.run(lambda address: typer.echo(f"Listening on {address}"), None)
    except SystemExit:
        say("stopped")
        raise


def policy(
    file: TableFile,
    job: SplitAndKey,
    reading: Reading,
    out: Path | None = option(None, Topic.OUTPUT, "Where to write it. By default, print it."),
) -> None:
    """Write a safe, commented starting policy for Alice's table. Nothing is sent."""
    from pdi.cluster.hosting import hosting
    from pdi.policy import terms
    from pdi.policy.starter import starter_policy
    from pdi.schema.roles import personal_columns
    from pdi.tables.write import check_destinations, write_atomically

    if out:
        check_destinations([out], inputs=[file])
        if out.exists():
            raise InputError(f"{out} exists, and may hold your edits; remove it or name another")
    with hosting(file, job, reading) as host:
        text = starter_policy(table := host.table, job.split)
    warn(*table.warnings)
    if out is None:
        typer.echo(text, nl=False)
        return
    write_atomically({out: text.encode()})
    withheld = ", ".join(f"{name} ({what})" for name, what in personal_columns(table).items())
    statement = f"{terms.command('statement', table, job.split)} --policy {shlex.quote(str(out))}"
    typer.echo(printable(f"Wrote {out}. Withheld: {withheld or 'no column'}."))
    typer.echo(printable(f"Read it, and then run: {statement} --out statement.html"))


def statement(
    file: TableFile,
    job: SplitAndKey,
    policy: Policy,
    reading: Reading,
    serving: Annotated[Serving, Offer(("audit_log", "ledger"))],
    out: Path = option(MISSING, Topic.OUTPUT, "Where to write the page, as HTML."),
) -> None:
    """Write one page to sign: what leaves Alice's table under these limits, and what has left."""
    from pdi.cluster.hosting import hosting
    from pdi.remote.server import records_at
    from pdi.reporting.statement_page import page_for
    from pdi.tables.write import check_destinations, write_atomically

    named = serving.audit_log, serving.ledger
    kept = [file, Path(f"{file}.noise"), *records_at(*named), *settings_files(job, reading, policy)]
    check_destinations([out], inputs=kept)
    with hosting(file, job, reading) as host:
        warn(*host.table.warnings)
        text = page_for(host.table, job.split, policy, *named, sized=bool(host.terms))
    write_atomically({out: text.encode()})
    typer.echo(f"Wrote {out}")


def risk(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Your table.", readable=False)],
    job: SplitAndKey,
    policy: Annotated[Policy, Offer(without=("noise", "release", "backend", "max_workers"))],
    reading: Reading,
    column: tuple[str, ...] = option((), Topic.TABLES, "Try to recover only this column.", NAMES),
    report: Path | None = option(None, Topic.OUTPUT, "Write the findings as JSON."),
) -> None:
    """Play a curious Bob against Alice's limits, and show what his exact jobs recover."""
    policy = policy.resolved(job.split)

    from pdi.evaluation.risk import assess
    from pdi.reporting.progress import Progress
    from pdi.reporting.risk_text import as_text
    from pdi.tables.table import read_table
    from pdi.tables.write import check_destinations, write_atomically

    inputs = (file, Path(f"{file}.noise"), *settings_files(job, reading, policy))
    check_destinations([report] if report else [], inputs=inputs)
    table = read_table(file, job.id_column, reading)
    warn(*table.warnings)
    with Progress() as progress:
        findings = assess(table, job.split, policy, column, progress)
    typer.echo(as_text(findings))
    if report:
        write_atomically({report: f"{json.dumps(findings, indent=2)}\n".encode()})
        typer.echo(f"\nWrote {report}")
