"""`pdi compile`: the work that the first job would otherwise have to do."""

from dataclasses import replace

import typer

from pdi import cleanup, cohort
from pdi.config.backends import Backend
from pdi.config.choices import Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.engines.embedded.circuit import load
from pdi.engines.mpspdz import compiler, installation
from pdi.protocols import programs
from pdi.runner.local import LocalJob, run_both

_COHORT = Options(id_column=cohort.ID_COLUMN)
_EXAMPLE_LANES = 1024


def prepare() -> None:
    found = installation.find()
    examples = programs.examples()
    names = ", ".join(dict.fromkeys(program.source.name for program in examples))
    for program in examples:
        load(program)
    typer.echo(f"Checked for the embedded engine: {names}")

    # Between them these jobs call every kernel; the first is large enough for LPN-based VOLE.
    embedded = replace(_COHORT, backend=Backend.EMBEDDED, columns=("hba1c",))
    by_radius = replace(embedded, radii={"age": 10, "ldl": 1})
    _rehearse(replace(by_radius, protocol=Protocol.PAPER), patients=1200)
    _rehearse(replace(by_radius, split=Split.HORIZONTAL, strategy=Strategy.SAMPLE), patients=200)
    for split in Split:
        _rehearse(replace(embedded, split=split), patients=200)
    typer.echo("Warmed the numba kernels")

    if found is None:
        typer.echo(
            "MP-SPDZ was not found, so jobs will run on the embedded engine "
            f"(to use it, {installation.HOW_TO_POINT})"
        )
        return
    for program in examples:
        compiler.compiled(found, program, _EXAMPLE_LANES)
    _rehearse(replace(_COHORT, backend=Backend.SEMI2K), patients=cohort.PATIENTS)
    typer.echo(
        f"Compiled with MP-SPDZ {found.version} into {compiler.cache_directory()}, "
        f"and tried on {found.machine.name}; other shapes compile on first use"
    )


def _rehearse(options: Options, *, patients: int) -> None:
    with cleanup.private_directory() as directory:
        files = cohort.write_cohort(directory, options.split, patients)
        run_both(LocalJob(files.alice, files.bob, options))
