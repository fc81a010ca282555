"""Circuit-PSI (Pinkas et al., ePrint 2019/241) for many pairs of sets at once.

Each party enters `sets` sets of one size; all of a party's items are distinct. The
receiver cuckoo-hashes each of its sets into a table. The sender draws a random tag per bin and
programs it, in one OPPRF, for every item of its own that could be in that bin. Each party ends
with a tag per bin, and the two are equal exactly where the receiver's item is in the sender's
set. Alone, either list is random: the equality test is left to a circuit.

The sender may attach a *payload* to each item. It is programmed beside the tag, under a pad that
belongs to the bin, so the two parties end with XOR shares of it wherever the tags are equal.

The OPPRF is binned, since two items queried in one bin would show by equal tags that the sender has
both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Blocks, Rows, Words, ceil_div, chunks
from pdi.crypto.parameters import bits_to_count
from pdi.crypto.primitives import prg
from pdi.crypto.psi import cuckoo, oprf
from pdi.crypto.session import Session

_KEYS_AT_ONCE = 1 << 14

Payloads = Callable[[Rows, Array], Words]
"""Takes some items' numbers and a bin for each, and returns their payloads, (items, words)."""


@dataclass(frozen=True)
class Tags:
    tags: Words
    """Shaped (sets x bins, words)."""
    bits: int
    payloads: Words
    """This party's XOR shares, shaped (sets x bins, words)."""


class CircuitPsi:
    """The public layout. Both parties construct it, and then each calls its own method, once."""

    def __init__(self, session: Session, sets: int, capacity: int, payload_bits: int = 0) -> None:
        """`capacity` is the size of each of the receiver's sets."""
        self._session = session
        self._tables = cuckoo.CuckooTables(session, sets, capacity)
        self.bins = self._tables.all_bins
        self._tag_bytes = ceil_div(session.failure_bits() + bits_to_count(self.bins), 8)
        self._payload_bytes = ceil_div(payload_bits, 8)

    def send(self, items: Blocks, payloads: Payloads | None = None) -> Tags:
        """`items` is shaped (sets, any number, 2)."""
        keys, bins = self._tables.candidates(items)
        size = self._tag_bytes + self._payload_bytes
        own = prg.random_words(self.bins, ceil_div(size, 8))
        values = own.take(bins, 0)
        if payloads:
            attached = values.view(np.uint8)[:, self._tag_bytes : size]
            for part in chunks(len(keys), _KEYS_AT_ONCE):
                plain = payloads(np.arange(part.start, part.stop) // 3, bins[part])
                attached[part] ^= oprf.leading_bytes(plain, self._payload_bytes)
        function = oprf.Sender(self._session, receiver_keys=self.bins, binned=True)
        function.program(keys, values, size, bins)
        return self._split(own)

    def receive(self, items: Blocks, sender_capacity: int) -> tuple[Tags, Rows]:
        """`items` is shaped (sets, capacity, 2). Return the tags and, shaped (sets, bins), the
        index within its set of the item in each bin, or cuckoo.EMPTY."""
        sets, capacity, _ = items.shape
        keys, occupants = self._tables.fill(items)
        values = oprf.Receiver(self._session, keys, binned=True).programmed(
            sender_keys=3 * sets * sender_capacity, size=self._tag_bytes + self._payload_bytes
        )
        occupants[occupants != cuckoo.EMPTY] %= capacity
        return self._split(values), occupants.reshape(sets, -1)

    def _split(self, values: Words) -> Tags:
        payloads = values.view(np.uint8)[:, self._tag_bytes :][:, : self._payload_bytes]
        tags = oprf.shortened(values, self._tag_bytes)
        return Tags(tags, 8 * self._tag_bytes, oprf.as_words(payloads))
