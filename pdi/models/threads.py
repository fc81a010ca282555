"""Fitting several columns' models side by side. Their heavy loops release the GIL."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

_MAX_THREADS = 4
"""Each thread holds copies of the predictors, so this bounds the memory."""

Fitted = TypeVar("Fitted")


def on_all_cores(function: Callable[..., Fitted], *arguments: Iterable[Any]) -> Iterator[Fitted]:
    """Like `map`. BLAS gets one thread a call, since its own threads would compete with these."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    try:
        with threadpool_limits(1, "blas"):
            yield from pool.map(function, *arguments)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C need not wait
