"""Cuckoo hashing with three positions and no stash."""

import numpy as np

from pdi.arrays import Array, Blocks, Rows
from pdi.crypto.parameters import bits_to_count, cuckoo_bins
from pdi.crypto.primitives import prg
from pdi.crypto.psi.positions import distinct_positions
from pdi.crypto.session import Session
from pdi.errors import UnluckyError
from pdi.jit import allocating_kernel

EMPTY = -1


class CuckooTables:
    """The public layout of `sets` tables for `capacity` items each. Bins are numbered consecutively
    across all the tables."""

    def __init__(self, session: Session, sets: int, capacity: int) -> None:
        self.bins = cuckoo_bins(capacity, session.failure_bits() + bits_to_count(sets))
        self.all_bins = sets * self.bins
        self._position_hash = session.fresh_hash("cuckoo positions")
        self._key_hash = session.fresh_hash("cuckoo keys")

    def candidates(self, items: Blocks) -> tuple[Blocks, Array]:
        """For items (sets, any number, 2), return each one's three keys and their bins."""
        bins = self.positions(items).reshape(-1)
        return self._keys(np.repeat(items.reshape(-1, 2), 3, axis=0), bins), bins

    def fill(self, items: Blocks) -> tuple[Blocks, Rows]:
        """Return each bin's key, which is random if it is empty, and its item's number."""
        occupants = place(self.positions(items), self.all_bins)
        taken = occupants != EMPTY
        binned = prg.random_blocks(self.all_bins)
        binned[taken] = items.reshape(-1, 2)[occupants[taken]]
        return self._keys(binned, np.arange(self.all_bins)), occupants

    def positions(self, items: Blocks) -> Array:
        """Return each item's three bins."""
        sets, count, _ = items.shape
        randomness = self._position_hash.expand(items.reshape(-1, 2), 3)
        positions = distinct_positions(randomness, self.bins)
        positions += np.repeat(np.arange(sets, dtype=np.int32) * self.bins, count)[:, None]
        return positions

    def _keys(self, items: Blocks, bins: Array) -> Blocks:
        """Return an OPRF key for each item in its bin. Were the key the same in all three of an
        item's bins, one query would reveal the values programmed for all three."""
        tweaks = np.zeros_like(items)
        tweaks[:, 0] = bins
        return self._key_hash.tweaked(items, tweaks)


def place(positions: Array, bins: int) -> Rows:
    """Return the item in each bin, or EMPTY. The search is exhaustive, as the bound assumes."""
    occupants = np.full(bins, EMPTY, np.int64)
    if not _insert_all(positions, occupants):
        raise UnluckyError("cuckoo hashing")
    return occupants


@allocating_kernel
def _insert_all(positions: Array, occupants: Rows) -> bool:
    frontier = np.empty(len(occupants), np.int64)
    came_from = np.empty(len(occupants), np.int64)
    seen_by = np.full(len(occupants), -1, np.int64)
    for item in range(len(positions)):
        # Breadth first, from the item's own bins through their occupants' other bins.
        mover, source, free = item, -1, -1
        visited = queued = 0
        while free < 0:
            for side in range(3):
                target = positions[mover, side]
                if seen_by[target] != item:
                    seen_by[target], came_from[target] = item, source
                    if occupants[target] == EMPTY:
                        free = target
                        break
                    frontier[queued] = target
                    queued += 1
            if free < 0:
                if visited == queued:
                    return False
                source = frontier[visited]
                mover = occupants[source]
                visited += 1
        while came_from[free] >= 0:
            occupants[free] = occupants[came_from[free]]
            free = came_from[free]
        occupants[free] = item
    return True
