"""`pdi statement`."""

from dataclasses import MISSING
from pathlib import Path

import typer

from pdi.cli.shared import (
    AUDIT_LOG,
    LEDGER,
    SplitAndKey,
    TableFile,
)
from pdi.config.definition import Topic, option
from pdi.config.files import settings_files
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.runner.process import warn


def command(
    file: TableFile,
    job: SplitAndKey,
    policy: Policy,
    reading: Reading,
    out: Path = option(MISSING, Topic.OUTPUT, "Where to write the page, as HTML."),
    audit_log: Path | None = AUDIT_LOG,
    ledger: Path | None = LEDGER,
) -> None:
    """Write one page to sign: what leaves Alice's table under these limits, and what has left."""
    from pdi.cluster.hosting import hosting
    from pdi.remote.server import records_at
    from pdi.reporting.statement_page import page_for
    from pdi.tables.write import check_destinations, write_atomically

    records = records_at(audit_log, ledger)
    kept = [file, Path(f"{file}.noise"), *records, *settings_files(job, reading, policy)]
    check_destinations([out], inputs=kept)
    with hosting(file, job.split, job.id_column, reading, None) as (table, host):
        warn(*table.warnings)
        text = page_for(table, job.split, policy, audit_log, ledger, sized=not host.is_whole)
    write_atomically({out: text.encode()})
    typer.echo(f"Wrote {out}")
