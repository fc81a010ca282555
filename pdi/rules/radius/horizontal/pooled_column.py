"""A column to fill, in the form in which both parties compute on it.

In the arithmetic a value is a *token*: a number counted in the column's last decimal place, or the
hash of a label. The parties exchange only the decimals and some size classes, and no value or
label. If an answer is a label that only Alice has, Bob fetches its text by an OPPRF.

For a mode, each party has a *ballot*: a list of its distinct values, padded to a power of two. A
tally has one count for each place on the ballot.
"""

import copy
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Blocks, Mask, Words, chunks, size_class
from pdi.config.choices import Strategy
from pdi.crypto.primitives import prg
from pdi.crypto.psi import oprf
from pdi.crypto.session import BOB
from pdi.crypto.sharing import products
from pdi.errors import InputError, PeerError
from pdi.models import pooling
from pdi.models.pooling import LABEL_LIMBS, Form
from pdi.models.targets import MAX_BALLOT_PLACES, ballot_places
from pdi.models.values import DIGITS_BY_LIMBS, LIMB_BITS, as_limbs
from pdi.protocols import aggregate, conditional, wire
from pdi.protocols import columns as shared_columns
from pdi.protocols.columns import agreed_decimals
from pdi.protocols.party import Party
from pdi.rules.radius import sample
from pdi.rules.radius.tallies import Shape, count_bits_for
from pdi.tables.column import Value
from pdi.tables.sheet import MAX_ROWS
from pdi.tables.table import Column, Kind

_MAX_DICTIONARY_BYTES = 1 << 28
_FIELDS_AT_ONCE = 1 << 22


class PooledColumn:
    """Each party makes one, and both then call the same methods in the same order."""

    def __init__(self, party: Party, column: Column, kind: Kind, strategy: Strategy) -> None:
        self.party, self.column = party, column
        if kind is Kind.TEXT:
            self.form = Form(kind, 0, LABEL_LIMBS[strategy])
        else:
            decimals = agreed_decimals(party, column)
            needed = [pooling.needed_limbs(column, decimals)]
            (limbs,) = shared_columns.larger(party, needed, [max(DIGITS_BY_LIMBS)])
            self.form = Form(kind, decimals, limbs)
        tokens = np.array(self.form.tokens(column), object)
        distinct, firsts, levels = np.unique(tokens, return_index=True, return_inverse=True)
        self._own = dict(zip(distinct, np.array(column.values(), object)[firsts], strict=True))
        """This party's distinct values, by ascending token."""
        self.levels = np.append(levels, 0)[column.codes]
        """Each row's place among them, or zero for a gap."""
        self.limb_widths = [LIMB_BITS] * self.form.limbs
        rows = party.agreed.alice_rows + party.agreed.bob_rows
        count_bits = count_bits_for(rows, party.options.min_neighbours)
        size = own_size = self.form.limbs
        if strategy is Strategy.MODE:
            size, own_size = self._ballots()
        self.shape = Shape(strategy, size, count_bits)
        """The form of Alice's tallies. For a mode, Bob's may have another size."""
        self.bob_shape = Shape(strategy, own_size, count_bits)
        self.values: Array = self._limbs(len(self._own) + 1)[self.levels]
        """This party's value in each row, as `Shape.terms` takes it."""
        drawn = self.limb_widths if strategy is Strategy.SAMPLE else []
        self.entry_widths = [*self.shape.widths, *drawn]
        """An entry of a lookup is a tally or, for a sample, a count and a drawn value."""
        if strategy is Strategy.MODE:
            self.values = self.levels[:, None]
            self._same = equal(party, self._pairs_of_places(), self.limb_widths)
        if kind is Kind.TEXT:
            self._dictionary = self._dictionary_size()

    def at(self, worker: Party) -> "PooledColumn":
        """Return a copy that communicates through another worker."""
        pooled = copy.copy(self)
        pooled.party = worker
        return pooled

    def _ballots(self) -> list[int]:
        """Return the sizes of Alice's ballot and of Bob's. Her last place is kept for his mode."""
        levels = len(self._own)
        own = ballot_places(self.column.name, levels)
        sizes = [0, max(own, 4)] if self.party.is_bob else [size_class(levels + 1, 4), 0]
        sizes = shared_columns.larger(self.party, sizes, [2 * MAX_BALLOT_PLACES] * 2)
        with wire.understanding("a ballot"):
            wire.require(all(size == size_class(size, 4) for size in sizes))
        return sizes

    def _dictionary_size(self) -> list[int]:
        """Return how many labels Alice may have, and how many bytes each."""
        labels = [] if self.party.is_bob else self.column.written([*self._own.values()])
        longest = max((len(label.encode()) for label in labels), default=0)
        own = [size_class(len(labels), 16), size_class(longest, 32)]
        count, size = shared_columns.larger(self.party, own, [2 * MAX_ROWS, _MAX_DICTIONARY_BYTES])
        if count * size > _MAX_DICTIONARY_BYTES:
            raise InputError(f"column {self.column.name!r} has too much text at Alice to draw from")
        return [count, size]

    def answers(self, hers: Words, own: Words, wanted: Mask | None) -> list[int | None]:
        """Give Bob each lane's mean or mode, as a token.

        `hers` are shares of Alice's tallies, and `own` are Bob's tallies of his own rows. If some
        lanes may be padding, `wanted` says which are not.
        """
        party, shape = self.party, self.shape
        party.meter.switch("answers")
        tallies = hers + (own if shape.strategy is Strategy.MEAN else self._on_her_ballot(own))
        tallies = self._withheld(shape.counts(hers), tallies, shape.widths, wanted)
        if shape.strategy is Strategy.MEAN:
            return aggregate.means(party, tallies, shape.count_bits)
        labels = np.zeros((len(own), shape.size, self.form.limbs), np.uint64)
        if party.is_bob:
            labels[:, -1] = self._limbs(self.bob_shape.size)[own.argmax(axis=1)]
        else:
            labels[:] = self._limbs(shape.size)
        winners = aggregate.winners(party, tallies, shape.count_bits, labels, self.limb_widths)
        return [None if label is None else label >> 1 for label in winners]

    def drawn(
        self, counts: Words, weights: Array, values: Array, wanted: Mask | None
    ) -> list[int | None]:
        """Give Bob a token for each lane, by `sample.draw`. `counts` are of Alice's neighbours."""
        drawn = sample.draw(self.party, self.shape.count_bits, weights, values, LIMB_BITS)
        drawn = self._withheld(counts, drawn, self.limb_widths, wanted)
        return sample.opened(self.party, drawn, LIMB_BITS)

    def _withheld(
        self, counts: Words, shares: Words, widths: Sequence[int], wanted: Mask | None
    ) -> Words:
        """Zero the lanes that are padding, or that have too few neighbours at Alice."""
        shares = aggregate.if_enough(self.party, counts, self.shape.count_bits, shares, widths)
        return shares if wanted is None else aggregate.if_wanted(self.party, wanted, shares, widths)

    def fills(self, tokens: Sequence[int | None], gaps: int) -> list[Value | None]:
        """Return the values of Bob's `tokens`, of which there are at most `gaps`."""
        known = {} if self.shape.strategy is Strategy.MEAN else self._own
        foreign = sorted({token for token in tokens if token is not None} - known.keys())
        found: Sequence[Value]
        if self.form.kind is Kind.TEXT:
            found = self._fetched(foreign, gaps)
        else:
            found = [self.form.value(self.column, token) for token in foreign]
        values = known | dict(zip(foreign, found, strict=True))
        return [None if token is None else values[token] for token in tokens]

    def _on_her_ballot(self, own: Words) -> Words:
        """Move Bob's counts to the places of the same values on Alice's ballot, as shares.

        Of the values that only he has, none but his own mode can win. So her last place gets the
        count of his mode, and the others are dropped.
        """
        hers, his, bits = self.shape.size, self.bob_shape.size, self.shape.count_bits
        moved = np.empty((len(own), hers), np.uint64)
        for part in chunks(len(own), min(_FIELDS_AT_ONCE // (hers * his), 1024)):
            counts = np.tile(own[part].T, (hers, 1))
            shares = products.of_shares(
                self.party.session, self._same, counts, [bits] * counts.shape[1], [BOB]
            )
            moved[part] = shares.reshape(hers, his, -1).sum(axis=1).T
        moved[:, -1] += own.max(axis=1)
        return moved

    def _pairs_of_places(self) -> Words:
        """Return this party's token for each pair of places on the two ballots."""
        hers, his = self.shape.size, self.bob_shape.size
        own = (
            np.tile(np.arange(his), hers) if self.party.is_bob else np.repeat(np.arange(hers), his)
        )
        return self._limbs(max(hers, his))[own].astype(np.uint64)

    def _limbs(self, places: int) -> Array:
        """Return the token in each place. An unused place has zero, which is no token."""
        used = as_limbs(list(self._own), self.form.limbs)
        return np.pad(used, ((0, places - len(used)), (0, 0)))

    def _fetched(self, tokens: Sequence[int], gaps: int) -> list[str]:
        """Give Bob the labels that his `tokens` are hashes of. Alice does not learn which."""
        session, (count, size) = self.party.session, self._dictionary
        if not self.party.is_bob:
            values = np.zeros((count, size), np.uint8)
            labels = np.array([str(v).encode() for v in self._own.values()], f"S{size}")
            values[: len(labels)] = labels.view(np.uint8).reshape(-1, size)
            function = oprf.Sender(session, receiver_keys=min(gaps, count))
            function.program(_keys(list(self._own), count), oprf.as_words(values), size)
            return []
        if len(tokens) > count:
            raise PeerError("the peer's answers hold more labels than it announced")
        found = oprf.Receiver(session, _keys(tokens, min(gaps, count))).programmed(
            sender_keys=count, size=size
        )
        with wire.understanding("a label"):
            return [label.tobytes().rstrip(b"\0").decode() for label in found[: len(tokens)]]


def equal(party: Party, own: Words, widths: Sequence[int]) -> Mask:
    """Return XOR shares of whether the two parties' rows are equal."""
    ones = np.ones((len(own), 1), np.uint64)
    return np.asarray(conditional.if_equal(party, own, widths, ones, [1])[:, 0] & 1, bool)


def _keys(tokens: Sequence[int], count: int) -> Blocks:
    """Return the tokens as OPRF keys, padded to `count` with random ones."""
    keys = prg.random_blocks(count)
    data = b"".join(token.to_bytes(16, "little") for token in tokens)
    keys[: len(tokens)] = np.frombuffer(data, np.uint64).reshape(-1, 2)
    return keys
