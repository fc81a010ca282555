"""Evaluating Alice's trees on Bob's rows.

In:   from Alice the leaves' values, and from Bob the leaves that each of his rows reaches.
Out:  for Bob, each row's estimate, rounded and kept within the range of her values.

An estimate is the sum of one leaf per tree, which is the product of her leaves with his vector of
zeros and ones. Alice encrypts the leaves, Bob multiplies, and each gets a share. clamp.mpc then
rounds and limits the estimates of all columns in one run. Alice learns only the number of rows.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows, Words
from pdi.crypto.lattice.products import Matrix, Product, multiply
from pdi.crypto.session import ALICE
from pdi.protocols import linear
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.forest.forests import Forest, Forests, Step
from pdi.rules.forest.model import FRACTION_BITS, SUM_BITS, OutputScale, first_leaves

ROWS_PER_STAGE = 1 << 16
"""Of all columns together. Bob has a stage's answers, and can save them, before the next begins."""


@dataclass(frozen=True)
class Query:
    step: Step
    """Any rows that it counts beyond Bob's real ones are padding."""
    rows: Rows
    """Bob's. Alice has none."""
    like: Rows
    """For each of those, a row whose gaps it is taken to have too."""


def product(outputs: int, rows: int, flat: int = 0) -> Product:
    return Product(ALICE, int(first_leaves(flat)[-1]), outputs, rows, bound=1)


def estimates(
    party: Party, forests: Forests, queries: Sequence[Query]
) -> Iterator[tuple[str, OutputScale, Rows, Floats]]:
    """Both parties call this. Yield a column, some of its rows, and her estimates of those."""
    agreed = zip(forests.agree(party, [query.step for query in queries]), queries, strict=True)
    served = [(forest, query) for forest, query in agreed if forest]
    starts = np.cumsum([0, *(query.step.count for _, query in served)]).tolist()

    def stage(worker: Party, span: slice) -> list[tuple[str, OutputScale, Rows, Floats]]:
        parts = [
            (forest, query, slice(max(span.start, start) - start, min(span.stop, stop) - start))
            for (forest, query), (start, stop) in zip(
                served, itertools.pairwise(starts), strict=True
            )
            if max(span.start, start) < min(span.stop, stop)
        ]
        return [
            (query.step.column, forest.scale, rows, forest.scale.read(found[None, : len(rows)]))
            for (forest, query, part), found in zip(parts, _stage(worker, parts), strict=True)
            if len(rows := query.rows[part])
        ]

    for _, found in parallel_map(party, stage, starts[-1], ROWS_PER_STAGE):
        yield from found


def _stage(party: Party, parts: Sequence[tuple[Forest, Query, slice]]) -> list[Rows]:
    party.meter.switch("neighbours")
    products = [
        product(f.scale.outputs, part.stop - part.start, len(f.flat)) for f, _, part in parts
    ]
    sums = [own.T for own in multiply(party.session, products, [_matrix(*own) for own in parts])]
    party.meter.switch("answers")
    bounds, real = [], []
    for (forest, query, part), own in zip(parts, sums, strict=True):
        secret = forest.secret
        bounds.append(np.tile((secret.low, secret.high) if secret else (0, 0), (own.size, 1)))
        real.append(np.repeat(np.arange(part.start, part.stop) < len(query.rows), own.shape[1]))
    shares: Words = np.concatenate([own.reshape(-1) for own in sums]).astype(np.uint64)
    wanted = np.concatenate(real) if party.options.hide_query else None
    found = linear.released(party, shares, SUM_BITS, FRACTION_BITS, np.concatenate(bounds), wanted)
    opened = np.split(found, np.cumsum([own.size for own in sums])[:-1])
    return [flat.reshape(own.shape) for flat, own in zip(opened, sums, strict=True)]


def _matrix(forest: Forest, query: Query, part: slice) -> Matrix:
    if forest.secret:
        return np.asarray(forest.secret.leaves)
    reached = (
        forest.binned()
        .completed(query.rows[part], query.like[part])
        .leaves(forest.questions, forest.flat)
    )
    reached = np.pad(reached, ((0, 0), (0, part.stop - part.start - reached.shape[1])))
    starts = first_leaves(len(forest.flat))

    def block(leaves: slice, rows: slice) -> Array:
        """Return a part of the matrix, (all leaves, rows), that is one where a row ends."""
        numbers = np.arange(*leaves.indices(starts[-1]), dtype=np.int32)
        trees = np.searchsorted(starts, numbers, side="right") - 1
        return np.asarray(reached[trees, rows] == numbers[:, None]).view(np.int8)

    return block
