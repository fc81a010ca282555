"""Circuit-PSI (Pinkas et al., ePrint 2019/241) for many pairs of sets at once.

Each party enters `sets` sets of `capacity` items; all of a party's items are distinct. The
receiver cuckoo-hashes each of its sets into a table. The sender draws a random tag per bin and
programs it, in one OPPRF, for every item of its own that could be in that bin. Each party ends
with a tag per bin, and the two are equal exactly where the receiver's item is in the sender's
set. Alone, either list is random: the equality test is left to a circuit.
"""

from dataclasses import dataclass

from pdi.arrays import Blocks, Rows, Words, ceil_div
from pdi.crypto.parameters import bits_to_count
from pdi.crypto.primitives import prg
from pdi.crypto.psi import cuckoo, oprf
from pdi.crypto.session import Session


@dataclass(frozen=True)
class Tags:
    tags: Words
    """Shaped (sets x bins, words)."""
    bits: int


def _tag_bytes(session: Session, tables: cuckoo.CuckooTables) -> int:
    return ceil_div(session.failure_bits() + bits_to_count(tables.all_bins), 8)


def circuit_psi_sender(session: Session, items: Blocks) -> Tags:
    """`items` is shaped (sets, capacity, 2)."""
    tables = cuckoo.CuckooTables(session, *items.shape[:2])
    size = _tag_bytes(session, tables)
    keys, bins = tables.candidates(items)
    tags = oprf.shortened(prg.random_blocks(tables.all_bins), size)
    oprf.Sender(session, receiver_keys=tables.all_bins).program(keys, tags.take(bins, 0), size)
    return Tags(tags, 8 * size)


def circuit_psi_receiver(session: Session, items: Blocks) -> tuple[Tags, Rows]:
    """Return the tags and, shaped (sets, bins), the index within its set of the item in each bin,
    or cuckoo.EMPTY."""
    sets, capacity, _ = items.shape
    tables = cuckoo.CuckooTables(session, sets, capacity)
    size = _tag_bytes(session, tables)
    keys, occupants = tables.fill(items)
    tags = oprf.Receiver(session, keys).programmed(sender_keys=3 * sets * capacity, size=size)
    occupants[occupants != cuckoo.EMPTY] %= capacity
    return Tags(tags, 8 * size), occupants.reshape(sets, tables.bins)
