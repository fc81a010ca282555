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
from functools import partial

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words
from pdi.crypto.lattice.products import Matrix, Product, multiply
from pdi.crypto.session import ALICE
from pdi.models.boosting import DEPTH
from pdi.protocols import linear
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.forest.forests import Forest
from pdi.rules.forest.model import FRACTION_BITS, SUM_BITS, TREES

ROWS_PER_STAGE = 1 << 16
"""Of all columns together. Bob has a stage's answers, and can save them, before the next begins."""

_LEAVES = TREES << DEPTH


@dataclass(frozen=True)
class Query:
    forest: Forest
    count: int
    """The number of rows that Alice is told. Any beyond Bob's real ones are padding."""
    rows: Rows
    """Bob's. Alice has none."""
    lacking: Mask | None = None
    """Values to treat as missing, (predictors, rows)."""


def product(outputs: int, rows: int) -> Product:
    return Product(ALICE, _LEAVES, outputs, rows, bound=1)


def estimates(party: Party, queries: Sequence[Query]) -> Iterator[tuple[int, Rows, Rows]]:
    """Both parties call this. Yield a query's number, some rows, and estimates (rows, outputs)."""
    starts = np.cumsum([0, *(query.count for query in queries)]).tolist()

    def stage(worker: Party, span: slice) -> list[tuple[int, Rows, Rows]]:
        parts = {
            number: slice(max(span.start, start) - start, min(span.stop, stop) - start)
            for number, (start, stop) in enumerate(itertools.pairwise(starts))
            if max(span.start, start) < min(span.stop, stop)
        }
        found = _stage(worker, [(queries[number], part) for number, part in parts.items()])
        asked = [queries[number].rows[part] for number, part in parts.items()]
        return [
            (n, rows, own[: len(rows)]) for n, rows, own in zip(parts, asked, found, strict=True)
        ]

    for _, found in parallel_map(party, stage, starts[-1], ROWS_PER_STAGE):
        yield from found


def _stage(party: Party, parts: Sequence[tuple[Query, slice]]) -> list[Rows]:
    party.meter.switch("neighbours")
    products = [product(query.forest.scale.outputs, p.stop - p.start) for query, p in parts]
    sums = [own.T for own in multiply(party.session, products, [_matrix(*own) for own in parts])]
    party.meter.switch("answers")
    bounds, real = [], []
    for (query, part), own in zip(parts, sums, strict=True):
        secret = query.forest.secret
        bounds.append(np.tile((secret.low, secret.high) if secret else (0, 0), (own.size, 1)))
        real.append(np.repeat(np.arange(part.start, part.stop) < len(query.rows), own.shape[1]))
    shares: Words = np.concatenate([own.reshape(-1) for own in sums]).astype(np.uint64)
    wanted = np.concatenate(real) if party.options.hide_query else None
    found = linear.released(party, shares, SUM_BITS, FRACTION_BITS, np.concatenate(bounds), wanted)
    opened = np.split(found, np.cumsum([own.size for own in sums])[:-1])
    return [flat.reshape(own.shape) for flat, own in zip(opened, sums, strict=True)]


def _matrix(query: Query, part: slice) -> Matrix:
    forest = query.forest
    if forest.secret:
        return np.asarray(forest.secret.leaves.reshape(_LEAVES, -1))
    lacking = None if query.lacking is None else query.lacking[:, part]
    reached = forest.binned.completed(query.rows[part], lacking).leaves(forest.questions)
    padding = part.stop - part.start - reached.shape[1]
    return partial(_indicators, np.pad(reached, ((0, 0), (0, padding))))


def _indicators(reached: Array, leaves: slice, rows: slice) -> Array:
    """Return a block of the matrix, (leaves of all trees, rows), that is one where a row ends."""
    trees, leaf = np.divmod(np.arange(*leaves.indices(_LEAVES)), 1 << DEPTH)
    return np.asarray(reached[trees, rows] == leaf[:, None].astype(np.uint8)).view(np.int8)
