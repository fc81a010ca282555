"""Compiling programs with MP-SPDZ, once for each source, shape and version of its compiler.

A binary program serves every virtual machine. An arithmetic one is compiled for a modulus.
"""

import fcntl
import hashlib
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import platformdirs

from pdi import cleanup
from pdi.config.backends import Modulus
from pdi.engines.engine import IN_CHECKOUT, PROGRAM_DIRECTORY, Program
from pdi.engines.mpspdz.installation import Installation
from pdi.engines.mpspdz.vm import last_words
from pdi.errors import EngineError, reason

# --mixed makes equality and comparison convert to binary circuits, with daBits.
_OPTIONS = {
    None: ("--binary", "64"),
    Modulus.RING: ("--ring", "64", "--mixed", "--output", "ring"),
    Modulus.PRIME: ("--field", "64", "--mixed", "--output", "prime"),
}
_COSTS = "costs.txt"
_copy = partial(shutil.copytree, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
# This runs compile.py unchanged, but faster. The compiler makes almost no garbage, so collection
# is off. Its own directory is often read-only, so Python keeps its modules' bytecode in our cache.
_DRIVER = """
import gc, os, runpy, sys
gc.disable()
_, sys.pycache_prefix, *sys.argv = sys.argv
sys.dont_write_bytecode = False
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
gc.freeze()
"""


@dataclass(frozen=True)
class Compiled:
    directory: Path
    """What a virtual machine must see as `Programs`."""
    name: str

    @property
    def tapes(self) -> list[Path]:
        return sorted(self.directory.glob("Bytecode/*.bc"))

    @property
    def bit_triples(self) -> int:
        """How many AND gates the program has in all its lanes, by the compiler's count."""
        found = re.search(r"(\d+) bit triples", (self.directory / _COSTS).read_text())
        return int(found[1]) if found else 0

    def copy_into(self, programs: Path) -> None:
        """Add the program to a `Programs` directory from which MP-SPDZ's own tools can run it."""
        for part in ("Bytecode", "Schedules"):
            _copy(self.directory / part, programs / part)


def copy_sources(programs: Path) -> None:
    _copy(PROGRAM_DIRECTORY, programs / "Source")


def cache_directory() -> Path:
    if IN_CHECKOUT:
        return PROGRAM_DIRECTORY.with_name("Programs") / "Cache"
    return platformdirs.user_cache_path("pdi") / "Programs"


def compiled(
    installation: Installation, program: Program, lanes: int, modulus: Modulus | None = None
) -> Compiled:
    """Compile the binary version or, given a modulus, the arithmetic one."""
    source, options = program.arithmetic_source if modulus else program.source, _OPTIONS[modulus]
    arguments = [str(number) for number in (lanes, *program.arguments)]
    name = "-".join([*(options[-1:] if modulus else ()), program.name, *arguments])
    digest = hashlib.sha256(installation.fingerprint)
    digest.update(repr((installation.version, options)).encode())
    for file in (source, *sorted(PROGRAM_DIRECTORY.rglob("*.py"))):
        digest.update(file.read_bytes())
    target = cache_directory() / f"{name}-{digest.hexdigest()[:16]}"
    try:
        if not target.is_dir():
            _compile_once(installation, [str(source), *arguments, *options], target)
    except OSError as error:
        raise EngineError(
            f"cannot compile MP-SPDZ's programs into {target.parent}: {reason(error)}; "
            + ("make it writable" if IN_CHECKOUT else "set XDG_CACHE_HOME to a writable directory")
            + ", or use --backend embedded"
        ) from error
    return Compiled(target, name)


def _compile_once(installation: Installation, arguments: list[str], target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    lock = target.with_suffix(".lock")
    with lock.open("w") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        if not target.is_dir():  # otherwise another process compiled it while this one waited
            _compile(installation, arguments, target)
        # Removing the lock is safe now, as whoever makes a new one will find the target.
        lock.unlink(missing_ok=True)


def _compile(installation: Installation, arguments: list[str], target: Path) -> None:
    driver = [sys.executable, "-c", _DRIVER, str(target.with_name("python"))]
    command = [*driver, str(installation.compiler), *arguments, "--dead-code-elimination"]
    with cleanup.private_directory(target.parent) as scratch:
        result = subprocess.run(
            command, cwd=scratch, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
        )
        if result.returncode:
            raise EngineError(
                f"MP-SPDZ could not compile {arguments[0]}: {last_words(result.stdout)}"
            )
        (scratch / "Programs" / _COSTS).write_bytes(result.stdout)
        (scratch / "Programs").rename(target)
