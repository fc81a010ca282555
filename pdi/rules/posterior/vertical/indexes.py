"""The arithmetic of the vertical split, in which Alice's columns reach Bob as one index per gap.

1. Bob gets the sums of products of his terms with her features, over the *summed* records.
2. From those he works out, per incomplete column, the weights under which her features say most
   about it, given his other columns. That weighted sum is a record's *index*.
3. He gets the index of each gap's record, and uses it as a further predictor of the column.

To fit its slope he would need the indexes of the known records too. But a regression uses only
their sums of products, and those follow by subtracting the gaps' part from the sums of step 1. So
he makes up indexes for the known records that have exactly these sums. Poor weights make the
intervals wider, but do not bias the draws.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Floats, Mask, Rows, size_class
from pdi.models.completion import completed
from pdi.models.features import MAX_INDICATORS
from pdi.rules.posterior import selection
from pdi.rules.posterior.chain import Chain
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.sampler import values_of
from pdi.rules.posterior.support import well_supported
from pdi.rules.posterior.variables import MAX_SCORE, MIN_ROWS_PER_FEATURE, Variable, standardised
from pdi.tables.ids import numbered
from pdi.tables.table import Column, Table

MAX_SUMMED = 32_768
SCALE = 250
"""The root mean square of every summed column, so that no sum of products leaves 32 bits."""
MAX_TERMS = 128
MAX_FEATURES = 384
MAX_INDEXES = 4
MAX_SKEW = 99
INDEX_SCALE = 128
"""An index is opened in these parts of its standard deviation."""
DROPPED_BITS = 14
INDEX_LIMIT = 64 * INDEX_SCALE
_UNIT_WEIGHT = (INDEX_SCALE << DROPPED_BITS) / SCALE
_RECORDS_PER_COLUMN = 5
_TERMS_PER_INDEX = 4
_MIN_KNOWN = 20
_MAX_ENTRY = 2**15 - 1


def max_terms(summed: int, min_neighbours: int) -> int:
    return min(summed // max(_RECORDS_PER_COLUMN, 2 * min_neighbours), MAX_TERMS)


def index_count(column: Column) -> int:
    """Alice learns this, so it depends only on whether the column is a category of over two."""
    return MAX_INDEXES if column.categorical and len(column.labels) > 2 else 1


def term_count(table: Table, summed: int, min_neighbours: int) -> int:
    """Return how many terms of Bob's are summed. Alice learns it, so it follows from the kinds of
    his columns, and not from the terms that his models turn out to have."""
    room = _TERMS_PER_INDEX * sum(map(index_count, table.columns.values()))
    return min(size_class(room, 16), max_terms(summed, min_neighbours))


def max_features(summed: int) -> int:
    return min(summed // _RECORDS_PER_COLUMN, MAX_FEATURES)


def alice_features(columns: Sequence[Column], shared: Rows, min_neighbours: int) -> Rows:
    """Return (shared records, features). A record that Bob repeats counts once towards any minimum.

    The features are uncorrelated and of equal variance over the summed records, so Bob needs no
    sums of products among them. Unless some have to be dropped, each stays close to its original.
    """
    summed, (people, repeats) = min(len(shared), MAX_SUMMED), np.unique(shared, return_inverse=True)
    most = max_features(len(np.unique(shared[:summed])))
    variables = [Variable.of("", values_of(c)[people], categorical=c.categorical) for c in columns]
    variables = [
        v for v in variables if v.known.sum() - v.counts.max(initial=0) >= max(min_neighbours, 1)
    ]
    narrow = sum(v.leading for v in variables if not v.has_rare_labels)
    room = (most - narrow) // max(sum(v.has_rare_labels for v in variables), 1)
    parts = [_features(v, max(room, MAX_INDICATORS), min_neighbours) for v in variables]
    if not sum(map(len, parts)):
        return np.zeros((len(shared), 0), np.int64)
    values = np.vstack(parts)
    known = np.repeat([v.known for v in variables], list(map(len, parts)), axis=0)
    values = completed(values, known)[:, repeats].astype(float)
    values -= values[:, :summed].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(values[:, :summed] @ values[:, :summed].T / summed)
    kept = np.flatnonzero(variances > 1e-3)[::-1][:most]
    whitened = (axes[:, kept] / np.sqrt(variances[kept])).T @ values
    if len(kept) == len(values):
        whitened = axes[:, kept] @ whitened
    return np.asarray(np.rint(SCALE * whitened.T).clip(-_MAX_ENTRY, _MAX_ENTRY).astype(np.int64))


def _features(variable: Variable, most_labels: int, min_neighbours: int) -> Floats:
    """Return a number, straightened if it is skewed, or indicators of the commonest labels."""
    if not variable.categorical:
        return variable.features()[:1].clip(-MAX_SCORE, MAX_SCORE)
    counts, least = variable.counts, max(min_neighbours, MIN_ROWS_PER_FEATURE)
    labels = np.argsort(-counts, kind="stable")[: min(most_labels, (counts >= least).sum())]
    if counts.sum() - counts[labels].sum() < least:
        labels = labels[1:]  # the others' sum would follow from the total
    indicators = standardised(labels[:, None] == np.arange(len(counts)), counts)
    return replace(variable, features_of=indicators).features()


def skews_of(features: Rows) -> list[int]:
    """Return each feature's skewness, if it is positive, as a whole number. That of a label's
    indicator tells roughly how rare the label is."""
    cubes = np.mean((features[:MAX_SUMMED] / SCALE) ** 3, axis=0)
    return np.rint(cubes).clip(0, MAX_SKEW).astype(int).tolist()  # type: ignore[no-any-return]


class SummedTerms:
    """Bob's side of the sums: his terms over the summed records, as whole numbers. A gap has its
    expected value."""

    def __init__(
        self, chain: Chain, table: Table, shared: Rows, min_neighbours: int, *, effects: bool
    ) -> None:
        """`effects` says whether the effects of groups are among the terms."""
        self.design, self.shared, self.rows = chain.design, shared, shared[:MAX_SUMMED]
        keys = numbered(table.ids)[0] if table.ids else np.arange(table.rows)
        people, self.person = np.unique(keys[self.rows], return_inverse=True)
        design, width = chain.design, term_count(table, len(people), min_neighbours)
        # Her features may differ in the gaps' records, which must not pass for a slope.
        gaps = [own.variable.gaps for own in chain.models.values()]
        marks = [np.isin(np.arange(table.rows), own) for own in gaps if len(own) >= _MIN_KNOWN]
        features = np.vstack((chain.expected_features()[:-1], *marks, design.features[CONSTANT]))
        first = [CONSTANT, *(f for column in chain.models for f in design.blocks[column])]
        ranked = sorted(pair for own in chain.models.values() for pair in enumerate(own.terms))
        terms = [(f, CONSTANT) for f in first]
        terms += [term for _, term in ranked if effects or term[0] < design.common]
        terms += [(len(design.owners) + f, CONSTANT) for f in range(len(marks))]
        self.terms = list(dict.fromkeys(terms))[:width]
        """The most needed come first."""
        values = design.terms(self.terms, self.rows, features).astype(np.float64)
        by_person = np.reshape([np.bincount(self.person, own) for own in values], (-1, len(people)))
        values *= well_supported(by_person.astype(float), min_neighbours)[self.person]
        sizes = np.sqrt(np.square(values).mean(axis=1, keepdims=True))
        self.values = np.zeros((len(self.rows), width), np.int64)
        """(summed records, terms), padded with zeros to `width` terms."""
        self.values[:, : len(values)] = np.rint(SCALE * values / np.maximum(sizes, 1e-9)).T

    def places_of(self, column: int) -> list[int]:
        """Return the places of a column's values among the terms, unless too few are known."""
        own = [(feature, CONSTANT) for feature in self.design.leading_of(column)[:MAX_INDEXES]]
        known = self.values[self.design.variables[column].known[self.rows]].any(axis=1).sum()
        enough = known >= max(_MIN_KNOWN, 2 * len(self.terms)) and set(own) <= set(self.terms)
        return [self.terms.index(term) for term in own if enough]


class Index:
    """One column's indexes: first their weights, and then their values."""

    def __init__(
        self, summed: SummedTerms, column: int, sums: Rows, skews: Rows, count: int
    ) -> None:
        """`sums` are (Bob's terms, Alice's features), and `skews` are those of her features."""
        self._summed, self._sums, self._terms = summed, sums / SCALE**2, summed.values / SCALE
        self.weights = np.zeros((len(skews), count), np.int64)
        """(Alice's features, indexes). Those that he does not need stay zero."""
        own, block = summed.places_of(column)[:count], summed.design.blocks[column]
        rows, known = len(summed.rows), summed.design.variables[column].known[summed.rows]
        self._leanings, self._gains = np.zeros((rows, len(own))), np.ones((rows, len(own)))
        """The weights are fitted to the summed records, whose indexes so lean to their values. Less
        the leaning and times the gain, an index is as if its record had had no say in them."""
        others = [at for at, term in enumerate(summed.terms) if not set(term) & set(block)]
        terms, products = self._terms[:, others], self._sums[others]
        inverse = np.linalg.pinv(terms.T @ terms, 1e-6, hermitian=True)
        # The covariance of her features, given his other terms.
        variances, axes = np.linalg.eigh(
            np.eye(len(skews)) - products.T @ inverse @ products / rows
        )
        scatter = axes * np.maximum(variances, 0.01 + 2 / np.sqrt(rows)) @ axes.T
        # A skewed feature varies more among the known records if its mean is higher there.
        changes = skews / max(known.sum(), 1)
        spreads = np.sqrt(np.maximum(1 + changes * (known @ terms @ inverse @ products), 0.05))
        scatter *= np.outer(spreads, spreads)
        for number, place in enumerate(own):
            slopes = inverse @ (terms.T @ self._terms[:, place])
            residuals = np.bincount(summed.person, self._terms[:, place] - terms @ slopes)
            covariances = (self._sums[place] - slopes @ products) / rows
            noise, people = np.square(residuals).sum() / rows**2, len({*summed.person[known]})
            smoother = _ridge(covariances, scatter, noise + 1e-30, people)
            size = np.linalg.norm(weights := smoother @ covariances) + 1e-12
            self.weights[:, number] = np.rint(weights / size * _UNIT_WEIGHT)
            leverage = np.trace(smoother @ scatter) / rows
            self._leanings[:, number] = leverage / size * residuals[summed.person]
            damping = np.square(weights / size) @ (np.diag(smoother) * skews * changes)
            self._gains[known, number] /= 1 - min(damping, 0.5)

    def of_rows(self, records: Rows, opened: Rows) -> Floats:
        """Given the indexes of some shared records, return (Bob's rows, needed indexes), with NaN
        in the rows that have none."""
        summed, needed = self._summed, self._gains.shape[1]
        values = np.full((len(summed.shared), needed), np.nan)
        values[records] = opened[:, :needed] / INDEX_SCALE
        head = values[: len(summed.rows)]
        if needed and (closed := np.isnan(head[:, 0])).any():
            head[closed] = self._made_up(closed, head[~closed])
        head[:] = (head - self._leanings) * self._gains
        of_rows = np.full((summed.design.rows, needed), np.nan)
        of_rows[summed.shared] = values
        return of_rows

    def _made_up(self, closed: Mask, opened: Floats) -> Floats:
        """Return indexes for the summed records whose own stay `closed`. They have the same sums of
        products as those, with the terms and with each other. They hide nothing, so are seeded."""
        weights = self.weights[:, : opened.shape[1]] / _UNIT_WEIGHT
        terms, products = (
            self._terms[closed],
            self._sums @ weights - self._terms[~closed].T @ opened,
        )
        solver = np.linalg.pinv(terms, 1e-3)
        fitted = solver.T @ products
        squares = len(closed) * weights.T @ weights - opened.T @ opened - fitted.T @ fitted
        variances, axes = np.linalg.eigh(squares)
        noise = np.random.default_rng(0).standard_normal((len(terms), len(axes)))
        noise = np.linalg.qr(noise - terms @ (solver @ noise))[0]
        values = fitted + noise * np.sqrt(np.maximum(variances, 1e-4 * len(terms))) @ axes.T
        return np.where(terms.any(axis=1, keepdims=True), values, np.nan)


def _ridge(covariances: Floats, scatter: Floats, noise: float, people: int) -> Floats:
    """Return the matrix that turns the covariances of Alice's features with a column into their
    weights. A feature that stands out is hardly shrunk, and the others are shrunk by how little
    they exceed their noise. `noise` is the variance of a covariance if they explain nothing."""
    slopes = (inverse := np.linalg.inv(scatter)) @ covariances
    explained = (covariances @ slopes / noise - len(slopes)) / max(people - len(slopes), 1)
    squares = np.square(slopes) / np.diag(inverse) / noise / np.clip(1 - explained, 0.1, 1)
    weak = squares < selection.threshold(len(squares)) + 2
    signal = np.where(weak, max(squares @ weak / max(weak.sum(), 1) - 1, 0.01), squares)
    return np.asarray(np.linalg.inv(scatter + np.diag(1 / (signal * np.diag(inverse)))))
