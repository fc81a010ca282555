"""Correlations made in bulk and handed out once each."""

from collections.abc import Callable

import numpy as np

from pdi.arrays import Array


class Pool:
    """Serves rows of parallel arrays."""

    def __init__(self, empty: tuple[Array, ...]) -> None:
        self._stock = empty

    def take(self, count: int, refill: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
        """`refill` is not kept: its owner holds this pool, and the cycle would outlive the job."""
        pieces = []
        while count > len(self._stock[0]):
            pieces.append(self._stock)
            count -= len(self._stock[0])
            self._stock = refill()
        taken = tuple(array[:count] for array in self._stock)
        self._stock = tuple(array[count:] for array in self._stock)
        if not pieces:
            return taken
        return tuple(np.concatenate(parts) for parts in zip(*pieces, taken, strict=True))
