"""Telling Alice which records have gaps, or hiding that from her.

For each gap, Alice needs her *match bits*: which shared records match the gap's record on her
columns. Normally Bob lists the records, and she computes the bits for those. With `--hide-query` he
sends only a padded number of gaps. She computes the bits of every shared record, and he looks up
his records obliviously, which leaves both with XOR shares of their bits.

Later steps work on *lanes*, one for each gap. With `--hide-query` some lanes are padding.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows, Words, ceil_div, chunks
from pdi.crypto.primitives import bits
from pdi.crypto.sharing import lookup
from pdi.errors import InputError, PeerError
from pdi.protocols import wire
from pdi.protocols.answers import padded
from pdi.protocols.party import Party
from pdi.rules.radius.vertical.inner_products import BitsOf

PADDING = -1
ALL = slice(None)
_MAX_GAPS = 1 << 25
_LARGEST_GROUP = 256
"""A group of lanes is held in memory at once, so Bob must not be able to make one too large."""
_MAX_HIDDEN_BITS = 1 << 33
_BITS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Lanes:
    gaps: Rows
    """For each lane, which of Bob's gaps it is, or PADDING. Alice knows only the length."""
    groups: Rows
    """Each lane's group, ascending. A group's lanes are of one record, and so can share OTs."""
    bits: BitsOf | None
    """This party's XOR shares of Alice's bits. Bob has none unless the queries are hidden."""
    hidden: bool = False

    def part(self, lanes: slice) -> "Lanes":
        own = self.bits
        shifted = own and (lambda some, columns: own(some + lanes.start, columns))
        return Lanes(self.gaps[lanes], self.groups[lanes], shifted, self.hidden)

    def all_bits(self, width: int) -> Mask:
        """Return this party's shares of all `width` match bits in every lane."""
        count = len(self.gaps)
        return self.bits(np.arange(count), ALL) if self.bits else np.zeros((count, width), bool)


def known_to_both(records: Rows, bits_of: BitsOf | None) -> Lanes:
    """Return a lane for each of `records`, which are positions among the shared records."""
    lanes = np.arange(len(records))
    groups = np.cumsum((np.diff(records, prepend=-1) != 0) | (lanes % _LARGEST_GROUP == 0))
    own = bits_of and (lambda some, columns: bits_of(records[some], columns))
    return Lanes(lanes, groups, own)


def of_matches(matches: Mask | None, count: int) -> Lanes:
    """Return `count` lanes for match bits that are already computed. Bob passes None."""
    own = None if matches is None else lambda lanes, columns: matches[lanes, columns]
    return known_to_both(np.arange(count), own)


def alice(party: Party, shared: int, width: int, bits_of: BitsOf) -> Lanes:
    """Receive Bob's query, and charge the policy for it.

    There are `shared` records, and `bits_of` computes any of their `width` match bits.
    """
    hiding = party.options.hide_query
    with wire.understanding("a number of gaps"):
        limit = (
            min(padded(shared), _MAX_HIDDEN_BITS // width)
            if hiding
            else min(shared << 14, _MAX_GAPS)
        )
        count = wire.whole(party.channel.receive_json(), 1, limit)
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
    """Ask about some of the `shared` records. With `--hide-query`, no record may come twice."""
    if len(records) > _MAX_GAPS:
        raise InputError(f"one job can fill {_MAX_GAPS:,} gaps; name fewer columns with --column")
    if not party.options.hide_query:
        party.channel.send_json(len(records))
        party.channel.send(records.astype(np.uint32))
        return known_to_both(records, None)
    if (count := padded(len(records))) > (limit := _MAX_HIDDEN_BITS // width):
        raise InputError(
            f"--hide-query can hide {limit:,} gaps a column on this table, not {count:,}"
        )
    party.channel.send_json(count)
    shares, lanes = lookup.receiver(party.session, _layout(shared, count, width), records)
    return _hidden(shares, width, lanes)


def _layout(shared: int, queries: int, width: int) -> lookup.Layout:
    return lookup.Layout(shared, queries, bits.word_widths(width), xor=True)


def _hidden(shares: Words, width: int, asked: Rows) -> Lanes:
    """Return lanes for the shares that a lookup gave. Bob's `asked` has the lane of each gap."""

    def own(lanes: Rows, columns: slice) -> Mask:
        start, stop, _ = columns.indices(width)
        words = shares[lanes, start // 64 : ceil_div(stop, 64)]
        return bits.unpack_flags(words, stop - start // 64 * 64)[:, start % 64 :]

    gaps = np.full(len(shares), PADDING)
    gaps[asked] = np.arange(len(asked))
    return Lanes(gaps, np.arange(len(shares)), own, hidden=True)
