"""The parameters that several of Alice's commands share."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import file_option
from pdi.config.definition import Topic

TableArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="Alice's table: a file, or a directory of Parquet files.",
        readable=False,
    ),
]
AuditLogOption = Annotated[
    Path | None, file_option("Where the server records who asked for what.", Topic.LIMITS)
]
LedgerOption = Annotated[
    Path | None, file_option("Where the server counts what each peer has used.", Topic.LIMITS)
]
