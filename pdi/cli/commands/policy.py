"""`pdi policy`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import Only, file_option
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.runner.process import warn


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Alice's table.", readable=False)],
    job: Annotated[Options, Only(("split", "id_column"))],
    reading: Reading,
    out: Annotated[Path | None, file_option("Where to write it. By default, print it.")] = None,
) -> None:
    """Write a safe, commented starting policy for Alice's table. Nothing is sent."""
    from pdi.policy.starter import EPSILON, starter_policy
    from pdi.schema.roles import personal_columns
    from pdi.tables.table import read_table
    from pdi.tables.write import check_destinations, write_atomically

    if out:
        check_destinations([out], inputs=[file])
        if out.exists():
            raise InputError(f"{out} exists, and may hold your edits; remove it or name another")
    table = read_table(file, job.id_column, reading)
    for warning in table.warnings:
        warn(warning)
    text = starter_policy(table, job.split)
    if out is None:
        typer.echo(text, nl=False)
        return
    write_atomically({out: text.encode()})
    withheld = ", ".join(f"{name} ({what})" for name, what in personal_columns(table).items())
    typer.echo(
        f"Wrote {out}, with epsilon {EPSILON:g}. Withheld: {withheld or 'no column'}.\n"
        f"Read it, then give --policy {shlex.quote(str(out))} to pdi risk and to pdi serve."
    )
