"""A table in the course of being filled, as the features that its models predict with."""

from collections.abc import Collection, Sequence
from itertools import combinations_with_replacement, pairwise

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
    def __init__(self, variables: Sequence[Variable], rows: int, *, marks: bool = True) -> None:
        """`marks` says whether a cell that stays empty is marked by a feature."""
        self.variables, self.rows = variables, rows
        self.places = {variable.name: column for column, variable in enumerate(variables)}
        sizes = [variable.width for variable in variables]
        self.blocks = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        """Each column's features."""
        self.owners = [column for column, size in enumerate(sizes) for _ in range(size)]
        self.leading = [f < v.leading for v in variables for f in range(v.width)]
        self._readers: dict[int, Collection[int]] = {}
        """For a feature that only some columns' models may use, those columns."""
        features = [*(variable.features() for variable in variables), np.ones((1, rows))]
        self.features = np.vstack(features, dtype=np.float32)
        self.codes = [variable.codes.copy() for variable in variables]
        """Per column and row, the value that the cell now has."""
        self.gap_indicators: dict[int, int] = {}
        """Per incomplete column, the feature that marks its gaps. Only its indexes depend on it."""
        for column, variable in enumerate(variables):
            gaps = np.isin(np.arange(rows), variable.gaps)[None]
            # That a cell stays empty, because it does not apply, may say something too.
            empty = ~variable.known & ~gaps
            if marks and variable.width and empty.sum() >= MIN_ROWS_PER_FEATURE:
                self.add(standardised(empty.astype(float)), column, None)
            if variable.serves is not None:
                own = range(self.blocks[column].start, self.blocks[column].stop)
                self._readers |= dict.fromkeys(own, (self.places[variable.serves],))
            elif len(variable.gaps):
                indexes = [c for c, own in enumerate(variables) if own.serves == variable.name]
                self.gap_indicators[column] = self.add(gaps, column, indexes).start
        self.first_effect = len(self.owners)
        """Any later features are the effects of groups."""

    def add(self, features: Array, owner: int, readers: Collection[int] | None) -> slice:
        """Add features that only the models of the `readers` may use, or all but the owner's."""
        added = range(len(self.owners), len(self.owners) + len(features))
        self.features = np.insert(self.features, [added.start] * len(added), features, axis=0)
        self.owners += [owner] * len(added)
        self.leading += [True] * len(added)
        if readers is not None:
            self._readers |= dict.fromkeys(added, readers)
        return slice(added.start, added.stop)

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

    def predictors(self, column: int, rows: Rows) -> list[int]:
        """Return the features that a column's model may use, and that vary among these rows."""
        varying = np.flatnonzero(np.ptp(self.features.take(rows, axis=1), axis=1)).tolist()
        return [
            f
            for f in varying
            if (column in self._readers[f] if f in self._readers else self.owners[f] != column)
        ]

    def most_related(self, column: int, most: int, rows: Rows | None = None) -> list[int]:
        """Return the predictors that are most correlated with a column, but for group effects."""
        rows = (
            np.flatnonzero(self.variables[column].known)[:_MAX_COMPARED] if rows is None else rows
        )
        others = [f for f in self.predictors(column, rows) if f < self.first_effect]
        values = standardised(self.features[[*others, *self.main_features(column)]][:, rows])
        relevance = np.abs(values[len(others) :] @ values[: len(others)].T).max(axis=0, initial=0)
        return [others[place] for place in np.argsort(-relevance, kind="stable")[:most]]

    def features_of(self, name: str) -> range:
        """Return the features that describe a column's value."""
        block = self.blocks[self.places[name]]
        return range(block.start, block.stop)

    def main_features(self, column: int) -> list[int]:
        return [self.blocks[column].start + own for own in self.variables[column].main]

    def effects_on(self, column: int) -> list[int]:
        """Return the features that hold group effects on a column."""
        return [f for f in range(self.first_effect, len(self.owners)) if self.owners[f] == column]

    def curves(self, feature: int) -> bool:
        """Whether the feature is a number whose square says something new."""
        owner = self.owners[feature]
        return self.variables[owner].curves and feature == self.blocks[owner].start

    def is_interaction(self, term: Term) -> bool:
        return term[1] != CONSTANT and self.owners[term[0]] != self.owners[term[1]]

    def products(self, factors: Sequence[int]) -> list[Term]:
        return [
            (left, right)
            for left, right in combinations_with_replacement(factors, 2)
            if self.is_interaction((left, right)) or (left == right and self.curves(left))
        ]
