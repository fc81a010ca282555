"""Circuit-PSI (Pinkas et al., ePrint 2019/241) for many pairs of sets at once.

Each party enters `sets` sets of `capacity` items; all of a party's items are distinct. The
receiver cuckoo-hashes each of its sets into a table. The sender draws a random tag per bin and
programs it, in one OPPRF, for every item of its own that could be in that bin. Each party ends
with a tag per bin, and the two are equal exactly where the receiver's item is in the sender's
set. Alone, either list is random: the equality test is left to a circuit.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Blocks, Rows, ceil_div
from pdi.crypto import cuckoo, oprf, prg
from pdi.crypto.parameters import bits_to_count, cuckoo_bins
from pdi.crypto.positions import distinct_positions
from pdi.crypto.session import Session


@dataclass(frozen=True)
class Tags:
    tags: Blocks
    """Shaped (sets x bins, 2)."""
    bits: int


class _Tables:
    def __init__(self, session: Session, sets: int, capacity: int) -> None:
        self.bins = cuckoo_bins(capacity, session.failure_bits() + bits_to_count(sets))
        self.all_bins = sets * self.bins
        self.tag_bytes = ceil_div(session.failure_bits() + bits_to_count(self.all_bins), 8)
        self._position_hash = session.fresh_hash("cuckoo positions")
        self._key_hash = session.fresh_hash("cuckoo keys")

    def positions(self, items: Blocks) -> Array:
        """Return each item's three bins, numbered through all the tables."""
        sets, capacity, _ = items.shape
        randomness = self._position_hash.expand(items.reshape(-1, 2), 3)
        positions = distinct_positions(randomness, self.bins)
        positions += np.repeat(np.arange(sets, dtype=np.int32) * self.bins, capacity)[:, None]
        return positions

    def keys(self, items: Blocks, bins: Array) -> Blocks:
        """An item has another key in each bin, or the receiver could read all three tags."""
        tweaks = np.zeros_like(items)
        tweaks[:, 0] = bins
        return self._key_hash.tweaked(items, tweaks)


def circuit_psi_sender(session: Session, items: Blocks) -> Tags:
    """`items` is shaped (sets, capacity, 2)."""
    tables = _Tables(session, *items.shape[:2])
    bins = tables.positions(items).reshape(-1)
    keys = tables.keys(np.repeat(items.reshape(-1, 2), 3, axis=0), bins)
    tags = oprf.shortened(prg.random_blocks(tables.all_bins), tables.tag_bytes)
    values = np.take(tags, bins, axis=0)
    oprf.opprf_sender(session, keys, values, receiver_keys=tables.all_bins, size=tables.tag_bytes)
    return Tags(tags, 8 * tables.tag_bytes)


def circuit_psi_receiver(session: Session, items: Blocks) -> tuple[Tags, Rows]:
    """Also return which item of its set is in each bin, (sets, bins), or cuckoo.EMPTY."""
    sets, capacity, _ = items.shape
    tables = _Tables(session, sets, capacity)
    occupants = cuckoo.place(tables.positions(items), tables.all_bins)
    taken = occupants != cuckoo.EMPTY
    binned = prg.random_blocks(tables.all_bins)
    binned[taken] = items.reshape(-1, 2)[occupants[taken]]
    keys = tables.keys(binned, np.arange(tables.all_bins))
    tags = oprf.opprf_receiver(
        session, keys, sender_keys=3 * sets * capacity, size=tables.tag_bytes
    )
    occupants[taken] %= capacity
    return Tags(tags, 8 * tables.tag_bytes), occupants.reshape(sets, tables.bins)
