"""What Bob wants to know of Alice's features, and the factors that ask it.

For a column with gaps he needs two regressions, each given the rest of his own row:

1. of her features on whether the cell is a gap, which says how the people with gaps differ;
2. of the column on her features, among the people whose value he knows.

Both follow from her features' sums of products with a few of his *residuals*: what his other
columns leave unexplained of the gap's indicator, and of the column's scores. To take his columns
out of her features' covariance he also needs their products with his own features, but less
precisely. So he weights these vectors by their worth, and takes as factors the basis of their span
that gives them the least noise for a given mean length (Li et al., "The matrix mechanism", 2015).

A person whose factors are too long is weighted down as a whole. The totals are then those of a
weighted regression, which is not biased as it would be if single factors were clipped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.evidence.totals.features import averaged, people_of
from pdi.evidence.totals.scores import Scores
from pdi.evidence.totals.sizes import FACTOR_LENGTH, shortened
from pdi.models.completion import completed
from pdi.models.features import predictors, standardised
from pdi.tables.table import Column, Table

MIN_KNOWN = 30
_MAX_PREDICTORS = 64
_MAX_CURVED = 6
"""The products and squares of so many features are predictors too."""
_ROWS_PER_PREDICTOR = 8
_MAX_MODIFIERS = 4
"""How people with gaps differ may depend on so many features."""
_GAP, _VALUE, _PREDICTED, _MODIFIER, _OWN, _CONSTANT = 1.0, 0.5, 0.3, 0.06, 0.2, 0.3
"""The worth of each kind of vector, as its root mean square. They were chosen by simulation."""
_HEADROOM = 0.8
"""The longest vector of factors, over the root mean square of all."""
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Question:
    """One column's two regressions, as linear maps from the regression of Alice's features on the
    basis. The first term is the constant, and `terms` are the others."""

    scores: Scores
    terms: list[Scores]
    centres: Floats
    """What is subtracted from each of the `terms`."""
    difference: Floats
    """(terms, basis): gives how much higher her features are where the cell is a gap."""
    covariance: Floats
    """(scores, basis): gives their covariance with the column, among the rows that have it."""
    explained: Floats
    """(predictors, basis): gives the part of them that his other columns and the gaps explain."""
    variances: Floats
    """(scores,): what his other columns leave of the scores' variance."""
    gap_share: float


@dataclass(frozen=True)
class _Residuals:
    scores: Scores
    terms: list[Scores]
    centres: Floats
    gaps: Array
    """(rows, terms)"""
    values: Array
    """(rows, scores), and zero where there is no value."""
    predicted: Array
    """(rows, scores)"""
    known: Mask
    gap_share: float
    places: Rows
    """The features that are its predictors."""


class Factors:
    def __init__(self, table: Table, targets: Sequence[str], width: int) -> None:
        """It is the same whenever it is made from the same table."""
        people, self.ids = people_of(table)
        self.shares = 1 / np.bincount(people)[people]
        """Each row's share of its person."""
        own = _Features(table, targets)
        asked, self.crowded = _asked(table, own, targets, width)
        """The columns for which there are too few factors."""
        room = width - 1 - sum(1 + 2 * len(own.scores[column.name]) for column in asked)
        components = own.components(room)
        modifiers = min((room - components.shape[1]) // max(len(asked), 1), _MAX_MODIFIERS)
        residuals = [_residuals(own, column, modifiers) for column in asked]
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
        self.questions = {found.scores.column: self._question(found, own) for found in residuals}

    def _question(self, found: _Residuals, own: "_Features") -> Question:
        weighted, people = found.gaps.T * self.shares, self.shares.sum()
        design = np.hstack(
            (
                own.whole[:, found.places],
                found.gaps[:, :1],
                found.predicted,
                np.ones((len(self.basis), 1)),
            )
        )
        known = self.shares[found.known].sum()
        return Question(
            found.scores,
            found.terms,
            found.centres,
            difference=np.linalg.pinv(weighted @ found.gaps, 1e-6) @ (weighted @ self.basis),
            covariance=found.values.T * self.shares @ self.basis / known,
            explained=_orthonormal(design, self.shares)[0].T * self.shares @ self.basis / people,
            variances=self.shares @ np.square(found.values) / known,
            gap_share=found.gap_share,
        )


class _Features:
    """Bob's columns as standardised features. A skewed number has its z-score beside its score."""

    def __init__(self, table: Table, targets: Sequence[str]) -> None:
        used = {*targets, *(column.name for column in predictors(table))}
        found = {name: Scores.of(own) for name, own in table.columns.items() if name in used}
        self.scores = {name: scores for name, scores in found.items() if scores}
        self.table = table
        self.terms: list[Scores | None] = []
        blocks, names = [np.zeros((table.rows, 0))], list[str]()
        for name, scores in self.scores.items():
            column = table.columns[name]
            blocks.append(values := scores.at(column))
            self.terms += map(scores.only, range(len(scores)))
            if column.numbers is not None and not scores.labels:
                plain = standardised(column.numbers)[0].clip(-5, 5)
                if np.corrcoef(plain, values[:, 0])[0, 1] < 0.99:
                    blocks.append(plain[:, None])
                    self.terms.append(None)
            names += [name] * (len(self.terms) - len(names))
        self.names = np.array(names, object)
        self.present = np.array([table.columns[name].known for name in names], bool)
        self.present = self.present.reshape(len(names), table.rows).T
        self.values = np.hstack(blocks)
        self.spreads = np.sqrt(np.square(self.values).sum(axis=0) / self.present.sum(axis=0))
        self.values /= self.spreads
        self.whole = self.completed(np.arange(len(names)))

    def completed(self, places: Rows) -> Floats:
        """Return some features, with each missing value predicted from the others of these."""
        return np.asarray(completed(self.values.T[places], self.present.T[places]).T, np.float64)

    def components(self, most: int) -> Floats:
        """Return the principal components, standardised."""
        rows = len(self.whole)
        return _orthonormal(self.whole - self.whole.mean(axis=0), np.ones(rows))[0][:, :most]


def _asked(
    table: Table, own: _Features, targets: Sequence[str], width: int
) -> tuple[list[Column], list[str]]:
    """Return the columns to ask about, those with the most gaps first, and any that do not fit."""
    columns = [table.columns[name] for name in targets if name in own.scores]
    columns = [c for c in columns if len(c.gaps) and c.known.sum() >= MIN_KNOWN]
    columns.sort(key=lambda column: -len(column.gaps))
    needed = np.cumsum([1 + 2 * len(own.scores[column.name]) for column in columns])
    count = np.count_nonzero(needed < width - min(width // 8, len(own.names)))
    return columns[:count], [column.name for column in columns[count:]]


def _residuals(own: _Features, column: Column, modifiers: int) -> _Residuals:
    scores, known, gap = own.scores[column.name], column.known, np.zeros(len(column.codes), bool)
    gap[column.gaps] = True
    values, rows = scores.at(column), known | gap
    relevance = np.abs(values.T @ own.values).max(axis=0) / values.std(axis=0).max()
    relevance += np.abs((gap - gap.mean()) @ own.values) / gap.std()
    most = min(known.sum() // _ROWS_PER_PREDICTOR, _MAX_PREDICTORS)
    places = np.argsort(-relevance, kind="stable")
    places = places[own.names[places] != column.name][:most]
    design = own.completed(places)
    leading = [at for at, place in enumerate(places) if own.terms[place]]
    pairs = list(combinations_with_replacement(leading[:_MAX_CURVED], 2))[: most - len(places)]
    products = (design[:, left] * design[:, right] for left, right in pairs)
    design = np.column_stack((design, *products, np.ones(len(gap))))

    chosen = places[leading[:modifiers]]
    terms = own.values[:, chosen] * own.spreads[chosen]
    weights = np.square(_beyond(design, gap[:, None].astype(float), rows)[:, 0]) + _NEGLIGIBLE
    centres = weights @ terms / weights.sum()
    gaps = gap[:, None] * np.column_stack((np.ones(len(gap)), terms - centres))
    predicted = design @ _regression(design, values, known)
    return _Residuals(
        scores,
        [term for place in chosen if (term := own.terms[place])],
        centres,
        _beyond(design, gaps, rows),
        known[:, None] * (values - predicted),
        predicted - predicted.mean(axis=0),
        known,
        float(gap[rows].mean()),
        places,
    )


def _regression(design: Floats, outcomes: Floats, rows: Mask) -> Floats:
    chosen = design[rows]
    inverse = np.linalg.pinv(chosen.T @ chosen, 1e-9, hermitian=True)
    return np.asarray(inverse @ (chosen.T @ outcomes[rows]))


def _beyond(design: Floats, outcomes: Floats, rows: Mask) -> Floats:
    """Return the residuals of a regression among some rows, and zero for the others."""
    return np.asarray(rows[:, None] * (outcomes - design @ _regression(design, outcomes, rows)))


def _weighted(found: _Residuals) -> list[Floats]:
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
