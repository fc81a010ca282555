"""The `pdi` command."""

import io
import sys

import typer

from pdi import __version__
from pdi.cli import alice, bob, tools
from pdi.cli.classes import Command, Group
from pdi.cli.flags import flattened
from pdi.errors import PdiError, escaped
from pdi.runner.process import (
    collect_garbage_rarely,
    explaining_system_errors,
    unwinding_on_signals,
)

# A traceback with local variables would print private data.
app = typer.Typer(
    cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


@app.callback(invoke_without_command=True)
def _commands(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """Fill the gaps in Bob's table with Alice's help, while neither sees the other's data."""
    if version:
        typer.echo(f"pdi {__version__}")
        raise typer.Exit


for _heading, _listed in {
    "For Bob": (bob.run, bob.impute, bob.plan, bob.evaluate, bob.compare),
    "For Alice": (alice.serve, alice.policy, alice.statement, alice.risk),
    "For both": (tools.inspect, tools.keygen, tools.backends, tools.compile, tools.bench),
}.items():
    for _command in _listed:
        app.command(cls=Command, rich_help_panel=_heading)(flattened(_command))


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    collect_garbage_rarely()
    try:
        with unwinding_on_signals(), explaining_system_errors():
            app(prog_name="pdi")
    except PdiError as error:
        typer.echo(escaped(f"pdi: error: {error}", keep="\n"), err=True)
        sys.exit(error.exit_status)
