"""Finding the user's MP-SPDZ."""

import functools
import hashlib
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from pdi.config.backends import Backend
from pdi.errors import InputError


def how_to_point(machine: str) -> str:
    return f"set MP_SPDZ_HOME to MP-SPDZ's directory, or put {machine} on PATH"


HOW_TO_POINT = how_to_point(str(Backend.SEMI2K.machine))


@dataclass(frozen=True)
class Installation:
    machine: Path
    compiler: Path

    @functools.cached_property
    def version(self) -> str:
        changelog = self.compiler.with_name("CHANGELOG.md")
        text = changelog.read_text(errors="replace") if changelog.is_file() else ""
        found = re.search(r"^## (\d[\d.]*)", text, re.MULTILINE)
        return found[1] if found else "of unknown version"

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """A digest of the compiler, which also changes between releases."""
        sources = sorted(self.compiler.with_name("Compiler").rglob("*.py"))
        return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def find(backend: Backend = Backend.SEMI2K) -> Installation | None:
    """Return None if the machine is absent. An MP-SPDZ that is named but unfit is an error."""
    name = str(backend.machine)
    if home := os.environ.get("MP_SPDZ_HOME"):
        machine = shutil.which(Path(home, name).absolute())
        if machine is None:
            raise InputError(
                f"MP_SPDZ_HOME is {home}, which holds no executable {name}; "
                "build it there, correct the variable, or choose another --backend"
            )
        directory = Path(home).resolve()
    elif machine := shutil.which(name) or _beside_another(name):
        directory = Path(machine).resolve().parent
    else:
        return None
    if not (directory / "compile.py").is_file():
        raise InputError(
            f"found {machine} but no compile.py in {directory}; "
            "set MP_SPDZ_HOME to MP-SPDZ's directory, or use --backend embedded"
        )
    return Installation(Path(machine).absolute(), directory / "compile.py")


def require(backend: Backend) -> Installation:
    found = find(backend)
    if found is None:
        raise InputError(
            f"--backend {backend} needs MP-SPDZ's {backend.machine}, which was not found: "
            + how_to_point(str(backend.machine))
        )
    return found


def _beside_another(name: str) -> str | None:
    """One machine linked into PATH shows where the others are."""
    others = filter(None, (shutil.which(other.machine) for other in Backend if other.machine))
    beside = (shutil.which(Path(other).resolve().with_name(name)) for other in others)
    return next(filter(None, beside), None)
