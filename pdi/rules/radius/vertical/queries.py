"""Telling Alice which records have gaps, or hiding that from her.

For each gap, Alice needs her *match bits*: which shared records match the gap's record on her
columns. Normally Bob lists the records, and she computes the bits for those. With `--hide-query` he
sends only a padded number of gaps. She computes the bits of every shared record, and he looks up
his records obliviously, which leaves both with XOR shares of their bits.

Later steps work on *lanes*, one for each gap, and on *donors*: the shared records in their common
order, and then Bob's other rows. With `--hide-query` some lanes are padding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words, ceil_div, chunks
from pdi.config.choices import Strategy
from pdi.crypto.primitives import bits
from pdi.crypto.sharing import lookup
from pdi.errors import InputError, PeerError
from pdi.protocols import wire
from pdi.protocols.answers import padded
from pdi.protocols.party import Party
from pdi.rules.radius.tallies import Shape

_MAX_GAPS = 1 << 25
_MAX_HIDDEN_BITS = 1 << 33
_BITS_AT_ONCE = 1 << 22

BitsOf = Callable[[Rows, slice], Mask]
"""Gives a bit for each of some lanes and some donors."""


def no_bits(lanes: Rows, donors: slice) -> Mask:
    return np.zeros((len(lanes), donors.stop - donors.start), bool)


@dataclass(frozen=True)
class Inputs:
    """One party's inputs for some gaps. Where only Bob has something, Alice has zeros."""

    shape: Shape
    hers: BitsOf
    """XOR shares of Alice's match bits. Bob's are zero unless the queries are hidden."""
    his: BitsOf
    """Whether the donor matches on Bob's columns, and has the value to be filled."""
    values: Array
    """Shaped (columns to fill, donors, limbs or 1)."""
    columns: Rows
    """Each lane's column."""

    @staticmethod
    def of_alice(shape: Shape, hers: BitsOf, lanes: int, donors: int) -> "Inputs":
        values = np.zeros(
            (1, donors, shape.size if shape.strategy is Strategy.MEAN else 1), np.uint32
        )
        return Inputs(shape, hers, no_bits, values, np.zeros(lanes, np.int64))

    def terms(self, lanes: Rows, donors: slice, pack: Callable[[Words], Words] = np.copy) -> Words:
        """Return (lanes, donors, fields), which are zero where Bob's bit is not set."""
        columns, which = np.unique(self.columns[lanes], return_inverse=True)
        terms = pack(self.shape.terms(np.array(True), self.values[columns, donors]))
        return (terms[which] if len(columns) > 1 else terms) * self.his(lanes, donors)[..., None]

    def neighbours(self, lanes: Rows, donors: slice, matches: Mask) -> list[Array]:
        """Return the values of the donors that match, for each lane."""
        pairs = zip(self.columns[lanes], matches, strict=True)
        return [self.values[column, donors][near] for column, near in pairs]


def alice(party: Party, shared: int, bits_of: BitsOf) -> tuple[int, BitsOf]:
    """Receive Bob's query, and charge the policy for it. Return the number of lanes and her bits.

    There are `shared` records, and `bits_of` says which of them match each other.
    """
    hiding = party.options.hide_query
    limit = min(padded(shared), _MAX_HIDDEN_BITS // shared) if hiding else _MAX_GAPS
    count = wire.receive(
        party.channel, wire.between(1, min(limit, shared << 14)), "a number of gaps"
    )
    party.hook.charge(count)
    if not hiding:
        records = party.channel.receive((count,), np.uint32).astype(np.int64)
        if records.max() >= shared:
            raise PeerError("the peer asked about a record that is not shared")
        return count, lambda lanes, donors: bits_of(records[lanes], donors)

    def table(part: slice) -> Words:
        records = np.arange(part.start, part.stop)
        pieces = (records[piece] for piece in chunks(len(records), _BITS_AT_ONCE // shared))
        return np.concatenate([bits.pack_flags(bits_of(own, slice(0, shared))) for own in pieces])

    return count, _unpacking(lookup.sender(party.session, _layout(shared, count), table))


def bob(party: Party, shared: int, records: Rows) -> tuple[int, BitsOf, Rows]:
    """Ask about some of the `shared` records. Also return the lane of each. With `--hide-query`,
    no record may come twice."""
    if len(records) > _MAX_GAPS:
        raise InputError(f"one job can fill {_MAX_GAPS:,} gaps; name fewer columns with --column")
    if not party.options.hide_query:
        party.channel.send_json(len(records))
        party.channel.send(records.astype(np.uint32))
        return len(records), no_bits, np.arange(len(records))
    if (count := padded(len(records))) > (limit := _MAX_HIDDEN_BITS // shared):
        raise InputError(
            f"--hide-query can hide {limit:,} gaps a column on this table, not {count:,}"
        )
    party.channel.send_json(count)
    shares, lanes = lookup.receiver(party.session, _layout(shared, count), records)
    return count, _unpacking(shares), lanes


def _layout(shared: int, queries: int) -> lookup.Layout:
    return lookup.Layout(shared, queries, bits.word_widths(shared), xor=True)


def _unpacking(shares: Words) -> BitsOf:
    def own(lanes: Rows, donors: slice) -> Mask:
        first = donors.start // 64
        words = shares[lanes, first : ceil_div(donors.stop, 64)]
        return bits.unpack_flags(words, donors.stop - 64 * first)[:, donors.start % 64 :]

    return own
