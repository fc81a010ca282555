"""Finding the user's MP-SPDZ."""

import functools
import hashlib
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from pdi.errors import InputError

MACHINE = "semi2k-party.x"
HOW_TO_POINT = f"set MP_SPDZ_HOME to its directory, or put {MACHINE} on PATH"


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


def find() -> Installation | None:
    """Return None if there is no MP-SPDZ. One that is there but incomplete is an error."""
    if home := os.environ.get("MP_SPDZ_HOME"):
        machine = shutil.which(Path(home, MACHINE).absolute())
        if machine is None:
            raise InputError(f"MP_SPDZ_HOME is {home}, which holds no executable {MACHINE}")
        directory = Path(home).resolve()
    elif machine := shutil.which(MACHINE):
        directory = Path(machine).resolve().parent
    else:
        return None
    if not (directory / "compile.py").is_file():
        raise InputError(
            f"found {machine} but no compile.py in {directory}; "
            "set MP_SPDZ_HOME to MP-SPDZ's directory, or use --backend embedded"
        )
    return Installation(Path(machine).absolute(), directory / "compile.py")
