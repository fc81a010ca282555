"""The arithmetic of the vertical split, in which Alice's columns reach Bob as one index per gap.

1. Bob gets the sums of products of his terms with her features, over the *summed* records.
2. From those he works out, per incomplete column, the weights under which her features say most
   about it, given his other columns. That weighted sum is a record's *index*.
3. He gets the index of each gap's record, and of no other.

Subtracting the gaps' indexes from the sums leaves the sums over the known records. They give the
linear regression of the index on the column and his other terms. By Bayes' rule, a gap is then
drawn from his own model times the likelihood of its index under that regression, whose parameters
are drawn afresh each time. Poor weights make the intervals wider, but do not bias the draws.

If the gaps depend on her columns, the shared gaps' indexes exceed what the regression expects. By
Bayes' rule again, that excess times a value's effect on the index is what being a gap adds to the
value's logit. So the gaps of records that she lacks are corrected too.

The sums are taken once, with other gaps at their expected values, while the chain keeps changing
those cells. So the summed terms serve as instruments for the current ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Array, Floats, Rows, size_class
from pdi.models.chances import chances_of
from pdi.models.completion import completed
from pdi.rules.posterior import selection
from pdi.rules.posterior.chain import Chain, Contribution
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.sampler import values_of
from pdi.rules.posterior.support import well_supported
from pdi.rules.posterior.variables import (
    MAX_INDICATORS,
    MIN_ROWS_PER_FEATURE,
    Variable,
    standardised,
)
from pdi.tables.ids import numbered
from pdi.tables.table import Column, Table

MAX_SUMMED = 32_768
SCALE = 250
"""The root mean square of every summed column, so that no sum of products leaves 32 bits."""
MAX_TERMS = 128
MAX_FEATURES = 384
MAX_INDEXES = 4
INDEX_SCALE = 128
"""An index is opened in these parts of its standard deviation."""
DROPPED_BITS = 14
INDEX_LIMIT = 64 * INDEX_SCALE
_RECORDS_PER_COLUMN = 5
_TERMS_PER_INDEX = 4
_MIN_KNOWN = 20
_PRIOR_GAPS = 20.0
"""The prior that the excess has no slope is worth so many gaps."""
_MAX_SCORE = 10.0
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
    values = completed(values.clip(-_MAX_SCORE, _MAX_SCORE), known)[:, repeats].astype(float)
    values -= values[:, :summed].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(values[:, :summed] @ values[:, :summed].T / summed)
    kept = np.flatnonzero(variances > 1e-3)[::-1][:most]
    whitened = (axes[:, kept] / np.sqrt(variances[kept])).T @ values
    if len(kept) == len(values):
        whitened = axes[:, kept] @ whitened
    return np.asarray(np.rint(SCALE * whitened.T).clip(-_MAX_ENTRY, _MAX_ENTRY).astype(np.int64))


def _features(variable: Variable, most_labels: int, min_neighbours: int) -> Floats:
    """Return a number, straightened if it is very skewed, or indicators of the commonest labels."""
    if not variable.categorical:
        return variable.features()[[-1 if variable.very_skewed else 0]]
    counts, least = variable.counts, max(min_neighbours, MIN_ROWS_PER_FEATURE)
    labels = np.argsort(-counts, kind="stable")[: min(most_labels, (counts >= least).sum())]
    if counts.sum() - counts[labels].sum() < least:
        labels = labels[:-1]  # the others' sum would follow from the total
    indicators = standardised(labels[:, None] == np.arange(len(counts)), counts)
    return replace(variable, features_of=indicators).features()


class Instruments:
    """Bob's side of the sums: his terms over the summed records, as whole numbers."""

    def __init__(
        self, chain: Chain, table: Table, shared: Rows, min_neighbours: int, *, effects: bool
    ) -> None:
        """`effects` says whether the effects of groups are among the terms."""
        self.chain, self.shared, self.rows = chain, shared, shared[:MAX_SUMMED]
        keys = numbered(table.ids)[0] if table.ids else np.arange(table.rows)
        people, person = np.unique(keys[self.rows], return_inverse=True)
        self.rows_per_person = len(self.rows) / len(people)
        design, width = chain.design, term_count(table, len(people), min_neighbours)
        terms = _wanted_terms(chain)
        self.terms = [own for own in terms if effects or own[0] < design.first_effect][:width]
        values = design.terms(self.terms, self.rows, chain.expected_features()).astype(np.float64)
        by_person = np.array([np.bincount(person, own) for own in values], float).reshape(
            -1, len(people)
        )
        values *= well_supported(by_person, min_neighbours)[person]
        sizes = np.sqrt(np.square(values).mean(axis=1, keepdims=True))
        self.values = np.zeros((len(self.rows), width), np.int64)
        """(summed records, terms), padded with zeros to `width` terms."""
        self.values[:, : len(values)] = np.rint(SCALE * values / np.maximum(sizes, 1e-9)).T

    def of(self, model: Conditional) -> tuple[list[Term], Rows]:
        """Return the terms of a column's regression and their places here. Its own features come
        first; the list is empty if too few known records are shared for them."""
        block = self.chain.design.blocks[model.column]
        own = [(feature, CONSTANT) for feature in range(block.start, block.stop)]
        places = {term: place for place, term in enumerate(self.terms)}
        known = np.count_nonzero(model.variable.known[self.rows])
        if not own or known < max(_MIN_KNOWN, 3 * len(own) + 3) or not set(own) <= set(places):
            return [], np.empty(0, np.int64)
        plain = {CONSTANT, *self.chain.design.predictors(model.column, model.rows)}
        others = [t for t in self.terms if t in model.terms or (t[1] == CONSTANT and t[0] in plain)]
        terms = [*own, *others][: known // 3]
        return terms, np.array([places[term] for term in terms])


def _wanted_terms(chain: Chain) -> list[Term]:
    """Return the terms to sum, the most needed first."""
    design, models = chain.design, chain.models.values()
    own = [
        f
        for model in models
        for f in range(design.blocks[model.column].start, design.blocks[model.column].stop)
    ]
    used = sorted({term for model in models for term in model.terms})
    values = design.terms(used, np.arange(min(design.rows, MAX_SUMMED)))
    relevance = np.abs(design.features[own, : values.shape[1]] @ standardised(values).T)
    used = [used[place] for place in np.argsort(-relevance.max(axis=0, initial=0), kind="stable")]
    indicators = design.gap_indicators.values()
    rest = [f for f, leading in enumerate(design.leading) if leading and f not in indicators]
    marks = [
        f for c, f in design.gap_indicators.items() if len(design.variables[c].gaps) >= _MIN_KNOWN
    ]
    terms = [
        *((f, CONSTANT) for f in (CONSTANT, *own)),
        *used,
        *((f, CONSTANT) for f in marks + rest),
    ]
    return list(dict.fromkeys(terms))


def _solver(instruments: Floats, regressors: Floats) -> Floats:
    """Return the matrix that turns sums of products with the instruments into coefficients.
    Directions that the data do not determine get none."""
    left, sizes, right = np.linalg.svd(instruments @ regressors.T)
    return np.asarray(right.T * (sizes / (np.square(sizes) + 0.1)) @ left.T)


class Index:
    """One column's indexes: first their weights, and then what they say of its gaps."""

    def __init__(self, summed: Instruments, model: Conditional, sums: Rows, count: int) -> None:
        """`sums` are (Bob's terms, Alice's features)."""
        self._summed, self._model, self._design = summed, model, summed.chain.design
        self._terms, self._places = summed.of(model)
        self._own = model.variable.width
        self._sums = sums / SCALE**2
        self.records = np.flatnonzero(np.isin(summed.shared, model.variable.gaps))
        """The places of the gaps among the shared records."""
        self.weights = np.zeros((sums.shape[1], count), np.int64)
        """(Alice's features, indexes). Those that would say nothing of the column stay zero."""
        self.useful = 0
        """How many are not zero. They come first."""
        # The sums cannot tell a known cell from one that does not apply, so both count here.
        self._known = np.setdiff1d(np.arange(len(summed.rows)), self.records)
        if self._terms:
            self._choose_weights()

    def _instruments(self, records: Rows | slice) -> Floats:
        return np.asarray(self._summed.values[records][:, self._places].T / SCALE)

    def _choose_weights(self) -> None:
        # Her features may differ in the gaps' records, which must not pass for a slope.
        mark = (self._design.gap_indicators[self._model.column], CONSTANT)
        terms = self._terms + [mark] * (mark in self._summed.terms)
        places, count = list(map(self._summed.terms.index, terms)), len(self._summed.rows)
        instruments = self._summed.values[:, places].T / SCALE
        regressors = self._design.terms(terms, self._summed.rows).astype(np.float64)
        solver, gram = _solver(instruments, regressors), regressors @ regressors.T / count
        slopes, own = solver @ self._sums[places], self._own
        spread = (solver @ (instruments @ instruments.T) @ solver.T)[:own, :own]
        partial = np.linalg.inv(np.linalg.inv(gram + 1e-4 * np.eye(len(gram)))[:own, :own])
        # The covariance of her features given all his terms, and given all but this column.
        residual = np.eye(slopes.shape[1]) - slopes.T @ gram @ slopes
        floor = 0.01 + 2 / np.sqrt(count)
        residual = _floored(residual, floor)
        unexplained = residual + slopes[:own].T @ partial @ slopes[:own]
        weights, optimism = list[Floats](), list[Floats]()
        for contrast in partial[self._model.variable.main[: self.weights.shape[1]]]:
            covariances = contrast @ slopes[:own]
            noise = contrast @ spread @ contrast * self._summed.rows_per_person
            smoother = _ridge(covariances, unexplained, residual * noise)
            size = np.linalg.norm(direction := smoother @ covariances)
            if size and np.linalg.matrix_rank([*weights, direction / size], 0.1) > len(weights):
                weights.append(direction / size)
                optimism.append(contrast * np.trace(smoother @ residual) / size)
        if weights:
            whole = np.array(weights).T * (INDEX_SCALE << DROPPED_BITS) / SCALE
            self.useful = len(weights)
            self.weights[:, : self.useful] = np.rint(whole)
            self._optimism = np.array(optimism).T

    def of_rows(self, indexes: Rows) -> Floats:
        """Given the opened indexes of all shared records, return (Bob's rows, useful indexes)."""
        values = np.full((self._design.rows, self.useful), np.nan)
        if self.useful:
            values[self._summed.shared] = indexes[:, : self.useful] / INDEX_SCALE
            # The weights were fitted to the known records, whose indexes lean towards their values.
            rows, instruments = self._summed.rows[self._known], self._instruments(self._known)
            solver = _solver(instruments, self._design.terms(self._terms, rows).astype(np.float64))
            values[rows] -= (solver @ instruments)[: self._own].T @ self._optimism
        return values

    def receive(self, indexes: Rows) -> None:
        """Take the opened indexes of the gaps, (records, indexes)."""
        values, count = indexes[:, : self.useful] / INDEX_SCALE, len(self._summed.rows)
        weights = self.weights[:, : self.useful] * SCALE / (INDEX_SCALE << DROPPED_BITS)
        inside = self.records < count
        self._known_instruments = self._instruments(self._known)
        self._gram = self._known_instruments @ self._known_instruments.T
        self._products = (
            self._sums[self._places] @ weights
            - self._instruments(self.records[inside]) @ values[inside]
        )
        self._squares = count * weights.T @ weights - values[inside].T @ values[inside]
        gaps = self._model.variable.gaps
        self._values = np.full((values.shape[1], len(gaps)), np.nan)
        self._values[:, np.searchsorted(gaps, self._summed.shared[self.records])] = values.T

    def contribution(self, weights: Floats, random: np.random.Generator) -> Contribution:
        """Draw the indexes' regression from its posterior. Sums cannot take the weights."""
        instruments, own = self._known_instruments, self._own
        rows = self._summed.rows[self._known]
        regressors = self._design.terms(self._terms, rows).astype(np.float64)
        solver = _solver(instruments, regressors)
        spread = solver @ self._gram @ solver.T
        slopes = solver @ self._products
        fitted = slopes.T @ regressors
        squares = self._squares - fitted @ fitted.T
        # The weights were fitted to these same records, and would look better than they are.
        slopes -= spread[:, :own] @ self._optimism
        freedom = len(rows) - len(slopes)
        covariance = _floored(squares / freedom, 0.001 + 0.3 / np.sqrt(freedom))
        normals = random.standard_normal((len(covariance), min(freedom, MAX_SUMMED)))
        root = np.linalg.cholesky(covariance) @ np.linalg.inv(
            np.linalg.cholesky(normals @ normals.T / freedom).T
        )
        noise = random.standard_normal(slopes.shape) @ root.T
        variances, axes = np.linalg.eigh(spread)
        slopes = slopes + axes * np.sqrt(np.maximum(variances, 0)) @ noise
        whiten = np.linalg.inv(root)
        slopes = whiten @ slopes.T
        likelihood = _Likelihood(
            self._design,
            self._model.variable.gaps,
            whiten @ self._values,
            self._terms[own:],
            slopes[:, own:],
            # Beyond this limit, a slope that is only noise would tie outliers to outlying indexes.
            slopes[:, :own] @ self._model.level_features.clip(-_MAX_SCORE, _MAX_SCORE),
            np.zeros_like(slopes[:, own:]),
        )
        if _MIN_KNOWN <= len(self.records) < self._values.shape[1]:
            places = np.flatnonzero(~np.isnan(self._values[0]))
            logits = self._model.logits(self._summed.chain.parameters[self._model.column], places)
            return replace(likelihood, excess=likelihood.drawn_excess(logits, places, random))
        return likelihood


@dataclass(frozen=True)
class _Likelihood:
    """The regression of the indexes, scaled to have independent standard normal residuals."""

    design: Design
    gaps: Rows
    values: Floats
    """(indexes, gaps), and NaN for a record that Alice lacks."""
    terms: Sequence[Term]
    """The first is the constant."""
    slopes: Floats
    by_level: Floats
    excess: Floats
    """The slopes of how far a gap's indexes exceed a known record's, all else being equal."""

    def __call__(self, logits: Array, places: Rows, random: np.random.Generator) -> Array:
        others = self.design.terms(self.terms, self.gaps[places])
        residuals = self.values[:, places] - self.slopes @ others
        lacking = np.isnan(residuals[0])
        residuals[:, lacking] = self.excess @ others[:, lacking]
        factors = np.vstack((self.by_level, -np.square(self.by_level).sum(axis=0) / 2))
        inputs = np.vstack((residuals, ~lacking), dtype=np.float32)
        return np.asarray(logits + factors.T.astype(np.float32) @ inputs)

    def drawn_excess(self, logits: Array, places: Rows, random: np.random.Generator) -> Floats:
        """Draw `excess` from its posterior, given the shared gaps and Bob's own logits of them."""
        others = self.design.terms(self.terms, self.gaps[places]).astype(np.float64)
        expected = self.by_level @ chances_of(self(logits, places, random))
        found = self.values[:, places] - self.slopes @ others - expected
        centres = np.append(0, others[1:].mean(axis=1))
        others -= centres[:, None]
        # The mean excess is shrunk as far as chance explains it.
        priors = np.full(len(others), _PRIOR_GAPS)
        priors[0] = 1 / (np.square(found.mean(axis=1) / found.std(axis=1)).max() + 1e-9)
        covariance = np.linalg.inv(others @ others.T + np.diag(priors))
        errors = random.standard_normal(self.slopes.shape) * found.std(axis=1)[:, None]
        excess = found @ others.T @ covariance + errors @ np.linalg.cholesky(covariance).T
        excess[:, 0] -= excess @ centres
        return np.asarray(excess)


def _floored(covariance: Floats, floor: float) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.maximum(variances, floor) @ axes.T)


def _ridge(covariances: Floats, unexplained: Floats, noise: Floats) -> Floats:
    """Return the matrix that turns the covariances of Alice's features with a column into their
    weights. A feature that stands out is hardly shrunk. The others are shrunk by
    how little they exceed their noise."""
    inverse = np.linalg.inv(unexplained)
    estimates, variances = inverse @ covariances, np.diag(inverse @ noise @ inverse)
    squares = np.square(estimates) / np.maximum(variances, 1e-12)
    strong = squares > selection.threshold(len(squares)) + 2
    signal = np.where(strong, squares, 0.0)
    if count := np.count_nonzero(~strong):
        excess = squares[~strong].mean() - 1
        signal[~strong] = excess if excess > np.sqrt(2 / count) else 0
    used = np.flatnonzero(signal)
    smoother = np.zeros_like(unexplained)
    penalty = np.diag(1 / (signal[used] * np.diag(inverse)[used]))
    smoother[np.ix_(used, used)] = np.linalg.inv(unexplained[np.ix_(used, used)] + penalty)
    return smoother
