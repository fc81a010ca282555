"""The two steps of a linear model whose features are split between the parties by column.

To fit it, `opened_sums` gives Bob sums of products of his columns and Alice's over many records.
To apply it, `ask` and `answer` evaluate Bob's coefficients on Alice's features of the records that
he names. Bob learns each value, rounded and limited, or only which of several is the largest.
Alice learns a padded bound on the number of those records, and nothing else.

Both steps rest on the encrypted matrix products of `pdi.crypto.lattice`, so the traffic grows with
rows + queries. All numbers are integers. The caller keeps every sum within 32 signed bits, and
every value within those of its `Rounding`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from pdi.arrays import Array, Rows, Words, size_class
from pdi.crypto.lattice.products import Matrix, Product, multiply, predicted_bytes
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import lookup, products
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
_CIRCUIT_BYTES = 6.5
"""The traffic of clamp.mpc for each bit of a value, and of mode.mpc for each bit of a place, on the
embedded engine."""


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
    group: int | None = None
    """Adjacent models with the same number have the same features of Alice's, which is cheaper."""

    @property
    def places(self) -> int:
        return self.outputs + self.elects

    @property
    def width(self) -> int:
        """How many sums over Alice's features a query needs."""
        return self.outputs * (1 + self.factors)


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
    at_most: int = 0
    """A bound on the records that says less to Alice, such as Bob's gaps in all his rows."""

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
    bits: int = SHARE_BITS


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
    counts = [padded(min(max(len(own.records), own.at_most), shared)) for own in queries]
    party.channel.send_json(counts)
    return _stages(party, _looked_up(party, shared, shapes, queries, counts, rounding), rounding)


def answer(
    party: Party,
    shared: int,
    shapes: Sequence[Shape],
    features: Sequence[Array],
    rounding: Rounding,
) -> None:
    """Be Alice, with her features for each model, (shared records, features)."""
    counts = wire.receive(party.channel, list[int], "a number of gaps")
    with wire.understanding("a number of gaps"):
        wire.require(len(counts) == len(shapes))
        wire.require(all(padded(0) <= count <= padded(shared) for count in counts))
    cells = [1 if shape.elects else shape.outputs for shape in shapes]
    party.hook.charge(sum(count * each for count, each in zip(counts, cells, strict=True)))
    for _ in _stages(
        party, _looked_up(party, shared, shapes, features, counts, rounding), rounding
    ):
        pass


def answers_bytes(
    shapes: Sequence[Shape], shared: int, queries: Sequence[int], rounding: Rounding
) -> float:
    """Estimate the traffic of `ask` on the embedded engine."""
    runs = ([shapes[at] for at in run] for run in _runs(shapes))
    total: float = sum(predicted_bytes(_products(run, shared, rounding)) for run in runs)
    for shape, count in zip(shapes, queries, strict=True):
        lanes, values = (
            padded(count),
            size_class(shape.places, 2) if shape.elects else shape.outputs,
        )
        total += (
            rounding.bits / 8 * (shape.width * (3 * shared + 10 * lanes) + lanes * shape.outputs)
        )
        total += lanes * FACTOR_BITS * shape.factors * (4 * shape.outputs + 0.2)
        total += lanes * values * rounding.bits * _CIRCUIT_BYTES
    return total


@dataclass(frozen=True)
class _Model:
    """One party's side of a model. A *lane* is a query, or padding."""

    shape: Shape
    sums: Words
    """Shares of each lane's sums over Alice's features, (lanes, width)."""
    asked: Rows
    """Per lane, which of Bob's queries it is. It is -1 for padding, and at Alice."""
    queries: Queries | None = None

    def bob_numbers(self, lanes: slice) -> tuple[Rows, Rows]:
        """Return the lanes' factors and offsets. They are zero for padding, and at Alice."""
        asked = self.asked[lanes]
        factors = np.zeros((len(asked), self.shape.factors), np.int64)
        offsets = np.zeros((len(asked), self.shape.places), np.int64)
        if self.queries:
            real = asked >= 0
            factors[real] = self.queries.factors[asked[real]]
            offsets[real] = self.queries.offsets[asked[real]]
        return factors, offsets


def _runs(shapes: Sequence[Shape]) -> list[list[int]]:
    keys = [-1 - at if own.group is None else own.group for at, own in enumerate(shapes)]
    return [list(run) for _, run in groupby(range(len(shapes)), keys.__getitem__)]


def _products(run: Sequence[Shape], records: int, rounding: Rounding) -> list[Product]:
    """Return the products that evaluate some models' slopes, and their interactions."""
    sizes = (
        (run[0].features, sum(own.outputs for own in run)),
        (run[0].leading, sum(own.factors * own.outputs for own in run)),
    )
    return [Product(BOB, *size, records, FEATURE_BOUND, rounding.bits) for size in sizes]


def _looked_up(
    party: Party,
    shared: int,
    shapes: Sequence[Shape],
    inputs: Sequence[Queries | Array],
    counts: Sequence[int],
    rounding: Rounding,
) -> list[_Model]:
    """Evaluate every shared record, and let Bob fetch Alice's shares of his into shares."""
    models = []
    for run in _runs(shapes):
        matrices: list[Matrix]
        if isinstance(first := inputs[run[0]], Queries):
            his = [own for at in run if isinstance(own := inputs[at], Queries)]
            crossed = [
                np.hstack(
                    [own.slopes[: len(own.interactions), :0], *own.interactions.swapaxes(0, 1)]
                )
                for own in his
            ]
            matrices = [np.hstack([own.slopes for own in his]), np.hstack(crossed)]
        else:
            matrices = [first.T, first[:, : shapes[run[0]].leading].T]
        products_ = _products([shapes[at] for at in run], shared, rounding)
        plain, crossing = multiply(party.session, products_, matrices)
        for at in run:
            shape, own = shapes[at], inputs[at]
            (mine, plain), (more, crossing) = (
                np.split(plain, [shape.outputs]),
                np.split(crossing, [shape.width - shape.outputs]),
            )
            sums = np.ascontiguousarray(np.vstack((mine, more)).T, np.uint64)
            layout = lookup.Layout(shared, counts[at], [rounding.bits] * shape.width)
            asked = np.full(counts[at], -1)
            if isinstance(own, Queries):
                shares, lanes = lookup.receiver(party.session, layout, own.records)
                shares[lanes] += sums[own.records]
                asked[lanes] = np.arange(len(lanes))
                models.append(_Model(shape, shares, asked, own))
            else:
                models.append(
                    _Model(shape, lookup.sender(party.session, layout, sums.__getitem__), asked)
                )
    return models


@dataclass(frozen=True)
class _Piece:
    """The lanes that one model has in a stage."""

    number: int
    model: _Model
    lanes: slice


def _stages(party: Party, models: Sequence[_Model], rounding: Rounding) -> Iterator[list[Answered]]:
    """Put all models' lanes in a row, and cut that into stages."""
    starts = np.cumsum([0, *(len(model.asked) for model in models)]).tolist()

    def work(worker: Party, stage: slice) -> list[Answered]:
        pieces = []
        for number, (model, start) in enumerate(zip(models, starts, strict=False)):
            lanes = slice(max(stage.start - start, 0), min(stage.stop - start, len(model.asked)))
            if lanes.start < lanes.stop:
                pieces.append(_Piece(number, model, lanes))
        worker.meter.switch("regression")
        totals = [_totals(worker, piece, rounding) for piece in pieces]
        worker.meter.switch("answers")
        answered = []
        for piece, values in zip(pieces, _opened(worker, pieces, totals, rounding), strict=True):
            asked = piece.model.asked[piece.lanes]
            answered.append(Answered(piece.number, asked[asked >= 0], values[asked >= 0]))
        return answered

    return (found for _, found in parallel_map(party, work, starts[-1], QUERIES_PER_STAGE))


def _totals(party: Party, piece: _Piece, rounding: Rounding) -> Words:
    """Return shares of a piece's values, (lanes, places)."""
    shape, sums = piece.model.shape, piece.model.sums[piece.lanes]
    factors, offsets = piece.model.bob_numbers(piece.lanes)
    # The shares of padding add up to noise that Alice knows.
    real, added = (
        piece.model.asked[piece.lanes] >= 0,
        np.ascontiguousarray(sums[:, : shape.outputs]),
    )
    added = aggregate.if_wanted(party, real, added, [rounding.bits] * shape.outputs)
    if shape.factors:
        slopes = sums[:, shape.outputs :].reshape(-1, shape.outputs)
        terms = _times_factors(party, factors.reshape(-1), slopes)
        added += terms.reshape(len(sums), shape.factors, shape.outputs).sum(axis=1)
    return _on_ballot(shape, added) + linear.words(offsets)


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
    for elects, run in ((False, _rounded), (True, _winners)):
        own = [at for at, piece in enumerate(pieces) if piece.model.shape.elects == elects]
        if own:
            opened |= dict(zip(own, run(rounding, party, [totals[at] for at in own]), strict=True))
    return [opened[at] for at in range(len(pieces))]


def _rounded(rounding: Rounding, party: Party, totals: Sequence[Words]) -> list[Rows]:
    flat = np.concatenate([total.reshape(-1) for total in totals])
    bounds = (-rounding.limit, rounding.limit)
    values = linear.released(party, flat, rounding.bits, rounding.dropped, bounds)
    parts = np.split(values, np.cumsum([total.size for total in totals])[:-1])
    return [part.reshape(total.shape) for part, total in zip(parts, totals, strict=True)]


def _winners(rounding: Rounding, party: Party, totals: Sequence[Words]) -> list[Rows]:
    """mode.mpc compares unsigned counts, so real places are lifted above the unused ones."""
    places = size_class(max(total.shape[1] for total in totals), 2)
    lift = np.uint64(party.is_bob << rounding.bits - 1)
    counts = np.vstack([np.pad(t + lift, ((0, 0), (0, places - t.shape[1]))) for t in totals])
    found = aggregate.places(party, counts, rounding.bits)
    winners = np.array(found if party.is_bob else np.zeros(len(counts)), np.int64)[:, None]
    return np.split(winners, np.cumsum([len(total) for total in totals])[:-1])
