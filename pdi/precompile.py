"""Compiling the default job's kernels at the first start, shared out between processes.

numba compiles a kernel when it is first called. In `pdi run` both parties call the same kernels in
the same order, so each would compile them all. Instead, each process here takes whichever kernel no
other has taken, and they meet in the cache.

kernels.txt lists those kernels with the types of their arguments. It affects only this speed.
After changing a kernel's arguments, write it again with `python benchmarks/kernels.py`.
"""

import contextlib
import fcntl
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core.errors import NumbaError
from numba.core.sigutils import normalize_signature

LISTING = Path(__file__).with_name("kernels.txt")
WAITING = "pdi: compiling its kernels for this computer, which happens once for each version"


def listed() -> dict[str, list[str]]:
    """Return the signatures of each kernel, by its full name."""
    kernels: dict[str, list[str]] = {}
    for line in LISTING.read_text().splitlines():
        name, signature = line.split(" ", 1)
        kernels.setdefault(name, []).append(signature)
    return kernels


def dispatcher(name: str) -> Any:
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(module), function)


def once(cache: Path, version: str) -> None:
    """Fill the cache, unless a stamp in it says that this was done for `version`."""
    stamp = cache / "pdi-precompiled.stamp"
    if stamp.is_file() and stamp.read_bytes() == version.encode():
        return
    with _locked(cache / "pdi-precompiling.lock", wait=False) as first:
        if first:
            print(WAITING, file=sys.stderr, flush=True)
        pending = listed()
        for wait in (False, True):
            for name in list(pending):
                with _locked(cache / f"{name}.lock", wait=wait) as mine:
                    if mine:
                        _compile(name, pending.pop(name))
        stamp.write_text(version)


def _compile(name: str, signatures: list[str]) -> None:
    # A line that is out of date costs only time, as numba then compiles at the first call.
    with contextlib.suppress(AttributeError, ImportError, TypeError, NumbaError):
        for signature in signatures:
            # The cache is keyed on the signature as given, and a call gives a tuple of types.
            dispatcher(name).compile(normalize_signature(signature)[0])


@contextlib.contextmanager
def _locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Yield whether this process got the lock."""
    with path.open("w") as holder:
        try:
            fcntl.flock(holder, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:  # another process has it, or the file system has no locks
            yield False
        else:
            yield True
