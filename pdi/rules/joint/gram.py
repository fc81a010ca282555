"""The regression's sums of products, as five products of Alice's matrices with Bob's.

Alice splits her features into `lead`, which starts with a constant, and `tail`. Bob has `factors`,
which start with the record's weight w, and `additive` columns, which end with his residuals. All
his numbers are multiplied by the weight, and it is zero where he lacks the value. A record's row of
the regression is

    every lead x every factor,   tail x w,   additive.

The product of any two of these is something of Alice's times something of Bob's, so each sum over
the records is one entry of a matrix product. Columns that share her features share those products.

No sum exceeds 32 signed bits. By the Cauchy-Schwarz inequality the largest is below
rows x 16.5^2 x 21^2, where 16.5 bounds the root mean square of a feature and 21 a factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.crypto.lattice.products import Matrix
from pdi.rules.joint.alice import SCALE
from pdi.rules.joint.design import Design


@dataclass(frozen=True)
class BobRows:
    """Bob's integers for one column, at the training records."""

    factors: Array
    additive: Array

    def vectors(self) -> Array:
        """Return every distinct vector by which Alice's features are weighted."""
        return np.hstack((_pairs(self.factors), _outer(self.factors, self.additive)))


def alice_matrices(design: Design, features: Array) -> list[Matrix]:
    """Her products are made only as they are asked for, since together they can be large."""
    lead, tail = _split(design, features)

    def products(left: Array, right: Array, pairs: Sequence[Rows]) -> Matrix:
        return lambda rows, part: left[rows][:, pairs[0][part]] * right[rows][:, pairs[1][part]]

    return [
        products(lead, lead, np.triu_indices(lead.shape[1])),
        products(tail, lead, [own.ravel() for own in np.indices((tail.shape[1], lead.shape[1]))]),
        lead,
        products(tail, tail, design.tail_pairs),
        tail,
    ]


def bob_matrices(columns: Sequence[BobRows]) -> list[Matrix]:
    def of(own: BobRows) -> list[Array]:
        weights = own.factors[:, :1]
        return [
            _pairs(own.factors),
            weights * own.factors,
            _outer(own.factors, own.additive),
            weights * weights,
            weights * own.additive,
        ]

    return [np.hstack(parts) for parts in zip(*map(of, columns), strict=True)]


def assembled(design: Design, columns: Sequence[BobRows], sums: Sequence[Rows]) -> list[Floats]:
    """Arrange the five opened products as each column's matrix of sums of products."""
    lead, tail, factors = design.leading + 1, design.features - design.leading, design.factors + 1
    grams, starts = list[Floats](), np.zeros(len(sums), np.int64)
    for own in columns:
        additive = own.additive.shape[1]
        heights = (factors * (factors + 1) // 2, factors, factors * additive, 1, additive)
        parts = [whole[at : at + n] for whole, at, n in zip(sums, starts, heights, strict=True)]
        starts += heights
        # In these names, "cross" stands for every lead x every factor.
        cross = lead * factors
        cross_cross = parts[0][_places(factors)[None, :, None], _places(lead)[:, None, :, None]]
        tail_cross = parts[1].reshape(factors, tail, lead).transpose(1, 2, 0).reshape(tail, cross)
        by_additive = parts[2].reshape(factors, additive, lead).transpose(1, 2, 0)
        additive_cross = by_additive.reshape(additive, cross)
        tail_tail = np.zeros((tail, tail))
        tail_tail[design.tail_pairs] = tail_tail.T[design.tail_pairs] = parts[3][0]
        his = own.additive.astype(np.float64)
        blocks: list[list[Array]] = [
            [cross_cross.reshape(cross, cross), tail_cross.T, additive_cross.T],
            [tail_cross, tail_tail, parts[4].T],
            [additive_cross, parts[4], his.T @ his],
        ]
        grams.append(np.block(blocks))
    return grams


def in_the_clear(design: Design, features: Array, own: BobRows) -> Floats:
    """Return what `assembled` does for one column, from the regression's rows themselves."""
    lead, tail = _split(design, features)
    parts = (_outer(lead, own.factors), tail * own.factors[:, :1], own.additive)
    rows = np.hstack(parts).astype(np.float64)
    return np.asarray(rows.T @ rows)


def _split(design: Design, features: Array) -> tuple[Array, Array]:
    seen = features[: design.rows].astype(np.int16)
    lead = np.pad(seen[:, : design.leading], ((0, 0), (1, 0)), constant_values=SCALE)
    return lead, seen[:, design.leading :]


def _outer(left: Array, right: Array) -> Array:
    return np.asarray(left[:, :, None] * right[:, None]).reshape(len(left), -1)


def _pairs(matrix: Array) -> Array:
    first, second = np.triu_indices(matrix.shape[1])
    return np.asarray(matrix.take(first, axis=1) * matrix.take(second, axis=1))


def _places(count: int) -> Rows:
    """Return, for any two columns, the place of their product in `_pairs`."""
    found = np.zeros((count, count), np.int64)
    first, second = np.triu_indices(count)
    found[first, second] = found[second, first] = np.arange(len(first))
    return found
