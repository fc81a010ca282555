"""The arguments and options that several commands have."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.config.definition import Form, Topic, option
from pdi.errors import InputError


def _chart(name: str) -> Path:
    if (path := Path(name)).suffix.lower() != ".svg":
        raise InputError(f"--chart draws SVG, so name the file {path.stem}.svg")
    return path


TableFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Your table: a file, or a directory of Parquet files.", readable=False
    ),
]
JSON = option(None, Topic.OUTPUT, "Write the figures as JSON.")
CHART = option(None, Topic.OUTPUT, "Draw the figures as SVG.", Form("FILE", _chart))
