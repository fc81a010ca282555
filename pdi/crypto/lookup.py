"""Reading entries of the sender's table into shares, at a cost of entries + queries.

The receiver cuckoo-hashes the distinct entries that it wants. The sender draws its share per bin,
and programs every entry, minus that share, into each of the entry's three bins in one OPPRF.
The sender learns the public bound on the queries, and the receiver nothing. Both get a share per
bin; those of an empty bin add up to noise. It costs about 3.8 entries' worth of bytes per entry.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Blocks, Rows, Words, ceil_div, chunks
from pdi.crypto import bits, cuckoo, oprf, prg
from pdi.crypto.session import Session

WORDS_PER_HINT = 1 << 19


@dataclass(frozen=True)
class Layout:
    entries: int
    queries: int
    widths: Sequence[int]
    """Of an entry's fields."""
    xor: bool = False
    """Whether the shares are XOR shares, and not additive."""

    @property
    def entry_bytes(self) -> int:
        return ceil_div(sum(self.widths), 8)

    @property
    def hints(self) -> list[slice]:
        return chunks(self.entries, WORDS_PER_HINT // (len(self.widths) + 2))


def sender(session: Session, layout: Layout, table: Callable[[slice], Words]) -> Words:
    """Return shares, (bins, fields). `table` gives some entries, (entries, fields)."""
    tables = cuckoo.Tables(session, 1, layout.queries)
    shares = prg.random_words(tables.bins, len(layout.widths))
    function = oprf.Sender(session, receiver_keys=tables.bins)
    for part in layout.hints:
        keys, bins = tables.candidates(_items(np.arange(part.start, part.stop)))
        entries, own = np.repeat(table(part), 3, axis=0), shares.take(bins, axis=0)
        others = entries ^ own if layout.xor else entries - own
        function.program(keys, bits.pack(others, layout.widths), layout.entry_bytes)
    return shares


def receiver(session: Session, layout: Layout, wanted: Rows) -> tuple[Words, Rows]:
    """Return shares, and the bin of each wanted entry."""
    tables = cuckoo.Tables(session, 1, layout.queries)
    keys, occupants = tables.fill(_items(wanted))
    bins = np.argsort(occupants)[tables.bins - len(wanted) :]
    function = oprf.Receiver(session, keys)
    shares = np.zeros((tables.bins, len(layout.widths)), np.uint64)
    for part in layout.hints:
        which = bins[(part.start <= wanted) & (wanted < part.stop)]
        programmed = 3 * (part.stop - part.start)
        packed = function.programmed(sender_keys=programmed, size=layout.entry_bytes, which=which)
        shares[which] = bits.unpack(packed, layout.widths)
    return shares, bins


def _items(entries: Rows) -> Blocks:
    return np.stack((entries, np.zeros_like(entries)), axis=-1).astype(np.uint64)[None]
