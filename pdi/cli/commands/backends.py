"""`pdi backends`."""

import typer

from pdi.config.definition import Topic, option


def command(
    check: bool = option(False, Topic.COMPUTING, "Try each installed one on a tiny circuit."),
) -> None:
    """List the back ends that can evaluate the circuits, and which of them are installed."""
    from pdi.reporting.inventory import inventory
    from pdi.runner.self_test import check_all

    typer.echo(inventory())
    if check:
        typer.echo()
        check_all(typer.echo)
