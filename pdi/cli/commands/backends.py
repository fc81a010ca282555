"""`pdi backends`."""

from typing import Annotated

import typer

from pdi.cli.groups import switch
from pdi.config.definition import Topic


def command(
    check: Annotated[
        bool, switch("Try each installed one on a tiny circuit.", Topic.COMPUTING, "--check")
    ] = False,
) -> None:
    """List the back ends that can evaluate the circuits, and which of them are installed."""
    from pdi.reporting.inventory import inventory
    from pdi.runner.self_test import check_all

    typer.echo(inventory())
    if check:
        typer.echo()
        check_all(typer.echo)
