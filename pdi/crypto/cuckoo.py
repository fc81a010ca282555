"""Cuckoo hashing with three positions and no stash."""

import numpy as np

from pdi.arrays import Array, Rows
from pdi.errors import UnluckyError
from pdi.jit import kernel

EMPTY = -1


def place(positions: Array, bins: int) -> Rows:
    """Return the item in each bin, or EMPTY. The search is exhaustive, as the bound assumes."""
    occupants = np.full(bins, EMPTY, np.int64)
    if not _insert_all(positions, occupants):
        raise UnluckyError("cuckoo hashing")
    return occupants


@kernel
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
