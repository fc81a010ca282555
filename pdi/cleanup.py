"""Scratch directories that go however this process ends.

A signal raises an exception at any point, also inside a `finally`, and a process that is killed
outright runs no code. So a directory is removed by its janitor: a shell that waits for a line on
its pipe from this process, or for that pipe to close.
"""

import contextlib
import secrets
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

_JANITOR = 'trap "" HUP INT TERM; read _; command -p rm -rf -- "$0"'


@contextlib.contextmanager
def private_directory(parent: Path | None = None) -> Iterator[Path]:
    path = Path(parent or tempfile.gettempdir(), f"pdi-{secrets.token_hex(8)}").absolute()
    with subprocess.Popen(
        ["/bin/sh", "-c", _JANITOR, path],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # so that it outlives a signal to the whole process group
    ) as janitor:
        try:
            path.mkdir(mode=0o700)
            yield path
        finally:
            janitor.communicate(b"\n")
