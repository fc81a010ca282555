"""One target column as both parties compute on it, and the way from tallies to Bob's texts.

The parties exchange its decimals and size classes, and no value or label. A label is a hash in
the arithmetic; Bob fetches the text of one that he was given and does not have by OPPRF.
"""

import copy
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Blocks, Mask, Words, chunks, size_class
from pdi.config.choices import Strategy
from pdi.crypto.primitives import prg
from pdi.crypto.psi import oprf
from pdi.crypto.session import BOB
from pdi.crypto.sharing import products
from pdi.errors import InputError, PeerError
from pdi.models import pooling
from pdi.models.pooling import LABEL_LIMBS, Form, Tokens
from pdi.models.tallies import MAX_BALLOT_PLACES, Shape, ballot_places, count_bits_for
from pdi.models.values import DIGITS_BY_LIMBS, LIMB_BITS
from pdi.protocols import aggregate, programs, wire
from pdi.protocols import columns as schema
from pdi.protocols.columns import agreed_decimals
from pdi.protocols.party import Party
from pdi.tables.read import MAX_ROWS
from pdi.tables.table import Column, Kind

_MAX_DICTIONARY_BYTES = 1 << 28
_FIELDS_AT_ONCE = 1 << 22


class PooledColumn:
    """Both parties make one, and then call the same methods."""

    def __init__(self, party: Party, column: Column, kind: Kind, strategy: Strategy) -> None:
        self.party, self.column = party, column
        if kind is Kind.TEXT:
            self.form = Form(kind, 0, LABEL_LIMBS[strategy])
        else:
            decimals = agreed_decimals(party, column)
            needed = [pooling.needed_limbs(column, decimals)]
            self.form = Form(kind, decimals, *schema.larger(party, needed, [max(DIGITS_BY_LIMBS)]))
        self.tokens = Tokens(column, self.form)
        self.limb_widths = [LIMB_BITS] * self.form.limbs
        rows = party.agreed.alice_rows + party.agreed.bob_rows
        count_bits = count_bits_for(rows, party.options.min_neighbours)
        size = own_size = self.form.limbs
        if strategy is Strategy.MODE:
            size, own_size = self._ballots()
        self.shape = Shape(strategy, size, count_bits)
        """Of Alice's tallies."""
        self.bob_shape = Shape(strategy, own_size, count_bits)
        self.values = self.tokens.limbs[self.tokens.levels]
        """This party's, per row, as `Shape.terms` takes them."""
        if strategy is Strategy.MODE:
            self.values = self.tokens.levels[:, None]
            self._same = self._equal_places()
        if kind is Kind.TEXT:
            self._dictionary = self._dictionary_size()

    def at(self, worker: Party) -> "PooledColumn":
        pool = copy.copy(self)
        pool.party = worker
        return pool

    def _ballots(self) -> list[int]:
        """Each party has its own. Alice's has a spare last place, for Bob's best value."""
        levels = len(self.tokens.texts)
        own = ballot_places(self.column.name, levels)
        sizes = [0, max(own, 4)] if self.party.is_bob else [size_class(levels + 1, 4), 0]
        sizes = schema.larger(self.party, sizes, [2 * MAX_BALLOT_PLACES] * 2)
        with wire.understanding("a ballot"):
            wire.require(all(size == size_class(size, 4) for size in sizes))
        return sizes

    def _dictionary_size(self) -> list[int]:
        """Return how many labels Alice may have, and how many bytes each."""
        labels = [] if self.party.is_bob else list(self.tokens.texts.values())
        longest = max((len(label.encode()) for label in labels), default=0)
        own = [size_class(len(labels), 16), size_class(longest, 32)]
        count, size = schema.larger(self.party, own, [2 * MAX_ROWS, _MAX_DICTIONARY_BYTES])
        if count * size > _MAX_DICTIONARY_BYTES:
            raise InputError(f"column {self.column.name!r} has too much text at Alice to draw from")
        return [count, size]

    def answers(self, hers: Words, own: Words, wanted: Mask | None) -> list[int | None]:
        """Take shares of Alice's tallies and Bob's own tallies, and give him the tokens.

        `wanted` says which lanes are no padding, if some may be.
        """
        party, shape = self.party, self.shape
        party.meter.switch("answers")
        tallies = hers + (own if shape.strategy is Strategy.MEAN else self._on_her_ballot(own))
        tallies = self.withheld(shape.counts(hers), tallies, shape.widths, wanted)
        if shape.strategy is Strategy.MEAN:
            return aggregate.means(party, shape, tallies)
        labels = np.zeros((len(own), shape.size, self.form.limbs), np.uint64)
        if party.is_bob:
            labels[:, -1] = self._limbs(self.bob_shape.size)[own.argmax(axis=1)]
        else:
            labels[:] = self._limbs(shape.size)
        winners = aggregate.winners(party, tallies, shape.count_bits, labels, self.limb_widths)
        return [None if label is None else label >> 1 for label in winners]

    def opened(self, drawn: Words) -> list[int | None]:
        """Give Bob the tokens that were drawn, from shares of their limbs."""
        limbs = self.party.open_to_bob(drawn, LIMB_BITS).astype("<u4")
        numbers = (int.from_bytes(row.tobytes(), "little") for row in limbs if self.party.is_bob)
        return [number >> 1 if number else None for number in numbers]

    def withheld(
        self, counts: Words, shares: Words, widths: Sequence[int], wanted: Mask | None
    ) -> Words:
        shares = aggregate.if_enough(self.party, counts, self.shape.count_bits, shares, widths)
        return shares if wanted is None else aggregate.if_wanted(self.party, wanted, shares, widths)

    def texts(self, tokens: Sequence[int | None], gaps: int) -> list[str | None]:
        """Alice has no tokens. There are no more than `gaps`."""
        known = {} if self.shape.strategy is Strategy.MEAN else self.tokens.texts
        foreign = sorted({token for token in tokens if token is not None} - known.keys())
        if self.form.kind is Kind.TEXT:
            found = self._fetched(foreign, gaps)
        else:
            found = [self.form.text(self.column, token) for token in foreign]
        fetched = dict(zip(foreign, found, strict=True))
        return [None if token is None else known.get(token) or fetched[token] for token in tokens]

    def _on_her_ballot(self, own: Words) -> Words:
        """Return shares of Bob's count for each of Alice's values, and for his best one.

        A value that only he has can win only if it is his best.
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

    def _equal_places(self) -> Mask:
        """Return XOR shares of whether each place of hers holds the value of each of his."""
        hers, his = self.shape.size, self.bob_shape.size
        if self.party.is_bob:
            return equal(self.party, np.tile(self._limbs(his), (hers, 1)), self.limb_widths)
        return equal(self.party, np.repeat(self._limbs(hers), his, axis=0), self.limb_widths)

    def _limbs(self, places: int) -> Words:
        """An unused place has zero, which is no value's."""
        used = self.tokens.limbs[: len(self.tokens.texts)].astype(np.uint64)
        return np.pad(used, ((0, places - len(used)), (0, 0)))

    def _fetched(self, tokens: Sequence[int], gaps: int) -> list[str]:
        session, (count, size) = self.party.session, self._dictionary
        if not self.party.is_bob:
            values = np.zeros((count, size), np.uint8)
            labels = np.array([label.encode() for label in self.tokens.texts.values()], f"S{size}")
            values[: len(labels)] = labels.view(np.uint8).reshape(-1, size)
            function = oprf.Sender(session, receiver_keys=min(gaps, count))
            function.program(_keys(list(self.tokens.texts), count), oprf.as_words(values), size)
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
    program = programs.match(sum(widths), [1])
    if not party.is_bob:
        return np.asarray(party.engine.run(program, own, widths)[:, 0] & 1, bool)
    shares = prg.random_bits(len(own))
    party.engine.run(program, np.column_stack((own, shares, np.ones_like(shares))), [*widths, 1, 1])
    return shares.view(bool)


def _keys(tokens: Sequence[int], count: int) -> Blocks:
    keys = prg.random_blocks(count)
    data = b"".join(token.to_bytes(16, "little") for token in tokens)
    keys[: len(tokens)] = np.frombuffer(data, np.uint64).reshape(-1, 2)
    return keys
