"""The two steps of a linear model whose features are split between the parties by column.

To fit it, `opened_sums` gives Bob sums of products of his columns and Alice's over many records.
To apply it, `ask` and `answer` evaluate Bob's coefficients on Alice's features of the records that
he names. Bob learns each value, rounded and limited, or only which of several is the largest.
Alice learns the records, or with `--hide-query` a padded number of them, and nothing else.

Both steps rest on the encrypted matrix products of `pdi.crypto.lattice`, so the traffic grows with
rows + queries. All numbers are integers, and the caller keeps every result within 32 signed bits.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Rows, Words, size_class
from pdi.crypto.lattice.products import Matrix, Product, multiply, predicted_bytes
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import lookup, products
from pdi.errors import PeerError
from pdi.protocols import aggregate, linear, wire
from pdi.protocols.answers import padded
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.workers import parallel_map

FEATURE_BOUND = (1 << 15) - 1
"""No feature of Alice's is larger in absolute value."""
VECTOR_BOUND = 1 << 19
"""The same for the entries of Bob's matrices in `opened_sums`."""
FACTOR_BITS = 6
"""The width of Bob's factors, which are signed."""
QUERIES_PER_STAGE = 1 << 17
_CLAMP_BYTES, _BYTES_PER_PLACE = 230, 200
"""The traffic of clamp.mpc per value, and of mode.mpc per place, on the embedded engine."""


@dataclass(frozen=True)
class Sums:
    """The public size of one matrix of sums of products."""

    rows: int
    bob_columns: int
    alice_columns: int

    @property
    def product(self) -> Product:
        """Whoever has the narrower matrix encrypts it, which sends less."""
        if self.bob_columns <= self.alice_columns:
            return Product(BOB, self.rows, self.bob_columns, self.alice_columns, FEATURE_BOUND)
        return Product(ALICE, self.rows, self.alice_columns, self.bob_columns, VECTOR_BOUND)


def opened_sums(party: Party, sizes: Sequence[Sums], matrices: Sequence[Matrix]) -> list[Rows]:
    """Give Bob each of his matrices, transposed, times Alice's. Her own result means nothing.

    Each party passes its own matrices, (rows, columns). Alice has checked and charged the sizes.
    """

    def some(worker: Party, part: slice) -> list[Rows]:
        own = [size.product for size in sizes[part]]
        pairs = zip(own, multiply(worker.session, own, matrices[part]), strict=True)
        shares = [share if product.encrypter == BOB else share.T for product, share in pairs]
        return [linear.opened(worker, np.ascontiguousarray(share, np.uint64)) for share in shares]

    parts = parallel_map(party, some, len(sizes), len(sizes))
    return [sums for _, part in parts for sums in part]


def sums_bytes(sizes: Sequence[Sums]) -> int:
    """Return the traffic of `opened_sums`."""
    entries = sum(size.bob_columns * size.alice_columns for size in sizes)
    return predicted_bytes([size.product for size in sizes]) + 4 * entries


@dataclass(frozen=True)
class Shape:
    """What both parties know of a model. With Alice's features a of a record, an output is

        offset + sum_i a_i * slope_i + sum_j factor_j * sum_(i < leading) a_i * interaction_ij

    where the offset and the factors are Bob's numbers for that record.
    """

    features: int
    outputs: int
    leading: int = 0
    factors: int = 0
    elects: bool = False
    """Whether Bob learns only the winner of a ballot. It has a place for each output, and one
    more whose value is its offset alone."""
    balanced: bool = False
    """Whether the ballot's last place also loses whatever the outputs add to their offsets."""

    @property
    def places(self) -> int:
        return self.outputs + self.elects

    @property
    def width(self) -> int:
        """How many sums over Alice's features a query needs."""
        return self.outputs * (1 + self.factors)

    def products(self, records: int) -> list[Product]:
        return [
            Product(BOB, self.features, self.outputs, records, FEATURE_BOUND),
            Product(BOB, self.leading, self.factors * self.outputs, records, FEATURE_BOUND),
        ]


@dataclass(frozen=True)
class Queries:
    """Bob's side of a model, and the records to which he applies it."""

    records: Rows
    """Distinct positions among the shared records."""
    slopes: Rows
    """(features, outputs)"""
    offsets: Rows
    """(records, places)"""
    interactions: Rows
    """(leading, factors, outputs)"""
    factors: Rows
    """(records, factors)"""

    @staticmethod
    def linear(records: Rows, slopes: Rows, offsets: Rows) -> "Queries":
        """Return the queries of a model without interactions."""
        interactions = np.zeros((0, 0, slopes.shape[1]), np.int64)
        return Queries(
            records, slopes, offsets, interactions, np.zeros((len(records), 0), np.int64)
        )


@dataclass(frozen=True)
class Rounding:
    """A value is rounded to a multiple of 2^dropped, and counted in those up to +-limit."""

    dropped: int
    limit: int


@dataclass(frozen=True)
class Answered:
    """The answers to some of one model's queries."""

    model: int
    queries: Rows
    """Positions in its `Queries.records`."""
    values: Rows
    """(queries, outputs), or for a ballot the winning place, (queries, 1). The first wins a tie."""


def in_the_clear(shape: Shape, features: Array, queries: Queries, rounding: Rounding) -> Rows:
    """Return the `Answered.values` of all queries, from both parties' inputs."""
    own = features[queries.records].astype(np.int64)
    slopes = np.tensordot(own[:, : shape.leading], queries.interactions, 1)
    added = own @ queries.slopes + np.einsum("rj,rjo->ro", queries.factors, slopes)
    totals = queries.offsets + _on_ballot(shape, added)
    if shape.elects:
        return np.asarray(totals.argmax(axis=1)[:, None])
    rounded = totals + (1 << rounding.dropped - 1) >> rounding.dropped
    return np.asarray(np.clip(rounded, -rounding.limit, rounding.limit))


def ask(
    party: Party,
    shared: int,
    shapes: Sequence[Shape],
    queries: Sequence[Queries],
    rounding: Rounding,
) -> Iterator[list[Answered]]:
    """Be Bob, and yield the answers of one stage after another."""
    counts = [len(own.records) for own in queries]
    if party.options.hide_query:
        party.channel.send_json(counts := [padded(count) for count in counts])
    else:
        party.channel.send_json(counts)
        for own in queries:
            party.channel.send(own.records.astype(np.uint32))
    models = [
        _Model(party, shared, shape, own, count, own.records)
        for shape, own, count in zip(shapes, queries, counts, strict=True)
    ]
    return _stages(party, models, rounding)


def answer(
    party: Party,
    shared: int,
    shapes: Sequence[Shape],
    features: Sequence[Array],
    rounding: Rounding,
) -> None:
    """Be Alice, with her features for each model, (shared records, features)."""
    hiding = party.options.hide_query
    with wire.understanding("a number of gaps"):
        low, high = (padded(0), padded(shared)) if hiding else (0, shared)
        counts = [wire.whole(count, low, high) for count in party.channel.receive_json()]
        wire.require(len(counts) == len(shapes))
    cells = [1 if shape.elects else shape.outputs for shape in shapes]
    party.hook.charge(sum(count * each for count, each in zip(counts, cells, strict=True)))
    models = []
    for shape, own, count in zip(shapes, features, counts, strict=True):
        records = np.empty(0, np.int64)
        if not hiding:
            records = party.channel.receive((count,), np.uint32).astype(np.int64)
        if (records >= shared).any():
            raise PeerError("the peer asked about a record that is not shared")
        models.append(_Model(party, shared, shape, own, count, records))
    for _ in _stages(party, models, rounding):
        pass


def answers_bytes(shape: Shape, shared: int, queries: int, *, hidden: bool) -> float:
    """Estimate the traffic of one model's queries on the embedded engine."""
    factors = FACTOR_BITS * shape.factors * (4 * shape.outputs + 0.2)
    circuit = (
        _BYTES_PER_PLACE * size_class(shape.places, 2)
        if shape.elects
        else _CLAMP_BYTES * shape.outputs
    )
    if hidden:
        looked_up = 4 * shape.width * (3 * shared + 10 * padded(queries))
        each = factors + circuit + 4 * shape.outputs
        return predicted_bytes(shape.products(shared)) + looked_up + padded(queries) * each
    stages = max(math.ceil(queries / QUERIES_PER_STAGE), 1)
    sums = stages * predicted_bytes(shape.products(queries // stages))
    return sums + queries * (4 + factors + circuit)


class _Model:
    """One party's side of a model. A *lane* is a query or, if they are hidden, maybe padding."""

    def __init__(
        self,
        party: Party,
        shared: int,
        shape: Shape,
        own: Queries | Array,
        lanes: int,
        records: Rows,
    ) -> None:
        self.shape, self.lanes, self._own, self._records = shape, lanes, own, records
        self.asked = np.arange(lanes)
        """Per lane, which of Bob's queries it is, or -1 for padding."""
        self.looked_up = self._look_up(party, shared) if party.options.hide_query else None
        """Shares of all lanes' sums, (lanes, width), if the queries are hidden."""

    def matrices(self, lanes: slice | None) -> list[Matrix]:
        """Return this party's side of `Shape.products` for some lanes, or for all records."""
        shape = self.shape
        if isinstance(self._own, Queries):
            columns = shape.factors * shape.outputs
            return [self._own.slopes, self._own.interactions.reshape(shape.leading, columns)]
        features = self._own if lanes is None else self._own[self._records[lanes]]
        return [features.T, features[:, : shape.leading].T]

    def bob_numbers(self, lanes: slice) -> tuple[Rows, Rows]:
        """Return the lanes' factors and offsets. They are zero for padding, and at Alice."""
        asked = self.asked[lanes]
        factors = np.zeros((len(asked), self.shape.factors), np.int64)
        offsets = np.zeros((len(asked), self.shape.places), np.int64)
        if isinstance(self._own, Queries):
            real = asked >= 0
            factors[real] = self._own.factors[asked[real]]
            offsets[real] = self._own.offsets[asked[real]]
        return factors, offsets

    def _look_up(self, party: Party, shared: int) -> Words:
        """Evaluate every shared record, and let Bob fetch Alice's shares of his into shares."""
        parts = multiply(party.session, self.shape.products(shared), self.matrices(None))
        sums = np.vstack(parts).T
        layout = lookup.Layout(shared, self.lanes, [SHARE_BITS] * self.shape.width)
        if not party.is_bob:
            return lookup.sender(
                party.session, layout, lambda part: np.ascontiguousarray(sums[part], np.uint64)
            )
        shares, lanes = lookup.receiver(party.session, layout, self._records)
        shares[lanes] += sums[self._records]
        self.asked = np.full(self.lanes, -1)
        self.asked[lanes] = np.arange(len(lanes))
        return shares


@dataclass(frozen=True)
class _Piece:
    """The lanes that one model has in a stage."""

    number: int
    model: _Model
    lanes: slice


def _stages(party: Party, models: Sequence[_Model], rounding: Rounding) -> Iterator[list[Answered]]:
    """Put all models' lanes in a row, and cut that into stages."""
    starts = np.cumsum([0, *(model.lanes for model in models)]).tolist()

    def work(worker: Party, stage: slice) -> list[Answered]:
        pieces = []
        for number, (model, start) in enumerate(zip(models, starts, strict=False)):
            lanes = slice(max(stage.start - start, 0), min(stage.stop - start, model.lanes))
            if lanes.start < lanes.stop:
                pieces.append(_Piece(number, model, lanes))
        worker.meter.switch("regression")
        totals = _totals(worker, pieces)
        worker.meter.switch("answers")
        answered = []
        for piece, values in zip(pieces, _opened(worker, pieces, totals, rounding), strict=True):
            asked = piece.model.asked[piece.lanes]
            answered.append(Answered(piece.number, asked[asked >= 0], values[asked >= 0]))
        return answered

    return (found for _, found in parallel_map(party, work, starts[-1], QUERIES_PER_STAGE))


def _sums(party: Party, pieces: Sequence[_Piece]) -> list[Words]:
    """Return shares of each piece's sums over Alice's features, (lanes, width)."""
    if party.options.hide_query:
        return [np.asarray(piece.model.looked_up)[piece.lanes] for piece in pieces]
    sizes = [p.model.shape.products(p.lanes.stop - p.lanes.start) for p in pieces]
    matrices = [matrix for piece in pieces for matrix in piece.model.matrices(piece.lanes)]
    shares = multiply(party.session, [size for pair in sizes for size in pair], matrices)
    return [np.vstack(shares[at : at + 2]).T.astype(np.uint64) for at in range(0, len(shares), 2)]


def _totals(party: Party, pieces: Sequence[_Piece]) -> list[Words]:
    """Return shares of each piece's values, (lanes, places)."""
    totals = []
    for piece, sums in zip(pieces, _sums(party, pieces), strict=True):
        shape, (factors, offsets) = piece.model.shape, piece.model.bob_numbers(piece.lanes)
        added = np.ascontiguousarray(sums[:, : shape.outputs])
        if party.options.hide_query:  # the shares of padding add up to noise that Alice knows
            real = piece.model.asked[piece.lanes] >= 0
            added = aggregate.if_wanted(party, real, added, [SHARE_BITS] * shape.outputs)
        if shape.factors:
            slopes = sums[:, shape.outputs :].reshape(-1, shape.outputs)
            terms = _times_factors(party, factors.reshape(-1), slopes)
            added += terms.reshape(len(sums), shape.factors, shape.outputs).sum(axis=1)
        totals.append(_on_ballot(shape, added) + linear.words(offsets))
    return totals


def _times_factors(party: Party, factors: Rows, shares: Words) -> Words:
    """Multiply each row of shares by a number of Bob's."""
    own_bits = bits.of_numbers(factors, FACTOR_BITS)
    crossed = products.of_numbers(party.session, own_bits, shares, holders=[ALICE])
    return np.asarray(crossed + shares * linear.words(factors)[:, None])


def _on_ballot(shape: Shape, added: Array) -> Array:
    if not shape.elects:
        return added
    rest = np.negative(added.sum(axis=1, keepdims=True))
    return np.hstack((added, rest if shape.balanced else np.zeros_like(rest)))


def _opened(
    party: Party, pieces: Sequence[_Piece], totals: Sequence[Words], rounding: Rounding
) -> list[Rows]:
    """Run one circuit on all the numbers of a stage, and one on all its ballots."""
    opened: dict[int, Rows] = {}
    for elects, run in ((False, functools.partial(_rounded, rounding)), (True, _winners)):
        own = [at for at, piece in enumerate(pieces) if piece.model.shape.elects == elects]
        if own:
            opened |= dict(zip(own, run(party, [totals[at] for at in own]), strict=True))
    return [opened[at] for at in range(len(pieces))]


def _rounded(rounding: Rounding, party: Party, totals: Sequence[Words]) -> list[Rows]:
    flat = np.concatenate([total.reshape(-1) for total in totals])
    bounds = (-rounding.limit, rounding.limit)
    values = linear.released(party, flat, SHARE_BITS, rounding.dropped, bounds)
    parts = np.split(values, np.cumsum([total.size for total in totals])[:-1])
    return [part.reshape(total.shape) for part, total in zip(parts, totals, strict=True)]


def _winners(party: Party, totals: Sequence[Words]) -> list[Rows]:
    """mode.mpc compares unsigned counts, so real places are lifted above the unused ones."""
    places = size_class(max(total.shape[1] for total in totals), 2)
    lift = np.uint64(party.is_bob << SHARE_BITS - 1)
    counts = np.vstack([np.pad(t + lift, ((0, 0), (0, places - t.shape[1]))) for t in totals])
    found = aggregate.places(party, counts, SHARE_BITS)
    winners = np.array(found if party.is_bob else np.zeros(len(counts)), np.int64)[:, None]
    return np.split(winners, np.cumsum([len(total) for total in totals])[:-1])
