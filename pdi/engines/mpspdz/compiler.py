"""Compiling programs with MP-SPDZ, once per source, shape and compiler."""

import fcntl
import hashlib
import subprocess
import sys
import tempfile
from pathlib import Path

import platformdirs

from pdi.engines.engine import IN_CHECKOUT, PROGRAM_DIRECTORY, Program
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import EngineError, reason

_OPTIONS = ("--ring", "64", "--dead-code-elimination")
_MOST_LANES = 4096


def cache_directory() -> Path:
    if IN_CHECKOUT:
        return PROGRAM_DIRECTORY.with_name("Programs")
    return platformdirs.user_cache_path("pdi") / "Programs"


def lanes_for(needed: int) -> int:
    """Powers of two keep the number of shapes to compile small."""
    return min(max(64, 1 << (needed - 1).bit_length()), _MOST_LANES)


def compiled(installation: Installation, program: Program, lanes: int) -> tuple[Path, str]:
    """Return a directory for the machine to see as `Programs`, and the program's name in it."""
    arguments = [str(number) for number in (lanes, *program.arguments)]
    name = "-".join([program.name, *arguments])
    digest = hashlib.sha256(installation.fingerprint + repr(_OPTIONS).encode())
    for source in (program.source, *sorted(PROGRAM_DIRECTORY.glob("*.py"))):
        digest.update(source.read_bytes())
    target = cache_directory() / f"{name}-{digest.hexdigest()[:16]}"
    if not target.is_dir():
        try:
            _compile(installation, [str(program.source), *arguments], target)
        except OSError as error:
            raise EngineError(f"cannot compile into {target.parent}: {reason(error)}") from error
    return target, name


def last_words(output: bytes) -> str:
    lines = output.decode(errors="replace").strip().splitlines()
    return " / ".join(line.strip() for line in lines[-3:]) or "it said nothing"


def _compile(installation: Installation, arguments: list[str], target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with open(target.with_name("lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if target.is_dir():  # the other party was first
            return
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            command = [sys.executable, str(installation.compiler), *_OPTIONS, *arguments]
            result = subprocess.run(
                command, cwd=scratch, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
            )
            if result.returncode:
                raise EngineError(
                    f"MP-SPDZ could not compile {arguments[0]}: {last_words(result.stdout)}"
                )
            Path(scratch, "Programs").rename(target)
