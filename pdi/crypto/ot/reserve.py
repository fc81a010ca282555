"""Correlations made in bulk and handed out once each."""

from collections.abc import Callable, Iterator

import numpy as np

from pdi.arrays import Array


class Reserve:
    """Serves rows of an array."""

    def __init__(self, empty: Array) -> None:
        self._stock = empty

    def pieces(self, count: int, refill: Callable[[], Array]) -> Iterator[tuple[slice, Array]]:
        """Yield rows as they are made, with their places among the `count`.

        `refill` is not kept: its owner holds this pool, and the cycle would outlive the job.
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
