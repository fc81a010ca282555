"""How either party's process warns and ends."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

import typer

from pdi.errors import PdiError, PeerError, escaped, reason

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_RETRY_SECONDS = 0.05
_OBJECTS_PER_COLLECTION = 50_000


def warn(*messages: str) -> None:
    for message in messages:
        typer.echo(f"pdi: warning: {escaped(message)}", err=True)


def say(words: str) -> None:
    with suppress(OSError):  # a full disk under the log need not end a job or a server
        typer.echo(f"pdi: {words}", err=True)


def collect_garbage_rarely() -> None:
    """Importing and compiling make millions of objects that stay. By default Python would search
    them for cycles again and again, and once more on the way out."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Make a polite kill unwind the stack, so that child processes and scratch files go too.

    The block is the process's whole work. After it there is nothing to unwind, so a kill ends the
    process at once.
    """
    working = True

    def unwind(number: int, _: FrameType | None) -> None:
        if not working:
            os._exit(128 + number)
        for ending in _ENDINGS:  # a second one would cut the unwinding short
            signal.signal(ending, signal.SIG_IGN)
        raise_from_handler(SystemExit(128 + number), lambda: working)

    for number in _ENDINGS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, unwind)
    try:
        yield
    finally:
        working = False
        signal.setitimer(signal.ITIMER_REAL, 0)


def raise_from_handler(error: BaseException, wanted: Callable[[], bool]) -> None:
    """Raise an error from a signal's handler, if it is still `wanted`.

    A handler may run inside a finalizer or a callback from C, where Python would print the error
    and carry on. It is then raised again a moment later.
    """
    report = sys.unraisablehook

    def swallowed(event: "sys.UnraisableHookArgs") -> None:
        if event.exc_value is not error:
            report(event)
            return
        sys.unraisablehook = report
        signal.signal(signal.SIGALRM, lambda *_: raise_from_handler(error, wanted))
        signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)

    if wanted():
        sys.unraisablehook = swallowed
        raise error


@contextmanager
def interruptible() -> Iterator[Callable[[PeerError], None]]:
    """Yield a function with which another thread raises an error in the block, as Ctrl-C would."""
    pending: list[PeerError] = []
    thread, inside = threading.get_ident(), True

    def handle(*_: object) -> None:
        if pending:
            raise_from_handler(pending.pop(), lambda: inside)

    def interrupt(error: PeerError) -> None:
        pending.append(error)
        signal.pthread_kill(thread, signal.SIGUSR1)

    signal.signal(signal.SIGUSR1, handle)  # it stays, as a late signal would otherwise be fatal
    try:
        yield interrupt
    finally:
        inside = False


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
