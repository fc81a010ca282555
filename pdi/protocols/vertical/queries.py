"""Which records Bob asks about, and Alice's bits for them. A *lane* is one query.

Openly, Bob lists the records, and Alice computes her bits for those. With `--hide-query` he
sends only a padded count: she computes her bits for every shared record, and he looks his up into
XOR shares. The lanes are then the lookup's bins, and those without a record are padding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows, Words, chunks
from pdi.crypto import bits, lookup
from pdi.errors import InputError, PeerError
from pdi.protocols import wire
from pdi.protocols.book import padded
from pdi.protocols.party import Party

BitsOf = Callable[[Rows], Mask]
"""Alice's bits for some positions among the shared records, (records, width)."""
PADDING = -1
_MOST_GAPS = 1 << 25
_MOST_HIDDEN_BITS = 1 << 33
_BITS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Lanes:
    gaps: Rows
    """Per lane, which of Bob's gaps it is, or PADDING. Alice knows only how many there are."""
    bits: Callable[[slice], Mask]
    """This party's XOR shares of Alice's bits."""
    hidden: bool = False
    """If not, Bob's shares are zero."""


def known_to_both(records: Rows, width: int, bits_of: BitsOf | None) -> Lanes:
    def own(part: slice) -> Mask:
        return (
            bits_of(records[part])
            if bits_of
            else np.broadcast_to(False, (len(records[part]), width))
        )

    return Lanes(np.arange(len(records)), own)


def alice(party: Party, shared: int, width: int, bits_of: BitsOf) -> Lanes:
    hiding = party.options.hide_query
    with wire.understanding("a number of gaps"):
        most = (
            min(padded(shared), _MOST_HIDDEN_BITS // width)
            if hiding
            else min(shared << 14, _MOST_GAPS)
        )
        count = wire.whole(party.channel.receive_json(), 1, most)
    party.gate.charge(count)
    if not hiding:
        records = party.channel.receive((count,), np.uint32).astype(np.int64)
        if records.max() >= shared:
            raise PeerError("the peer asked about a record that is not shared")
        return known_to_both(records, width, bits_of)

    def table(part: slice) -> Words:
        records = np.arange(part.start, part.stop)
        pieces = chunks(len(records), _BITS_AT_ONCE // width)
        return np.concatenate([bits.pack_flags(bits_of(records[piece])) for piece in pieces])

    return _hidden(
        lookup.sender(party.session, _layout(shared, count, width), table),
        width,
        np.empty(0, np.int64),
    )


def bob(party: Party, shared: int, width: int, records: Rows) -> Lanes:
    """When they are to be hidden, no record may come twice."""
    if len(records) > _MOST_GAPS:
        raise InputError(f"one job can fill {_MOST_GAPS:,} gaps; name fewer columns with --column")
    if not party.options.hide_query:
        party.channel.send_json(len(records))
        party.channel.send(records.astype(np.uint32))
        return known_to_both(records, width, None)
    if (count := padded(len(records))) > (most := _MOST_HIDDEN_BITS // width):
        raise InputError(
            f"--hide-query can hide {most:,} gaps a column on this table, not {count:,}"
        )
    party.channel.send_json(count)
    shares, bins = lookup.receiver(party.session, _layout(shared, count, width), records)
    return _hidden(shares, width, bins)


def _layout(shared: int, queries: int, width: int) -> lookup.Layout:
    return lookup.Layout(shared, queries, bits.word_widths(width), xor=True)


def _hidden(shares: Words, width: int, bins: Rows) -> Lanes:
    gaps = np.full(len(shares), PADDING)
    gaps[bins] = np.arange(len(bins))
    return Lanes(gaps, lambda part: bits.unpack_flags(shares[part], width), hidden=True)
