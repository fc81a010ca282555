"""`pdi inspect`: how a file is read, and what is inferred about it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    OneFile,
)
from pdi.config.definition import Topic, option
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.reporting.inspection import inspection
from pdi.runner.process import warn


def command(
    file: OneFile,
    job: Annotated[Options, Offer(("id_column", "exclude"))],
    reading: Reading,
    save_schema: Path | None = option(
        None, Topic.OUTPUT, "Write the inferences to a file to edit and give to --schema."
    ),
    as_json: bool = option(False, Topic.OUTPUT, "Print JSON.", flag="--json"),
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
    warn(*facts["warnings"])
    if save_schema and not as_json:
        typer.echo(f"\nWrote {save_schema}")
