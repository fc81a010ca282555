"""Correlations made in bulk and handed out once each."""

from collections.abc import Callable

import numpy as np

from pdi.arrays import Array


class Pool:
    """Serves rows of parallel arrays, and calls `refill` when they run out."""

    def __init__(self, empty: tuple[Array, ...], refill: Callable[[], tuple[Array, ...]]) -> None:
        self._stock = empty
        self._refill = refill

    def take(self, count: int) -> tuple[Array, ...]:
        pieces = []
        while count > len(self._stock[0]):
            pieces.append(self._stock)
            count -= len(self._stock[0])
            self._stock = self._refill()
        taken = tuple(array[:count] for array in self._stock)
        self._stock = tuple(array[count:] for array in self._stock)
        if not pieces:
            return taken
        return tuple(np.concatenate(parts) for parts in zip(*pieces, taken, strict=True))
