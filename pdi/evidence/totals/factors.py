"""What Bob wants to know of Alice's features, and the factors that ask it.

For a column with gaps he needs two regressions, each given the rest of his own row:

1. of her features on whether the cell is a gap, which says how the people with gaps differ;
2. of the column on her features, among the people whose value he knows.

Both follow from her features' sums of products with a few of his residuals (`residuals.py`).
To take his columns out of her features' covariance he also needs their products with his own
features, but less precisely. So he weights these vectors by their worth, and takes as factors the
basis of their span that gives them the least noise for a given mean length.

A person whose factors are too long is weighted down as a whole. The totals are then those of a
weighted regression, which is not biased as it would be if single factors were clipped.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Floats
from pdi.evidence.totals.features import averaged, subjects_of
from pdi.evidence.totals.residuals import OwnFeatures, Residuals
from pdi.evidence.totals.sizes import FACTOR_LENGTH, shortened
from pdi.tables.table import Column, Table

MIN_KNOWN = 30
_MAX_MODIFIERS = 4
"""How people with gaps differ may depend on so many features."""
_GAP, _VALUE, _PREDICTED, _MODIFIER, _OWN, _CONSTANT = 1.0, 0.5, 0.3, 0.06, 0.2, 0.3
"""The worth of each kind of vector, as its root mean square. They were chosen by simulation."""
_HEADROOM = 1.1
"""The longest vector of factors, over the root mean square of all before they are shortened."""
_NEGLIGIBLE = 1e-7


class Factors:
    def __init__(self, table: Table, targets: Sequence[str], width: int) -> None:
        """It is the same whenever it is made from the same table."""
        people, self.ids = subjects_of(table)
        self.shares = 1 / np.bincount(people)[people]
        """Each row's share of its person."""
        own = OwnFeatures(table, targets)
        asked, self.crowded = _asked(table, own, targets, width)
        """The columns for which there are too few factors."""
        room = width - 1 - sum(own.vectors_for(column.name) for column in asked)
        completed = own.completed(np.arange(len(own.names)))
        components = _orthonormal(completed - completed.mean(axis=0), self.shares)[0][:, :room]
        modifiers = min((room - components.shape[1]) // max(len(asked), 1), _MAX_MODIFIERS)
        residuals = [Residuals(own, column, modifiers) for column in asked]
        wanted = [np.full((table.rows, 1), _CONSTANT), _OWN * components]
        wanted += [vectors for found in residuals for vectors in _weighted(found)]
        self.basis, sizes, axes = _orthonormal(np.hstack(wanted), self.shares)
        """(rows, basis), with a mean square of one over the people."""
        amplitudes = sizes**0.25
        amplitudes *= FACTOR_LENGTH / _HEADROOM / np.linalg.norm(amplitudes)
        self.mixing = np.pad(amplitudes[:, None] * axes.T, ((0, 0), (0, width - len(axes))))
        """(basis, factors), with orthogonal rows."""
        self.values, weights = shortened(averaged(self.basis @ self.mixing, people), FACTOR_LENGTH)
        """(people, factors)"""
        self.weights = self.shares * weights[people]
        """Each row's weight in the totals."""
        self.questions = {found.scores.column: found for found in residuals}

    def difference(self, found: Residuals) -> Floats:
        """Return (terms, basis). Times the regression of Alice's features on the basis, it gives
        how much higher they are where the cell is a gap."""
        gaps = found.gaps.T * self.shares
        squares = gaps @ found.gaps + 0.1 * np.eye(len(gaps))  # the gaps may follow from his row
        return np.asarray(np.linalg.solve(squares, gaps @ self.basis))

    def covariance(self, found: Residuals) -> Floats:
        """Return (scores, basis), which likewise gives their covariance with the known values."""
        return np.asarray(found.values.T * self.shares @ self.basis / (self.shares @ found.known))

    def explained(self, found: Residuals) -> Floats:
        """Return (predictors, basis), for the part that his other columns and the gaps explain."""
        explaining = (found.predictors, found.gaps[:, 0], found.predicted, found.applies)
        design = _orthonormal(np.column_stack(explaining), self.shares)[0]
        return np.asarray(design.T * self.shares @ self.basis / self.shares.sum())


def _asked(
    table: Table, own: OwnFeatures, targets: Sequence[str], width: int
) -> tuple[list[Column], list[str]]:
    """Return the columns to ask about, those with the most gaps first, and any that do not fit."""
    columns = [table.columns[name] for name in targets if name in own.scores]
    columns = [c for c in columns if len(c.gaps) and c.known.sum() >= MIN_KNOWN]
    columns.sort(key=lambda column: -len(column.gaps))
    needed = np.cumsum([own.vectors_for(column.name) for column in columns])
    count = np.count_nonzero(needed < width - min(width // 8, len(own.names)))
    return columns[:count], [column.name for column in columns[count:]]


def _weighted(found: Residuals) -> list[Floats]:
    """A column is worth more the more gaps it has."""
    sizes = np.sqrt(np.square(found.gaps).mean(axis=0)) + _NEGLIGIBLE
    spread = np.sqrt(np.square(found.values).mean(axis=0).sum()) + _NEGLIGIBLE
    predicted = max(np.sqrt(np.square(found.predicted).mean(axis=0).sum()), spread)
    vectors = (
        found.gaps / sizes * np.append(_GAP, np.full(len(found.terms), _MODIFIER)),
        found.values / spread * _VALUE,
        found.predicted / predicted * _PREDICTED,
    )
    return [2 * sizes[0] * own for own in vectors]


def _orthonormal(vectors: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the principal components of some columns, scaled to a weighted mean square of one,
    with their mean squares before that and their axes. The largest come first."""
    sizes, axes = np.linalg.eigh(vectors.T * weights @ vectors / weights.sum())
    kept = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0))[::-1]
    return vectors @ (axes[:, kept] / np.sqrt(sizes[kept])), sizes[kept], axes[:, kept]
