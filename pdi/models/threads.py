"""Fitting several columns' models side by side. Their heavy loops release the GIL."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

_MAX_THREADS = 4
"""Each thread holds copies of the predictors, so this bounds the memory."""

Fitted = TypeVar("Fitted")


class _OneBlasThread(contextlib.ContextDecorator):
    """Within this, BLAS starts no threads of its own. Those wait for each other by spinning, so
    when a core is busy, as with the other party, a small matrix takes many times as long.

    The setting is the whole process's, and comes back when the last of several jobs has left.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._limits = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits.enter_context(threadpool_limits(1, "blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.close()


one_blas_thread = _OneBlasThread()


def on_all_cores(function: Callable[..., Fitted], *arguments: Iterable[Any]) -> Iterator[Fitted]:
    """Like `map`."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    try:
        with one_blas_thread:
            yield from pool.map(function, *arguments)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C need not wait
