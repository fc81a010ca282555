"""`pdi risk`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    OneFile,
    SplitAndKey,
)
from pdi.config.definition import NAMES, Topic, option
from pdi.config.files import settings_files
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.runner.process import warn


def command(
    file: OneFile,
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
