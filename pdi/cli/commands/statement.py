"""`pdi statement`."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.alice_flags import AuditLogOption, LedgerOption, TableArgument
from pdi.cli.groups import Only, file_option
from pdi.config.files import settings_files
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.runner.process import warn


def command(
    file: TableArgument,
    job: Annotated[Options, Only(("split", "id_column"))],
    policy: Policy,
    reading: Reading,
    out: Annotated[Path, file_option("Where to write the page, as HTML.")],
    audit_log: AuditLogOption = None,
    ledger: LedgerOption = None,
) -> None:
    """Write one page to sign: what leaves Alice's table under these limits, and what has left."""
    from pdi.cluster.hosting import hosting
    from pdi.remote.server import AUDIT_LOG, LEDGER, state_file
    from pdi.reporting.statement_page import page_for
    from pdi.tables.write import check_destinations, write_atomically

    records = audit_log or state_file(AUDIT_LOG), ledger or state_file(LEDGER)
    kept = [file, Path(f"{file}.noise"), *records, *settings_files(job, reading, policy)]
    check_destinations([out], inputs=kept)
    with hosting(file, job.split, job.id_column, reading, None) as (table, host):
        for warning in table.warnings:
            warn(warning)
        text = page_for(table, job.split, policy, audit_log, ledger, sized=not host.is_whole)
    write_atomically({out: text.encode()})
    typer.echo(f"Wrote {out}")
