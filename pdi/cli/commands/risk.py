"""`pdi risk`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import Only, file_option, flag, without
from pdi.config.definition import Topic
from pdi.config.files import settings_files
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.runner.process import warn


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Alice's table.", readable=False)],
    job: Annotated[Options, Only(("split", "id_column"))],
    policy: Annotated[Policy, without(Policy, "noise", "release", "backend", "max_workers")],
    reading: Reading,
    column: Annotated[
        list[str] | None,
        flag("Try to recover only this column. Repeatable.", Topic.TABLES, metavar="COLUMN"),
    ] = None,
    report: Annotated[Path | None, file_option("Write the findings as JSON.")] = None,
) -> None:
    """Play a curious Bob against Alice's limits, and show what his exact jobs recover."""
    policy = policy.resolved(job.split)

    from pdi.config.values import tidy
    from pdi.evaluation.risk import assess
    from pdi.reporting.progress import Progress
    from pdi.reporting.risk_text import as_text
    from pdi.tables.table import read_table
    from pdi.tables.write import check_destinations, write_atomically

    inputs = (file, Path(f"{file}.noise"), *settings_files(job, reading, policy))
    check_destinations([report] if report else [], inputs=inputs)
    table = read_table(file, job.id_column, reading)
    for warning in table.warnings:
        warn(warning)
    with Progress() as progress:
        findings = assess(table, job.split, policy, [*map(tidy, column or ())], progress)
    typer.echo(as_text(findings))
    if report:
        write_atomically({report: f"{json.dumps(findings, indent=2)}\n".encode()})
        typer.echo(f"\nWrote {report}")
