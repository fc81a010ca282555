"""`pdi compile`: the work that the first job would otherwise have to do.

It rehearses small jobs on the synthetic cohort, which makes numba compile and cache every kernel
and MP-SPDZ compile the cohort's circuits. A stamp beside the kernels records what was rehearsed, so
that running it again costs almost nothing.
"""

import hashlib
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import typer

from pdi import cleanup, cohort, jit
from pdi.config.backends import Backend
from pdi.config.choices import Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.engines.embedded.circuit import load
from pdi.engines.engine import PROGRAM_DIRECTORY
from pdi.engines.inventory import installed
from pdi.engines.mpspdz import compiler, installation
from pdi.errors import InputError, reason
from pdi.protocols import programs
from pdi.runner.bob import run_both
from pdi.runner.request import Request

_EXAMPLE_LANES = 1024
_FEW_PATIENTS = 200


def prepare(programs_directory: Path | None = None) -> None:
    found = installation.find()
    names = ", ".join(dict.fromkeys(program.source.name for program in programs.examples()))
    fresh = _once("kernels", b"", _warm_kernels)
    typer.echo(f"Checked for the embedded engine: {names}")
    typer.echo("Warmed the numba kernels" + ("" if fresh else " (they were up to date)"))
    examples = []
    if found is None:
        absent = "MP-SPDZ's semi2k" if len(installed()) > 1 else "MP-SPDZ"
        typer.echo(
            f"{absent} was not found, so jobs will run on the embedded engine "
            f"(to use it, {installation.how_to_get(Backend.SEMI2K)})"
        )
    else:
        examples = [compiler.compiled(found, each, _EXAMPLE_LANES) for each in programs.examples()]
        # An example's directory is new if the cache was deleted, and the cohort's went with it.
        state = repr((found, found.fingerprint, examples[0].directory.stat().st_mtime_ns))
        _once("mp-spdz", state.encode(), _try_semi2k)
        typer.echo(
            f"Compiled with MP-SPDZ {found.version} into {compiler.cache_directory()}, "
            f"and tried on {found.machine.name}; other shapes compile on first use"
        )
    if programs_directory:
        _export(examples, programs_directory)


def _once(name: str, state: bytes, work: Callable[[], None]) -> bool:
    """Do the work unless it was done for this code and `state`. Return whether it was done now."""
    directory = jit.cache_directory()
    if directory is None:
        work()
        return True
    digest = hashlib.sha256(state)
    digest.update(f"{jit.package_digest()} {metadata.version('numba')} {sys.version}".encode())
    for source in sorted([*PROGRAM_DIRECTORY.rglob("*.mpc"), *PROGRAM_DIRECTORY.rglob("*.py")]):
        digest.update(source.read_bytes())
    stamp = directory / f"pdi-{name}.stamp"
    if stamp.is_file() and stamp.read_bytes() == digest.digest():
        return False
    work()
    stamp.write_bytes(digest.digest())
    return True


def _warm_kernels() -> None:
    """Between them these jobs call every kernel. Draws need no further ones."""
    embedded = Options(backend=Backend.EMBEDDED)
    by_radius = replace(embedded, radii={"age": 10, "ldl": 1}, columns=("hba1c",))
    _rehearse(replace(by_radius, protocol=Protocol.PAPER), 1200)  # enough for LPN-based VOLE
    _rehearse(by_radius, _FEW_PATIENTS)
    _rehearse(replace(by_radius, split=Split.HORIZONTAL, strategy=Strategy.SAMPLE), _FEW_PATIENTS)
    for split in Split:
        _rehearse(replace(embedded, split=split), _FEW_PATIENTS)
    for program in programs.examples():
        load(program)


def _try_semi2k() -> None:
    _rehearse(Options(backend=Backend.SEMI2K))


def _rehearse(options: Options, patients: int | None = None) -> None:
    with cleanup.private_directory() as directory:
        files = cohort.write_cohort(directory, options.split, patients or cohort.PATIENTS)
        options = replace(options, id_column=cohort.ID_COLUMN)
        run_both(Request(options, bob=files.bob, alices=[files.alice]), lambda *_: None)


def _export(examples: list[compiler.Compiled], directory: Path) -> None:
    try:
        compiler.copy_sources(directory)
        for example in examples:
            example.copy_into(directory)
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {reason(error)}") from error
    typer.echo(f"Put the circuits' sources{' and bytecode' * bool(examples)} in {directory}")
