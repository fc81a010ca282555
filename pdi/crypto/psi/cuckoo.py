"""Cuckoo hashing with three positions and no stash."""

import numpy as np

from pdi.arrays import Array, Blocks, Rows
from pdi.crypto.parameters import bits_to_count, cuckoo_bins
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import as_blocks
from pdi.crypto.psi.okvs import distinct_positions
from pdi.crypto.session import Session
from pdi.errors import UnluckyError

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
        return self._key_hash.expand(items, 2, as_blocks(bins))


def place(positions: Array, bins: int) -> Rows:
    """Return the item in each bin, or EMPTY. The search is exhaustive, as the bound assumes."""
    from scipy.sparse import csgraph, csr_array  # slow to import, and only a receiver needs it

    edges = np.ones(positions.size, bool), positions.ravel(), 3 * np.arange(len(positions) + 1)
    occupants = csgraph.maximum_bipartite_matching(csr_array(edges, (len(positions), bins)))
    if np.count_nonzero(occupants != EMPTY) < len(positions):
        raise UnluckyError("cuckoo hashing")
    return np.asarray(occupants, np.int64)
