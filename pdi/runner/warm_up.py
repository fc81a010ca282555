"""`pdi compile`: the work that the first job would otherwise have to do.

It compiles the kernels that `pdi.precompile` lists, and a shape of each circuit. On MP-SPDZ it
also fills the synthetic cohort, which compiles that job's circuits and tries the virtual machine.
"""

from pathlib import Path

import typer

from pdi import jit
from pdi.config.backends import Backend
from pdi.config.options import Options
from pdi.engines.backends import installed
from pdi.engines.embedded.circuit import load
from pdi.engines.mpspdz import compiler, installation
from pdi.errors import trying_to
from pdi.protocols import programs
from pdi.runner.bob import run_both, with_tables
from pdi.runner.request import Request

_EXAMPLE_LANES = 1024


def prepare(directory: Path | None = None) -> None:
    found, examples = installation.find(), []
    jit.start()
    typer.echo("Compiled the numba kernels")
    for program in programs.examples():
        load(program)
    names = ", ".join(dict.fromkeys(program.source.name for program in programs.examples()))
    typer.echo(f"Checked for the embedded engine: {names}")
    if found is None:
        absent = "MP-SPDZ's semi2k" if len(installed()) > 1 else "MP-SPDZ"
        typer.echo(
            f"{absent} was not found, so jobs will run on the embedded engine "
            f"(to use it, {installation.how_to_get(Backend.SEMI2K)})"
        )
    else:
        examples = [compiler.compiled(found, each, _EXAMPLE_LANES) for each in programs.examples()]
        with with_tables(Request(given=Options(backend=Backend.SEMI2K))) as (request, _):
            run_both(request, lambda *_: None)
        typer.echo(
            f"Compiled with MP-SPDZ {found.version} into {compiler.cache_directory()}, "
            f"and tried on {found.machine.name}; other shapes compile on first use"
        )
    if directory:
        with trying_to(f"write to {directory}"):
            compiler.copy_sources(directory)
            for example in examples:
                example.copy_into(directory)
        typer.echo(f"Put the circuits' sources{' and bytecode' * bool(examples)} in {directory}")
