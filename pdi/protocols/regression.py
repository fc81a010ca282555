"""The two steps of a linear model whose features are split between the parties by column.

To fit it, `opened_sums` gives Bob sums of products of his columns and Alice's over many records.
To apply it, `ask` and `answer` evaluate Bob's coefficients on Alice's features of the records that
he names. Bob learns each value, rounded. Alice learns a padded bound on the number of those
records, and nothing else.

Both steps rest on the encrypted matrix products of `pdi.crypto.lattice`, so the traffic grows with
rows + queries. All numbers are signed integers, and the caller keeps them within the stated bits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from pdi.arrays import Array, Rows, Words
from pdi.crypto.lattice.products import Matrix, Product, multiply, predicted_bytes
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import lookup, products
from pdi.protocols import linear, wire
from pdi.protocols.answers import padded
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.workers import parallel_map

FEATURE_BOUND = 1 << 15
"""The root mean square of Alice's features is at most this."""
FACTOR_BITS = 6
"""The width of Bob's factors, which are signed."""
QUERIES_PER_STAGE = 1 << 17
"""Whole models are answered together, by one run of a circuit, until they have so many queries."""


@dataclass(frozen=True)
class Sums:
    """The public size of one matrix of sums of products."""

    rows: int
    bob_columns: int
    alice_columns: int
    bound: int = FEATURE_BOUND
    """On the root mean square of either party's matrix."""
    bits: int = SHARE_BITS

    @property
    def product(self) -> Product:
        """Whoever has the narrower matrix encrypts it, which sends less."""
        narrow, wide = sorted((self.bob_columns, self.alice_columns))
        encrypter = BOB if narrow == self.bob_columns else ALICE
        return Product(encrypter, self.rows, narrow, wide, self.bound, self.bits)


def opened_sums(party: Party, sizes: Sequence[Sums], matrices: Sequence[Matrix]) -> list[Rows]:
    """Give Bob each of his matrices, transposed, times Alice's. Her own result means nothing.

    Each party passes its own matrices, (rows, columns). Alice has checked and charged the sizes.
    """

    def some(worker: Party, part: slice) -> list[Rows]:
        own = [size.product for size in sizes[part]]
        return [
            linear.opened(worker, shares if product.encrypter == BOB else shares.T, product.bits)
            for product, shares in zip(
                own, multiply(worker.session, own, matrices[part]), strict=True
            )
        ]

    parts = parallel_map(party, some, len(sizes), len(sizes))
    return [sums for _, part in parts for sums in part]


def sums_bytes(sizes: Sequence[Sums]) -> int:
    """Return the traffic of `opened_sums`."""
    entries = sum(size.bob_columns * size.alice_columns for size in sizes)
    return predicted_bytes([size.product for size in sizes]) + 4 * entries


@dataclass(frozen=True)
class Shape:
    """What both parties know of a model. With Alice's features a of a record, an output is

        sum_i a_i * slope_i + sum_j factor_j * sum_(i < leading) a_i * interaction_ij

    where the factors are Bob's numbers for that record.
    """

    features: int
    outputs: int
    leading: int = 0
    factors: int = 0
    group: int = 0
    """Adjacent models with the same number have the same features of Alice's."""


@dataclass(frozen=True)
class Queries:
    """Bob's side of a model, and the records to which he applies it."""

    records: Rows
    """Distinct positions among the shared records."""
    slopes: Rows
    """(features, outputs)"""
    at_most: int = 0
    """A bound on the records that says less to Alice, such as Bob's gaps in all his rows."""
    interactions: Rows = field(default_factory=lambda: np.zeros((0, 0), np.int64))
    """(leading, factors * outputs)"""
    factors: Rows = field(default_factory=lambda: np.zeros((1, 0), np.int64))
    """(records, factors)"""


@dataclass(frozen=True)
class Rounding:
    """A value is rounded to a multiple of 2^dropped, and counted in those, maybe up to +-limit."""

    dropped: int
    limit: int | None = None
    bits: int = SHARE_BITS

    @property
    def bounds(self) -> tuple[int, int] | None:
        return (-self.limit, self.limit) if self.limit else None


def in_the_clear(features: Array, queries: Queries, rounding: Rounding) -> Rows:
    """Return the values, (queries, outputs), from both parties' inputs."""
    own = features[queries.records].astype(np.int64)
    totals = own @ queries.slopes
    slopes = own[:, : len(queries.interactions)] @ queries.interactions
    slopes = slopes.reshape(len(own), queries.factors.shape[1], totals.shape[1])
    totals += np.sum(queries.factors[..., None] * slopes, axis=1)
    rounded = totals + (1 << rounding.dropped - 1) >> rounding.dropped
    return np.asarray(rounded.clip(*rounding.bounds) if rounding.bounds else rounded)


def ask(
    party: Party,
    shared: int,
    shapes: Sequence[Shape],
    queries: Sequence[Queries],
    rounding: Rounding,
) -> Iterator[dict[int, Rows]]:
    """Be Bob, and yield one stage after another: for some models, the values of their queries."""
    counts = [padded(min(max(len(own.records), own.at_most), shared)) for own in queries]
    wire.send(party.channel, counts)
    models = []
    for run, sizes in _runs(shapes, shared, rounding):
        slopes = np.hstack([queries[at].slopes for at in run])
        matrices = slopes, np.hstack([queries[at].interactions for at in run])
        for at, sums in _of_models(shapes, run, multiply(party.session, sizes, matrices)):
            layout = lookup.Layout(shared, counts[at], [rounding.bits] * len(sums), compact=False)
            shares, lanes = lookup.receiver(party.session, layout, queries[at].records)
            shares[lanes] += sums.T[queries[at].records]
            factors = np.zeros((len(shares), shapes[at].factors), np.int64)
            factors[lanes] = queries[at].factors
            models.append((_totals(party, shares, factors, rounding), lanes))
    return _stages(party, models, counts, rounding)


def answer(
    party: Party,
    shared: int,
    shapes: Sequence[Shape],
    features: Sequence[Array],
    rounding: Rounding,
) -> None:
    """Be Alice, with her features for each model, (shared records, features)."""
    kind = wire.up_to(len(shapes), wire.between(padded(0), padded(shared)))
    counts = wire.receive(
        party.channel, kind, "a number of gaps", lambda own: len(own) == len(shapes)
    )
    party.hook.charge(sum(count * own.outputs for count, own in zip(counts, shapes, strict=True)))
    models = []
    for run, sizes in _runs(shapes, shared, rounding):
        matrices = [features[run[0]].T[: size.rows] for size in sizes]
        for at, sums in _of_models(shapes, run, multiply(party.session, sizes, matrices)):
            layout = lookup.Layout(shared, counts[at], [rounding.bits] * len(sums), compact=False)
            shares = lookup.sender(party.session, layout, sums.T.astype("u8", "C").__getitem__)
            factors = np.zeros((len(shares), shapes[at].factors), np.int64)
            models.append((_totals(party, shares, factors, rounding), np.zeros(0, np.int64)))
    list(_stages(party, models, counts, rounding))


def answers_bytes(
    shapes: Sequence[Shape], shared: int, queries: Sequence[int], rounding: Rounding
) -> float:
    """Estimate the traffic of `ask` on the embedded engine. For each bit of a value, the circuit
    takes about a byte, and each record has three hints in the lookup."""
    total: float = sum(predicted_bytes(sizes) for _, sizes in _runs(shapes, shared, rounding))
    for shape, count in zip(shapes, queries, strict=True):
        lanes = 1.3 * padded(count)
        per_bit = 3 * (1 + shape.factors) * shared + lanes * (FACTOR_BITS * shape.factors + 8)
        total += shape.outputs * rounding.bits * per_bit / 8 + 17 * lanes
    return total


def _runs(
    shapes: Sequence[Shape], records: int, rounding: Rounding
) -> Iterator[tuple[list[int], list[Product]]]:
    """Yield the models that share Alice's features, and the two products that evaluate their slopes
    and their interactions for every shared record."""
    for _, places in groupby(range(len(shapes)), lambda at: shapes[at].group):
        run = list(places)
        models = [shapes[at] for at in run]
        sizes = (
            (models[0].features, sum(own.outputs for own in models)),
            (models[0].leading, sum(own.factors * own.outputs for own in models)),
        )
        yield run, [Product(BOB, *size, records, FEATURE_BOUND, rounding.bits) for size in sizes]


def _of_models(
    shapes: Sequence[Shape], run: Sequence[int], shares: Sequence[Array]
) -> Iterator[tuple[int, Array]]:
    """Yield each model of a run with its shares of those products, (sums, records)."""
    plain, crossed = shares
    for at in run:
        first, plain = np.split(plain, [shapes[at].outputs])
        more, crossed = np.split(crossed, [shapes[at].outputs * shapes[at].factors])
        yield at, np.vstack((first, more))


def _totals(party: Party, sums: Words, factors: Rows, rounding: Rounding) -> Words:
    """Turn shares of the sums that Bob looked up into shares of the values, (lanes, outputs). A
    *lane* is a query, or padding. Alice's `factors` are zero. Each bit of Bob's takes one OT."""
    sums = sums.reshape(len(sums), 1 + factors.shape[1], -1)
    slopes = sums[:, 1:].reshape(-1, sums.shape[2])
    own_bits = bits.of_numbers(factors.reshape(-1), FACTOR_BITS)
    terms = products.of_numbers(party.session, own_bits, slopes, rounding.bits, ALICE)
    terms += slopes * linear.words(factors).reshape(-1, 1)
    return np.asarray(sums[:, 0] + terms.reshape(sums[:, 1:].shape).sum(axis=1))


def _stages(
    party: Party, models: Sequence[tuple[Words, Rows]], counts: Sequence[int], rounding: Rounding
) -> Iterator[dict[int, Rows]]:
    """Open the values to Bob, given each model's shares and the lanes of his queries."""
    party.meter.switch("answers")
    stages, bounds = np.cumsum(counts) // QUERIES_PER_STAGE, rounding.bounds
    for stage in np.unique(stages):
        own = {at: models[at] for at in np.flatnonzero(stages == stage).tolist()}
        shares = np.concatenate([totals.ravel() for totals, _ in own.values()])
        places, start = {}, 0
        for at, (totals, lanes) in own.items():
            places[at] = start + np.arange(totals.size).reshape(totals.shape)[lanes]
            start += totals.size
        wanted = np.isin(np.arange(start), np.concatenate([*places.values()], axis=None))
        values = linear.released(party, shares, rounding.bits, rounding.dropped, bounds, wanted)
        yield {at: values[asked] for at, asked in places.items()}
