"""Compiling programs with MP-SPDZ, once per source, shape and compiler.

The circuits are binary, so one compiled program serves every machine.
"""

import fcntl
import hashlib
import subprocess
import sys
from pathlib import Path

import platformdirs

from pdi import cleanup
from pdi.engines.engine import IN_CHECKOUT, PROGRAM_DIRECTORY, Program
from pdi.engines.mpspdz.installation import Installation
from pdi.engines.mpspdz.vm import last_words
from pdi.errors import EngineError, reason

_OPTIONS = ("--binary", "64", "--dead-code-elimination")
# This runs compile.py as it is, but sooner: it makes almost no garbage to collect, and its own
# directory is often read-only, so Python could not keep the bytecode of its modules.
_DRIVER = """
import gc, os, runpy, sys
gc.disable()
_, sys.pycache_prefix, *sys.argv = sys.argv
sys.dont_write_bytecode = False
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
gc.freeze()
"""


def cache_directory() -> Path:
    if IN_CHECKOUT:
        return PROGRAM_DIRECTORY.with_name("Programs")
    return platformdirs.user_cache_path("pdi") / "Programs"


def compiled(installation: Installation, program: Program, lanes: int) -> tuple[Path, str]:
    """Return a directory for the machine to see as `Programs`, and the program's name in it."""
    arguments = [str(number) for number in (lanes, *program.arguments)]
    name = "-".join([program.name, *arguments])
    digest = hashlib.sha256(installation.fingerprint)
    digest.update(repr((installation.version, _OPTIONS)).encode())
    for source in (program.source, *sorted(PROGRAM_DIRECTORY.glob("*.py"))):
        digest.update(source.read_bytes())
    target = cache_directory() / f"{name}-{digest.hexdigest()[:16]}"
    if not target.is_dir():
        try:
            _compile_once(installation, [str(program.source), *arguments], target)
        except OSError as error:
            raise EngineError(f"cannot compile into {target.parent}: {reason(error)}") from error
    return target, name


def _compile_once(installation: Installation, arguments: list[str], target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    lock = target.with_suffix(".lock")
    with lock.open("w") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        if not target.is_dir():  # else the other party was first
            _compile(installation, arguments, target)
        lock.unlink(missing_ok=True)  # safe only now: whoever makes a new one finds the target


def _compile(installation: Installation, arguments: list[str], target: Path) -> None:
    driver = [sys.executable, "-c", _DRIVER, str(target.with_name("python"))]
    command = [*driver, str(installation.compiler), *_OPTIONS, *arguments]
    with cleanup.private_directory(target.parent) as scratch:
        result = subprocess.run(
            command, cwd=scratch, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
        )
        if result.returncode:
            raise EngineError(
                f"MP-SPDZ could not compile {arguments[0]}: {last_words(result.stdout)}"
            )
        (scratch / "Programs").rename(target)
