"""`pdi backends`."""

import typer


def command() -> None:
    """List the engines for the circuits, and which of them are installed."""
    from pdi.reporting.inventory import inventory

    typer.echo(inventory())
