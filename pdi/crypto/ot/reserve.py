"""Handing out, once each, correlated random values that are made in bulk."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from pdi.arrays import Array


class Reserve(ABC):
    def __init__(self, empty: Array) -> None:
        self._stock = empty

    @abstractmethod
    def _extend(self) -> Array:
        """Return further rows."""

    def pieces(self, count: int) -> Iterator[tuple[slice, Array]]:
        """Yield `count` rows in pieces, each with its slice of range(count)."""
        done = 0
        while done < count:
            if not len(self._stock):
                self._stock = self._extend()
            piece, self._stock = self._stock[: count - done], self._stock[count - done :]
            yield slice(done, done + len(piece)), piece
            done += len(piece)

    def take(self, count: int) -> Array:
        taken = np.empty((count, *self._stock.shape[1:]), self._stock.dtype)
        for part, piece in self.pieces(count):
            taken[part] = piece
        return taken
