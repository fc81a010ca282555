"""How either party's process warns and ends."""

import atexit
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import typer

from pdi.errors import PdiError, reason

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def warn(message: str) -> None:
    typer.echo(f"pdi: warning: {message}", err=True)


def prepare_exit() -> None:
    """Make a polite kill unwind the stack, so that child processes and scratch files go too."""

    def unwind(number: int, _: FrameType | None) -> None:
        for ending in _ENDINGS:  # a second one would cut the unwinding short
            signal.signal(ending, signal.SIG_IGN)
        sys.exit(128 + number)

    for number in _ENDINGS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, unwind)
    atexit.register(gc.freeze)  # collecting numba's objects on the way out is slow and needless


@contextmanager
def explaining_system_errors() -> Iterator[None]:
    """A full disk or too little memory is no bug, so it gets a sentence and no traceback."""
    try:
        yield
    except MemoryError as error:
        raise PdiError("there is not enough memory for this job") from error
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        raise PdiError(f"a system call failed: {reason(error)}{where}") from error
