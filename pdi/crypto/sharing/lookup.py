"""Private lookup: secret shares of the entries that the receiver wants from the sender's table.

The sender learns only a public bound on the number of queries, and the receiver learns nothing.
Both get one row of shares, a *lane*, for each query that the bound allows. In a lane that no query
uses, the shares add up to a random value. Traffic grows with entries + queries.

The receiver cuckoo-hashes the distinct entries that it wants. Each bin has an oblivious PRF, F(e) =
H(k + e * delta), and one VOLE lets the receiver evaluate it at its own entry alone. The sender
draws a random share per bin. It sends every entry three times, once for each bin that the entry
could be in, minus that bin's share and masked by that bin's PRF; these messages are the *hints*.
The entries' indices are public, so this OPPRF needs no key-value store. Compaction then drops the
spare bins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Blocks, Rows, Words, ceil_div, chunks
from pdi.crypto.primitives import bits, gf128, prg
from pdi.crypto.primitives.hashing import as_blocks, pads
from pdi.crypto.psi import cuckoo, oprf
from pdi.crypto.session import Session
from pdi.crypto.sharing.compaction import compacted

WORDS_PER_HINT = 1 << 16
HINTS_AHEAD = 64
"""How many hints may be unacknowledged, so that a slow link does not fill the sender's memory."""


@dataclass(frozen=True)
class Layout:
    entries: int
    queries: int
    widths: Sequence[int]
    """The width in bits of each of an entry's fields."""
    xor: bool = False
    """Whether the shares are XOR shares, and not additive."""
    compact: bool = True
    """If not, every bin is a lane. That is cheaper where little is done with each."""

    @property
    def entry_bytes(self) -> int:
        return ceil_div(sum(self.widths), 8)

    @property
    def hints(self) -> list[slice]:
        return chunks(self.entries, WORDS_PER_HINT // (len(self.widths) + 2))

    @property
    def additive(self) -> Sequence[int] | None:
        return None if self.xor else self.widths


def sender(session: Session, layout: Layout, table: Callable[[slice], Words]) -> Words:
    """Return shares, (lanes, fields). `table` gives some entries, (entries, fields)."""
    tables, delta = cuckoo.CuckooTables(session, 1, layout.queries), session.vole_sender.delta
    shares = prg.random_words(tables.bins, len(layout.widths))
    (keys,) = session.vole_sender.take(tables.bins)
    keys ^= gf128.scale(session.channel.receive(keys.shape), delta)
    for number, part in enumerate(layout.hints):
        if number >= HINTS_AHEAD:
            session.channel.receive_bytes(0)
        items = as_blocks(np.arange(part.start, part.stop))
        bins = tables.positions(items[None]).reshape(-1)
        entries, own = np.repeat(table(part), 3, axis=0), shares.take(bins, axis=0)
        others = bits.pack(entries ^ own if layout.xor else entries - own, layout.widths)
        secrets = keys.take(bins, axis=0) ^ np.repeat(gf128.scale(items, delta), 3, axis=0)
        others ^= pads(session.keys, others.shape[1], secrets)[0]
        session.channel.send(oprf.leading_bytes(others, layout.entry_bytes))
    if not layout.compact:
        return shares
    return compacted(session, shares, layout.queries, layout.additive)


def receiver(session: Session, layout: Layout, wanted: Rows) -> tuple[Words, Rows]:
    """Return shares, and the lane of each wanted entry."""
    tables, items = cuckoo.CuckooTables(session, 1, layout.queries), as_blocks(wanted)
    positions = tables.positions(items[None])
    by_occupant = np.argsort(cuckoo.place(positions, tables.bins))
    bins = by_occupant[tables.bins - len(wanted) :]
    queries = prg.random_blocks(tables.bins)
    queries[bins] = items
    masks, secrets = session.vole_receiver.take(tables.bins)
    session.channel.send(queries ^ masks)

    rows = 3 * wanted + (positions == bins[:, None]).argmax(axis=1)
    order = np.argsort(rows)
    shares = np.zeros((tables.bins, len(layout.widths)), np.uint64)
    shares[bins[order]] = _decoded(session, layout, rows[order], secrets[bins[order]])
    if not layout.compact:
        return shares, bins
    kept = np.sort(by_occupant[tables.bins - layout.queries :])
    return compacted(session, shares, kept, layout.additive), np.searchsorted(kept, bins)


def _decoded(session: Session, layout: Layout, rows: Rows, secrets: Blocks) -> Words:
    """Receive the hints, and unmask the given ascending `rows` of them. Unmasking waits until the
    last hint has arrived, so that the timing of the acknowledgements says little about the rows."""
    spans, taken = [slice(3 * part.start, 3 * part.stop) for part in layout.hints], []
    owns = [slice(*np.searchsorted(rows, (span.start, span.stop))) for span in spans]
    for number, (span, own) in enumerate(zip(spans, owns, strict=True)):
        hint = session.channel.receive((span.stop - span.start, layout.entry_bytes), np.uint8)
        if number + HINTS_AHEAD < len(spans):
            session.channel.send(b"")
        taken.append(hint[rows[own] - span.start])
    packed, words = oprf.as_words(np.concatenate(taken)), ceil_div(layout.entry_bytes, 8)
    for span, own in zip(spans, owns, strict=True):
        places, total = rows[own] - span.start, span.stop - span.start
        packed[own] ^= pads(session.keys, words, secrets[own], rows=places, total=total)[0]
    return bits.unpack(packed, layout.widths)
