"""A table in the course of being filled, as the features that its models predict with."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pdi.arrays import Array, Rows
from pdi.rules.posterior.variables import MIN_ROWS_PER_FEATURE, Variable, standardised

Term = tuple[int, int]
"""Two features, which are multiplied."""
CONSTANT = -1
"""The feature that is one in every row, so that (f, CONSTANT) is the term f alone."""
MAX_PRODUCT = 16.0
_MAX_COMPARED = 5_000


class Design:
    def __init__(self, variables: Sequence[Variable], rows: int) -> None:
        self.variables, self.rows = variables, rows
        self.places = {variable.name: column for column, variable in enumerate(variables)}
        sizes = [variable.width for variable in variables]
        self.blocks = [range(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        """Each column's features."""
        self.owners = [column for column, size in enumerate(sizes) for _ in range(size)]
        self.leading = [f < v.leading for v in variables for f in range(v.width)]
        features = [*(variable.features() for variable in variables), np.ones((1, rows))]
        self.features = np.vstack(features, dtype=np.float32)
        self.codes = [variable.codes.copy() for variable in variables]
        """Per column and row, the value that the cell now has."""
        for column, variable in enumerate(variables):
            # That a cell stays empty, because it does not apply, may say something too.
            empty = ~variable.known & ~np.isin(np.arange(rows), variable.gaps)
            if variable.width and empty.sum() >= MIN_ROWS_PER_FEATURE:
                self.add(standardised(empty[None].astype(float)), column)
        self.common = len(self.owners)
        """So many features describe their owners to the other columns' models. Any later one, such
        as the effect of a group, predicts its owner alone."""

    def add(self, features: Array, owner: int) -> Rows:
        """Add features that belong to a column, and return their numbers."""
        added = len(self.owners) + np.arange(len(features))
        self.features = np.insert(self.features, [CONSTANT] * len(added), features, axis=0)
        self.owners += [owner] * len(added)
        self.leading += [True] * len(added)
        return added

    def assign(self, column: int, rows: Rows, codes: Rows) -> None:
        block, features = self.blocks[column], self.variables[column].features_of
        self.codes[column][rows] = codes
        self.features[block.start : block.stop, rows] = features[:, codes]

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

    def predictors(self, column: int) -> list[int]:
        """Return the features that a column's model may use, the most correlated with it first."""
        rows = np.flatnonzero(self.variables[column].known)
        values = standardised(
            self.features[:-1, :].take(rows[:: 1 + len(rows) // _MAX_COMPARED], 1)
        )
        relevance = np.abs(values[self.leading_of(column)] @ values.T).max(axis=0, initial=0)
        return [
            feature
            for feature in np.argsort(-relevance, kind="stable").tolist()
            if values[feature].any() and (self.owners[feature] == column) != (feature < self.common)
        ]

    def features_of(self, name: str) -> range:
        return self.blocks[self.places[name]]

    def leading_of(self, column: int) -> list[int]:
        """Return the features that carry a column's value."""
        return list(self.blocks[column][: self.variables[column].leading])

    def curves(self, feature: int) -> bool:
        """Whether the feature is a number whose square says something new."""
        owner = self.owners[feature]
        return self.variables[owner].curves and feature == self.blocks[owner].start

    def is_plain(self, feature: int) -> bool:
        """Whether the feature is a skewed number's plain value, which follows the straightened."""
        owner = self.owners[feature]
        return self.variables[owner].skewed and feature == self.blocks[owner].start + 1
