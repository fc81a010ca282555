"""Scratch directories and child processes that go even if a signal interrupts their removal.

A signal raises an exception at any point, also inside a `finally`. So each directory and process
is listed until it is gone, and whatever is still listed is removed at exit.

A process that is killed outright runs no code. So each directory also has a janitor: a shell that
removes the directory when its pipe from this process closes.
"""

import atexit
import contextlib
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

_pending: dict[Callable[[], None], None] = {}
_JANITOR = 'read _; command -p rm -rf -- "$0"'


@contextlib.contextmanager
def private_directory(parent: Path | None = None) -> Iterator[Path]:
    path = Path(parent or tempfile.gettempdir(), f"pdi-{secrets.token_hex(8)}").absolute()
    janitor = subprocess.Popen(
        ["/bin/sh", "-c", _JANITOR, path],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # so that it outlives a signal to the whole process group
    )
    with janitor, ending(janitor), _until_done(lambda: shutil.rmtree(path, ignore_errors=True)):
        path.mkdir(mode=0o700)
        yield path


def ending(process: subprocess.Popen[bytes]) -> contextlib.AbstractContextManager[None]:
    """Kill the process, if it is still there after the block."""

    def end() -> None:
        process.kill()
        process.wait()

    return _until_done(end)


@contextlib.contextmanager
def _until_done(remove: Callable[[], None]) -> Iterator[None]:
    _pending[remove] = None
    try:
        yield
    finally:
        remove()
        _pending.pop(remove, None)


@atexit.register
def _sweep() -> None:
    while _pending:
        remove, _ = _pending.popitem()  # newest first: a process before its directory
        remove()
