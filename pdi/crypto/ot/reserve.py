"""Handing out, once each, correlated random values that are made in bulk."""

from collections.abc import Callable, Iterator

import numpy as np

from pdi.arrays import Array


class Reserve:
    """The rows that have been made and not yet used."""

    def __init__(self, empty: Array) -> None:
        self._stock = empty

    def pieces(self, count: int, refill: Callable[[], Array]) -> Iterator[tuple[slice, Array]]:
        """Yield `count` rows in pieces, each with its slice of range(count). `refill` makes more.

        `refill` is passed at each call because it is a method of this object's owner. Storing it
        would make a reference cycle, and keep large arrays alive after the job.
        """
        done = 0
        while done < count:
            if not len(self._stock):
                self._stock = refill()
            piece, self._stock = self._stock[: count - done], self._stock[count - done :]
            yield slice(done, done + len(piece)), piece
            done += len(piece)

    def take(self, count: int, refill: Callable[[], Array]) -> Array:
        taken = np.empty((count, *self._stock.shape[1:]), self._stock.dtype)
        for part, piece in self.pieces(count, refill):
            taken[part] = piece
        return taken
