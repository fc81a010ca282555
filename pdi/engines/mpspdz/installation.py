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

SUPPORTED_TAG = "v0.4.2"


def how_to_point(machine: str) -> str:
    return f"set MP_SPDZ_HOME to MP-SPDZ's directory, or put {machine} on PATH"


@dataclass(frozen=True)
class Installation:
    machine: Path
    """The executable of one virtual machine."""
    home: Path

    @property
    def compiler(self) -> Path:
        return self.home / "compile.py"

    @functools.cached_property
    def version(self) -> str:
        changelog = self.home / "CHANGELOG.md"
        text = changelog.read_text(errors="replace") if changelog.is_file() else ""
        found = re.search(r"^## (\d[\d.]*)", text, re.MULTILINE)
        return found[1] if found else "of unknown version"

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """A digest of the compiler. It also tells apart commits that report the same version."""
        sources = sorted((self.home / "Compiler").rglob("*.py"))
        return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def find(backend: Backend = Backend.SEMI2K) -> Installation | None:
    """Return None if this virtual machine is not built. A missing compile.py is an error."""
    name = str(backend.machine)
    if home := _named_home():
        machine, found = shutil.which(home.absolute() / name), f"MP_SPDZ_HOME is {home}, which"
    elif machine := shutil.which(name) or _beside_another(name):
        home, found = Path(machine).resolve().parent, f"found {machine}, but its directory"
    if home and not (home / "compile.py").is_file():
        raise InputError(
            f"{found} holds no compile.py; set MP_SPDZ_HOME to MP-SPDZ's directory, or use "
            "--backend embedded"
        )
    return Installation(Path(machine).absolute(), home.resolve()) if home and machine else None


def require(backend: Backend, wanted_by: str | None = None) -> Installation:
    """`wanted_by` is the option to blame, if that is not --backend."""
    found = find(backend)
    if found is None:
        raise InputError(
            f"{wanted_by or f'--backend {backend}'} needs MP-SPDZ's {backend.machine}, which was "
            f"not found: {how_to_get(backend)}"
        )
    return found


def how_to_get(backend: Backend) -> str:
    """Say what to do about a virtual machine that `find` does not find."""
    name, home = str(backend.machine), _named_home()
    if home is None:
        return how_to_point(name)
    if any(home.glob(f"bin/*/{name}")):
        return f"run Scripts/tldr.sh in {home}, which unpacks MP-SPDZ's binary distribution"
    return f"MP_SPDZ_HOME is {home}, which holds no executable {name}; build it there"


def _named_home() -> Path | None:
    return Path(home) if (home := os.environ.get("MP_SPDZ_HOME")) else None


def _beside_another(name: str) -> str | None:
    """One virtual machine that is linked into PATH shows where the others are."""
    others = filter(None, (shutil.which(other.machine) for other in Backend if other.machine))
    beside = (shutil.which(Path(other).resolve().with_name(name)) for other in others)
    return next(filter(None, beside), None)
