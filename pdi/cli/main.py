"""The commands and their options. Heavy imports wait until a command runs, so help is quick."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from pdi import __version__
from pdi.cli.process import explaining_system_errors, prepare_exit
from pdi.errors import InputError, PdiError
from pdi.options import Access, Backend, Network, Options, Protocol, Split, Strategy

# A traceback with local variables would print private data.
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _file(purpose: str) -> Any:
    return typer.Option(metavar="FILE", help=purpose, readable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pdi {__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fill the gaps in Bob's table with Alice's help, while neither sees the other's data."""


@app.command()
def run(
    split: Annotated[Split, typer.Option(help="vertical: the same records, different columns.")],
    alice: Annotated[Path | None, _file("Alice's CSV file.")] = None,
    bob: Annotated[Path | None, _file("Bob's CSV file, which has the gaps.")] = None,
    out: Annotated[Path | None, _file("Where to write Bob's file, filled.")] = None,
    id_column: Annotated[
        str | None,
        typer.Option("--id", metavar="COLUMN", help="Match records by it, and not by row order."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Fill only this column. Repeatable."),
    ] = None,
    radius: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=R",
            help="Use the paper's rule, with this predictor of either party; "
            "NAME=equal for a category. Repeatable.",
        ),
    ] = None,
    plan: Annotated[Path | None, _file("Read the radii from a TOML file.")] = None,
    strategy: Annotated[
        Strategy | None, typer.Option(help="By default, mean for numbers and mode for categories.")
    ] = None,
    access: Annotated[
        Access, typer.Option(help="plain is cheaper, but shows Bob each gap's neighbours.")
    ] = Access.BLIND,
    protocol: Annotated[
        Protocol, typer.Option(help="The answers are the same; auto takes the cheaper.")
    ] = Protocol.AUTO,
    backend: Annotated[
        Backend, typer.Option(help="auto is semi2k where MP-SPDZ is installed, else embedded.")
    ] = Backend.AUTO,
    network: Annotated[
        Network | None,
        typer.Option(help="Emulate 10 Gbps and 2 ms, 1 Gbps and 15 ms, or 100 Mbps and 100 ms."),
    ] = None,
    report: Annotated[Path | None, _file("Write costs and disclosures as JSON.")] = None,
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    if split is not Split.VERTICAL:
        raise InputError(f"this version supports only --split vertical, not {split}")
    if radius and plan:
        raise InputError("give --radius or --plan, not both")

    from pdi.cli import run as command
    from pdi.method.plan import parse_radii, read_plan
    from pdi.tables.read import tidy

    options = Options(
        id_column=None if id_column is None else tidy(id_column),
        columns=tuple(map(tidy, column or ())),
        radii=read_plan(plan) if plan else parse_radii(radius) if radius else None,
        strategy=strategy,
        access=access,
        protocol=protocol,
        backend=backend,
    )
    files = command.Files(alice=alice, bob=bob, plan=plan, out=out, report=report)
    command.run(files, options, network)


@app.command("compile")
def compile_programs() -> None:
    """Check the circuits, compile them with MP-SPDZ if it is installed, and warm the kernels."""
    from pdi.cli.prepare import prepare

    prepare()


def main() -> None:
    prepare_exit()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with explaining_system_errors():
            app(prog_name="pdi")
    except PdiError as error:
        typer.echo(f"pdi: error: {error}", err=True)
        sys.exit(error.exit_status)
