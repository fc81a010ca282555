"""Which records Bob asks about, and Alice's bits for them. A *lane* is one query.

Openly, Bob lists the records, and Alice computes her bits for those. With `--hide-query` he
sends only a padded count: she computes her bits for every shared record, and he looks his up into
XOR shares. The lanes without a record are then padding.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows, Words, ceil_div, chunks
from pdi.crypto.primitives import bits
from pdi.crypto.sharing import lookup
from pdi.crypto.sharing.inner_products import BitsOf
from pdi.errors import InputError, PeerError
from pdi.protocols import wire
from pdi.protocols.answers import padded
from pdi.protocols.party import Party

PADDING = -1
ALL = slice(None)
_MAX_GAPS = 1 << 25
_LARGEST_GROUP = 256
"""A group is worked on whole, so this bounds the memory that repeating a record can take."""
_MAX_HIDDEN_BITS = 1 << 33
_BITS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Lanes:
    gaps: Rows
    """Per lane, which of Bob's gaps it is, or PADDING. Alice knows only how many there are."""
    groups: Rows
    """Per lane, ascending. Both know that Alice's bits are the same within a group."""
    bits: BitsOf | None
    """This party's XOR shares of Alice's bits. Bob has none unless the queries are hidden."""
    hidden: bool = False

    def part(self, lanes: slice) -> "Lanes":
        own = self.bits
        shifted = own and (lambda some, columns: own(some + lanes.start, columns))
        return Lanes(self.gaps[lanes], self.groups[lanes], shifted, self.hidden)

    def all_bits(self, width: int) -> Mask:
        count = len(self.gaps)
        return self.bits(np.arange(count), ALL) if self.bits else np.zeros((count, width), bool)


def known_to_both(records: Rows, bits_of: BitsOf | None) -> Lanes:
    """`bits_of` takes positions among the shared records."""
    lanes = np.arange(len(records))
    groups = np.cumsum((np.diff(records, prepend=-1) != 0) | (lanes % _LARGEST_GROUP == 0))
    own = bits_of and (lambda some, columns: bits_of(records[some], columns))
    return Lanes(lanes, groups, own)


def of_marks(marks: Mask | None, count: int) -> Lanes:
    """Return lanes for marks, or shares of them, that are at hand."""
    own = None if marks is None else lambda lanes, columns: marks[lanes, columns]
    return known_to_both(np.arange(count), own)


def alice(party: Party, shared: int, width: int, bits_of: BitsOf) -> Lanes:
    hiding = party.options.hide_query
    with wire.understanding("a number of gaps"):
        most = (
            min(padded(shared), _MAX_HIDDEN_BITS // width)
            if hiding
            else min(shared << 14, _MAX_GAPS)
        )
        count = wire.whole(party.channel.receive_json(), 1, most)
    party.hook.charge(count)
    if not hiding:
        records = party.channel.receive((count,), np.uint32).astype(np.int64)
        if records.max() >= shared:
            raise PeerError("the peer asked about a record that is not shared")
        return known_to_both(records, bits_of)

    def table(part: slice) -> Words:
        records = np.arange(part.start, part.stop)
        pieces = chunks(len(records), _BITS_AT_ONCE // width)
        return np.concatenate([bits.pack_flags(bits_of(records[p], ALL)) for p in pieces])

    return _hidden(
        lookup.sender(party.session, _layout(shared, count, width), table),
        width,
        np.empty(0, np.int64),
    )


def bob(party: Party, shared: int, width: int, records: Rows) -> Lanes:
    """When they are to be hidden, no record may come twice."""
    if len(records) > _MAX_GAPS:
        raise InputError(f"one job can fill {_MAX_GAPS:,} gaps; name fewer columns with --column")
    if not party.options.hide_query:
        party.channel.send_json(len(records))
        party.channel.send(records.astype(np.uint32))
        return known_to_both(records, None)
    if (count := padded(len(records))) > (most := _MAX_HIDDEN_BITS // width):
        raise InputError(
            f"--hide-query can hide {most:,} gaps a column on this table, not {count:,}"
        )
    party.channel.send_json(count)
    shares, lanes = lookup.receiver(party.session, _layout(shared, count, width), records)
    return _hidden(shares, width, lanes)


def _layout(shared: int, queries: int, width: int) -> lookup.Layout:
    return lookup.Layout(shared, queries, bits.word_widths(width), xor=True)


def _hidden(shares: Words, width: int, asked: Rows) -> Lanes:
    def own(lanes: Rows, columns: slice) -> Mask:
        start, stop, _ = columns.indices(width)
        words = shares[lanes, start // 64 : ceil_div(stop, 64)]
        return bits.unpack_flags(words, stop - start // 64 * 64)[:, start % 64 :]

    gaps = np.full(len(shares), PADDING)
    gaps[asked] = np.arange(len(asked))
    return Lanes(gaps, np.arange(len(shares)), own, hidden=True)
