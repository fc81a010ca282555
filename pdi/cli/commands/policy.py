"""`pdi policy`."""

import shlex
from pathlib import Path

import typer

from pdi.cli.shared import (
    SplitAndKey,
    TableFile,
)
from pdi.config.definition import Topic, option
from pdi.config.reading import Reading
from pdi.errors import InputError, printable
from pdi.runner.process import warn


def command(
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
    with hosting(file, job.split, job.id_column, reading, None) as (table, _):
        text = starter_policy(table, job.split)
    warn(*table.warnings)
    if out is None:
        typer.echo(text, nl=False)
        return
    write_atomically({out: text.encode()})
    withheld = ", ".join(f"{name} ({what})" for name, what in personal_columns(table).items())
    statement = f"{terms.command('statement', table, job.split)} --policy {shlex.quote(str(out))}"
    typer.echo(printable(f"Wrote {out}. Withheld: {withheld or 'no column'}."))
    typer.echo(printable(f"Read it, and then run: {statement} --out statement.html"))
