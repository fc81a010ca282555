"""The regression's sums of products, as five products of Alice's matrices with Bob's.

Alice's *columns* are a constant, her leading features and her others. Bob's are the record's weight
w, his factors, and his additive numbers, which end with his residuals. All of his are multiplied by
the weight, and it is zero where he lacks the value. Each variable of the regression is one of her
columns times one of his:

    (1 or a leading feature) x (w or a factor),   another feature x w,   1 x an additive number.

The product of two variables is therefore a pair of her columns times a pair of his, and its sum
over the records is one entry of a matrix product. Columns to fill that share her features share
those products.
"""

import math
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.crypto.lattice.products import Matrix
from pdi.protocols.regression import Sums
from pdi.rules.joint.design import Design

BOUND = 2100
"""On the root mean square of a pair: 127 x 16.5 for two features, and 21 x 96.5 for Bob's."""
_LEADING_SQUARES = 273 * (324**2 + 127**2)
"""Over the number of leading features, this bounds the mean square of their pairs, since a record's
rounded features have a norm of at most 324 (`alice.MAX_LENGTH`). Pairs of factors are smaller."""
_MEANS = 145 * 17, 21**2 * 273, 6**2 * 273, 6 * 97 * 17, 6 * 21 * 273, 21 * 97 * 17
"""On the mean of a sum's terms, in the screening and in each product, by the Cauchy-Schwarz
inequality. The weight is at most 6 and a factor 21. A root mean square is at most 16.5 for her
features, 96.5 for his additive numbers, and 145 in the screening."""


def variables(design: Design, outputs: int) -> tuple[Rows, Rows]:
    """Return each variable's column of Alice's, and its column of Bob's."""
    hers, his = np.indices((design.leading + 1, design.factors + 1)).reshape(2, -1)
    others = np.arange(design.leading, design.features) + 1
    additive = design.factors + 1 + np.arange(design.additive(outputs))
    return np.concatenate((hers, others, 0 * additive)), np.concatenate((his, 0 * others, additive))


def sizes(design: Design, outputs: Sequence[int]) -> list[Sums]:
    """Return those of the screening (`fit.py`), and then of the five products."""
    his = np.sum([[own.sum() for own in _his_pairs(design, count)] for count in outputs], axis=0)
    widths = zip(his.tolist(), (int(own.sum()) for own in _her_pairs(design)), strict=True)
    screening = sum(map(design.screening, outputs)), design.leading
    bounds = BOUND, min(math.isqrt(_LEADING_SQUARES // max(design.leading, 1)), BOUND), *[BOUND] * 4
    bits = ((design.rows * mean).bit_length() + 1 for mean in _MEANS)
    sums = zip((screening, *widths), bounds, bits, strict=True)
    return [Sums(design.rows, *columns, *rest) for columns, *rest in sums]


def alice_matrices(design: Design, features: Array) -> list[Matrix]:
    """Return her side of `sizes`. Pairs are made only as they are asked for, as they are many."""
    columns = np.pad(features.T.astype(np.int16, "C"), ((1, 0), (0, 0)), constant_values=1)

    def products(first: Rows, second: Rows) -> Matrix:
        return lambda rows, part: (columns[first[part], rows] * columns[second[part], rows]).T

    return [
        features[:, : design.leading],
        *(products(*own.nonzero()) for own in _her_pairs(design)),
    ]


def bob_matrices(design: Design, outputs: int, columns: Rows) -> list[Array]:
    """Return his side of the five products, for one column to fill."""
    pairs = (own.nonzero() for own in _his_pairs(design, outputs))
    return [columns.take(first, axis=1) * columns.take(second, axis=1) for first, second in pairs]


def assembled(design: Design, outputs: int, columns: Rows, sums: Sequence[Rows]) -> Floats:
    """Arrange one column's part of the five products as its variables' sums of products."""
    (hers, his), own = variables(design, outputs), columns.astype(np.float64)
    gram = (own.T @ own)[np.ix_(his, his)] * np.outer(hers == 0, hers == 0)
    parts = zip(_his_pairs(design, outputs), _her_pairs(design), sums, strict=True)
    for his_pairs, her_pairs, found in parts:
        gram += np.pad(found, (1, 0))[_places(his_pairs, his), _places(her_pairs, hers)]
    return np.asarray(gram)


def _his_pairs(design: Design, outputs: int) -> list[Mask]:
    """For each product, mark the pairs of Bob's columns that it has."""
    first, second = np.indices([design.factors + 1 + design.additive(outputs)] * 2)
    by_weight, adds = first == 0, second > design.factors
    by_factor = ~by_weight & (first <= design.factors)
    parts = ~adds, second == 0, by_weight & adds, by_weight & ~adds & (second > 0), by_factor & adds
    return [np.triu(own) for own in parts]


def _her_pairs(design: Design) -> list[Mask]:
    """The same for Alice. Bob does not need her constant alone, nor two labels of one category."""
    first, second = np.indices([design.features + 1] * 2)
    category, leads = np.append(0, design.categories), (second > 0) & (second <= design.leading)
    possible = (category[first] != category[second]) | (category[first] == 0) | (first == second)
    single, other = first == 0, second > design.leading
    parts = (
        leads,
        other & possible,
        single & (second > 0),
        other & (first <= design.leading),
        single & leads,
    )
    return [np.triu(own) for own in parts]


def _places(pairs: Mask, columns: Rows) -> Rows:
    """Number the marked pairs from 1. Return the number, or 0, of any two of these columns."""
    numbers = np.cumsum(pairs).reshape(pairs.shape) * pairs
    return np.asarray(np.maximum(numbers, numbers.T)[np.ix_(columns, columns)])
