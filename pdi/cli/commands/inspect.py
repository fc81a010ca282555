"""`pdi inspect`: how a file is read, and what is inferred about it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import Only, file_option, switch
from pdi.config.definition import Topic
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.reporting.inspection import inspection
from pdi.runner.process import warn


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table.", readable=False)],
    job: Annotated[Options, Only(("id_column", "exclude"))],
    reading: Reading,
    save_schema: Annotated[
        Path | None, file_option("Write the inferences to a file to edit and give to --schema.")
    ] = None,
    as_json: Annotated[bool, switch("Print JSON.", Topic.OUTPUT, "--json")] = False,
) -> None:
    """Show how a file is read, which blanks are gaps and what fills must obey. Nothing is sent."""
    from pdi.schema.description import description
    from pdi.schema.prepare import prepare
    from pdi.schema.saving import schema_text
    from pdi.tables.table import read_table
    from pdi.tables.write import check_destinations, write_atomically

    if save_schema:
        schema = reading.schema.path if reading.schema else None
        check_destinations([save_schema], inputs=filter(None, (file, schema)))
    prepared = prepare(read_table(file, job.id_column, reading), job)
    facts = description(prepared)
    if save_schema:
        write_atomically({save_schema: schema_text(prepared.inference).encode()})
    typer.echo(json.dumps(facts, indent=2) if as_json else inspection(facts))
    for warning in facts["warnings"]:
        warn(warning)
    if save_schema and not as_json:
        typer.echo(f"\nWrote {save_schema}")
