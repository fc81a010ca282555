"""A table in the course of being filled, as the features that its models predict with."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np

from pdi.arrays import Array, Rows
from pdi.rules.posterior.variables import MIN_ROWS_PER_FEATURE, Variable, standardised

Term = tuple[int, int]
"""Two features, which are multiplied."""
CONSTANT = -1
"""The feature that is one in every row, so that (f, CONSTANT) is the term f alone."""
MAX_PRODUCT = 16.0


class Design:
    def __init__(self, variables: Sequence[Variable], rows: int, *, marks: bool = True) -> None:
        """`marks` says whether a cell that stays empty is marked by a feature."""
        self.variables, self.rows = variables, rows
        sizes = [variable.width for variable in variables]
        self.blocks = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        """Each column's features."""
        self.owners = [column for column, size in enumerate(sizes) for _ in range(size)]
        self.leading = [f < v.leading for v in variables for f in range(v.width)]
        features = [variable.features() for variable in variables]
        for column, variable in enumerate(variables):
            # That a cell stays empty, because it does not apply, may say something too.
            empty = ~variable.known
            empty[variable.gaps] = False
            if marks and variable.width and empty.sum() >= MIN_ROWS_PER_FEATURE:
                features.append(standardised(empty[None].astype(float)))
                self.owners.append(column)
                self.leading.append(True)
        self.gap_indicators: dict[int, int] = {}
        """Per incomplete column, the feature that marks its gaps. No column's model uses these."""
        for column, variable in enumerate(variables):
            if len(variable.gaps):
                self.gap_indicators[column] = len(self.owners) + len(self.gap_indicators)
                features.append(np.zeros((1, rows)))
                features[-1][0, variable.gaps] = 1
        self.features = np.vstack([*features, np.ones((1, rows))], dtype=np.float32)
        self.codes = [variable.codes.copy() for variable in variables]
        """Per column and row, the value that the cell now has."""
        self._curved = {
            block.start
            for block, variable in zip(self.blocks, variables, strict=True)
            if variable.curves
        }

    def assign(self, column: int, rows: Rows, codes: Rows) -> None:
        self.codes[column][rows] = codes
        self.features[self.blocks[column], rows] = self.variables[column].features_of[:, codes]

    def terms(self, terms: Sequence[Term], rows: Rows, features: Array | None = None) -> Array:
        """Return (terms, rows), from the table's features or from others like them. A product is
        limited, so that one row that is extreme in two columns cannot dominate."""
        features = self.features if features is None else features
        values = np.empty((len(terms), len(rows)), np.float32)
        for value, (left, right) in zip(values, terms, strict=True):
            features[left].take(rows, out=value, mode="clip")
            if right != CONSTANT:
                value *= features[right].take(rows)
                value.clip(-MAX_PRODUCT, MAX_PRODUCT, out=value)
        return values

    def usable(self, rows: Rows) -> list[int]:
        """Return the features that vary among these rows."""
        return np.flatnonzero(
            np.ptp(self.features[: len(self.owners)].take(rows, axis=1), axis=1)
        ).tolist()

    def curves(self, feature: int) -> bool:
        """Whether the feature is a number whose square says something new."""
        return feature in self._curved

    def is_interaction(self, term: Term) -> bool:
        return term[1] != CONSTANT and self.owners[term[0]] != self.owners[term[1]]

    def products(self, factors: Sequence[int]) -> list[Term]:
        return [
            (left, right)
            for left, right in combinations_with_replacement(factors, 2)
            if self.is_interaction((left, right)) or (left == right and self.curves(left))
        ]
