"""Showing how far a long job is: a bar on a terminal, and plain lines elsewhere."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Self

from pdi.errors import escaped
from pdi.hooks import Watcher

_REDRAW_SECONDS = 0.2


class Progress(Watcher):
    """Shows progress on standard error, once a `with` block has lasted `quiet_seconds`."""

    def __init__(self, *, quiet_seconds: float = 5.0, line_seconds: float = 5.0) -> None:
        self._quiet_seconds, self._line_seconds = quiet_seconds, line_seconds
        self._state: tuple[str, int, int] | None = None
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def advance(self, step: str, done: int, total: int) -> None:
        self._state = (escaped(step), done, total)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _show(self) -> None:
        if self._over.wait(self._quiet_seconds):
            return
        with contextlib.suppress(OSError):  # a full disk under the log need not end the job
            if not (sys.stderr.isatty() and self._draw_bar()):
                for state in self._changes(self._line_seconds):
                    print(f"pdi: {_in_words(*state)}", file=sys.stderr, flush=True)

    def _changes(self, seconds: float) -> Iterator[tuple[str, int, int]]:
        """Look at the state so often until the block ends, and yield it if it is new."""
        shown = None
        while not self._over.is_set():
            if (state := self._state) and state != shown:
                yield (shown := state)
            self._over.wait(seconds)

    def _draw_bar(self) -> bool:
        """Return False if the terminal cannot redraw a line."""
        from rich import console, progress

        terminal = console.Console(stderr=True)
        if not terminal.is_interactive:
            return False
        words = progress.TextColumn("{task.description}", markup=False)
        parts = words, progress.BarColumn(), progress.TimeRemainingColumn()
        bar = progress.Progress(*parts, console=terminal, transient=True, redirect_stdout=False)
        with bar:
            task, shown = bar.add_task("starting", total=None), None
            for step, done, total in self._changes(_REDRAW_SECONDS):
                if shown != (step, total):  # a new step needs a new estimate of the time left
                    bar.remove_task(task)
                    task = bar.add_task(step, total=total or None, completed=done)
                    shown = (step, total)
                bar.update(task, completed=done, description=_in_words(step, done, total))
        return True


def _in_words(step: str, done: int, total: int) -> str:
    return f"{step} {done:,} of {total:,} ({100 * done // total}%)" if total > 1 else step
