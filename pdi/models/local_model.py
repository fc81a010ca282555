"""What Bob can do alone: boosted trees, extremely randomised trees, a ridge regression and, for a
number, mixtures of normal distributions (`gaussians.py`), all stacked.

The model estimates *outputs*: a number's z-score, or the chance of each common category. A row
that has the value gets an estimate from models that did not see it, so its residual is honest.
Missing predictors are filled in a first pass (`completion.py`), on which the first three build.
On a small table with many gaps, a number is also taken from copies of its row (`copies.py`).
"""

import secrets
from collections.abc import Callable, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows, chunks
from pdi.config.choices import Strategy
from pdi.models import boosting, copies, gaussians, stacking
from pdi.models.extra_trees import ROWS_PER_TREE, ExtraTrees
from pdi.models.features import Space, common_codes, standardised
from pdi.models.values import Levels, Units
from pdi.tables.table import Column

_MAX_ROWS = 40_000
_MIN_ROWS = 12
_MAX_FEATURES = 24
_MIXED_OF_MANY = 11
"""In a table wider than `_MAX_FEATURES`, a column's mixtures use this many of its predictors."""
_MANY_INCOMPLETE = 0.25
_MAX_CLASSES = 32
_FOLDS = 3
_TREES, _FIRST_TREES = 48, 8
_WORTH = 0.99
"""The share of the squared error that may remain, if more randomised trees are to be grown."""
_PRICE_OF_COPIES = 9
"""Copies must explain so many rows' worth of squared error, which chance seldom does."""
_SURENESS_OF_COPIES = 0.9
"""The share of a row's squared error that a certain copy is taken to remove."""
_DONORS = 5
_DISTANCES_AT_ONCE = 1 << 22


class LocalModel:
    def __init__(self, space: Space, column: Column, strategy: Strategy) -> None:
        self.space, self.column, self.strategy = space, column, strategy
        self.numeric = strategy is Strategy.MEAN or (
            strategy is Strategy.SAMPLE and not column.categorical
        )
        self.truth: Floats
        """(rows, outputs); arbitrary for a gap."""
        if self.numeric:
            assert column.numbers is not None
            self.units = Units(column)
            scores, self.centre, self.spread = standardised(column.numbers)
            self.truth = scores[:, None]
        else:
            self.levels = Levels(column)
            self.classes = common_codes(self.levels.codes, _MAX_CLASSES)
            self.truth = (self.levels.codes[:, None] == self.classes).astype(np.float64)
        # A row with one gap often has others. The model must not rely on a predictor that is
        # missing in most of the rows that it has to fill.
        usable = space.names != column.name
        if len(column.gaps):
            usable &= space.present[:, column.gaps].mean(axis=1) > 0.3
        self._rows = np.random.default_rng(0).permutation(np.flatnonzero(column.known))[:_MAX_ROWS]
        self.importances = np.zeros(len(space.names))
        self.estimates = np.tile(self.truth[self._rows].mean(axis=0), (len(self.truth), 1))
        self.doubts: Floats | None = None
        """If many rows lack a predictor, the logarithm of each row's expected squared error."""
        self.mixed: Rows = np.empty(0, np.int64)
        """The features of its mixtures, if it has any."""
        varies = np.ptp(self.truth[self._rows], axis=0).any()
        if len(self._rows) >= _MIN_ROWS and usable.any() and varies:
            self._fit(np.flatnonzero(usable))
        else:
            self.importances[usable] = 1

    def alone(self, rows: Rows) -> list[str]:
        """Return the fills that Bob would make for these rows without Alice."""
        if self.strategy is Strategy.SAMPLE:
            return [self._drawn(row) for row in rows]
        if self.numeric:
            return self.numbers(self.estimates[rows, 0])
        levels, chances = self.candidates(rows)
        return [
            self.levels.texts[level] for level in levels[np.arange(len(rows)), chances.argmax(1)]
        ]

    def numbers(self, scores: Floats) -> list[str]:
        """Write z-scores as values of the column, at its decimals and within its range."""
        return [self.units.nearest_text(self.centre + self.spread * score) for score in scores]

    def candidates(self, rows: Rows) -> tuple[Rows, Floats]:
        """Return levels and their chances, (rows, candidates): the common classes in order and,
        if there are rarer ones, the likeliest of those among the nearest rows that have one."""
        chances = self.estimates[rows]
        levels = np.broadcast_to(self.classes, chances.shape)
        donors = self._rows[~self.truth[self._rows].any(axis=1)]
        if not len(donors):
            return levels, chances
        rare, shares = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        for part in chunks(len(rows), _DISTANCES_AT_ONCE // len(donors)):
            distances = self.space.distances(rows[part], donors, self.importances)
            near = self.levels.codes[donors][np.argsort(distances, kind="stable")[:, :_DONORS]]
            votes = (near[:, :, None] == near[:, None]).mean(axis=2)
            rare[part], shares[part] = near[np.arange(len(near)), votes.argmax(1)], votes.max(1)
        rest = np.maximum(1 - chances.sum(axis=1), 0)
        return np.column_stack((levels, rare)), np.column_stack((chances, rest * shares))

    def _drawn(self, row: int) -> str:
        """Return the value of one of the rows whose estimates are most like this row's."""
        distances = np.square(self.estimates[self._rows] - self.estimates[row]).sum(axis=1)
        reach = np.sort(distances)[: 2 * _DONORS][-1]
        return self.column.labels[
            int(secrets.choice(self.column.codes[self._rows[distances <= reach]]))
        ]

    def _fit(self, usable: Rows) -> None:
        """Add the stacked models to the estimates, and set the features' importances."""
        space, rows, truth = self.space.completed(usable), self._rows, self.truth - self.estimates
        ridge = _out_of_fold(_ridge, space.linear, truth, rows)
        points, bins = space.points, boosting.binned(space.points)
        mixed = usable
        if len(usable) > _MAX_FEATURES:
            gains = boosting.grow(bins.take(rows, axis=1), truth[rows], trees=20).gains
            best = np.argsort(-gains, kind="stable")[:_MAX_FEATURES]
            usable, points, bins = usable[best], points[best], bins[best]
            mixed = usable[:_MIXED_OF_MANY]
        guesses = [own[:, None] - self.estimates for own in self._guesses(mixed)]
        # Only boosting builds on these. They differ between copies of a row, which the randomised
        # trees would then no longer recognise.
        if guesses:
            mean = np.stack(guesses).mean(axis=0).T.astype(np.float32)
            bins = np.vstack((bins, boosting.binned(mean)))
        members = [ridge, *guesses, _out_of_fold(_boosted, bins, truth, rows)]
        forest = ExtraTrees(points, truth, rows)
        stacked, error = _stacked([*members, forest.grow(_FIRST_TREES)], truth, rows)
        # These trees are the slowest member, so on a large table they must first show their worth.
        if len(rows) <= ROWS_PER_TREE or error < _WORTH * _stacked(members, truth, rows)[1]:
            stacked, _ = _stacked([*members, forest.grow(_TREES - _FIRST_TREES)], truth, rows)
        self.importances[usable] = forest.importances / (forest.importances.sum() or 1)
        self.estimates += stacked
        if len(truth) * len(rows) * len(usable) <= copies.MAX_COMPARISONS:
            self._use_copies(usable)

    def _use_copies(self, features: Rows) -> None:
        """If many rows lack a predictor, move a number's estimates towards its values in copies of
        each row, as far as that helps the known rows."""
        if self.doubts is None:
            return
        rows, space, estimates = self._rows, self.space, self.estimates[:, 0]
        compared = space.points[features], space.present[features], self.importances[features]
        means, chances = copies.from_copies(*compared, rows, self.truth[rows, 0])
        seen = np.vstack((chances * (means - estimates), self.truth[:, 0] - estimates))[:, rows]
        seen *= stacking.tempering(np.square(seen).sum(axis=0))
        weights = stacking.weights(seen @ seen.T, _PRICE_OF_COPIES / len(rows))
        shares = np.minimum(weights @ chances, 1)
        estimates += shares * (means - estimates)
        self.doubts += np.log(1 - _SURENESS_OF_COPIES * shares)

    def _guesses(self, predictors: Rows) -> Sequence[Floats]:
        """Return the mixtures' estimates of a number, and set the doubts."""
        own = np.flatnonzero(self.space.names == self.column.name)
        if not (self.numeric and len(own)) or len(self._rows) < gaussians.MIN_ROWS:
            return []
        self.mixed = np.union1d(predictors, own)
        means, variances = self.space.mixtures(self.mixed).guesses(own[0])
        if (~self.space.present[predictors]).any(axis=0).mean() > _MANY_INCOMPLETE:
            self.doubts = np.log(variances.mean(axis=0))
        return list(means)


def _stacked(members: Sequence[Floats], truth: Floats, rows: Rows) -> tuple[Floats, float]:
    """Return the best non-negative combination of the members, and its squared error."""
    seen = np.stack([own[rows].reshape(-1) for own in (*members, truth)])
    if truth.shape[1] == 1:  # a rare class is no outlier
        seen *= stacking.tempering(np.square(seen[:-1] - seen[-1]).mean(axis=0))
    stacked = np.tensordot(stacking.weights(seen @ seen.T, 0), np.stack(members), 1)
    return stacked, float(np.square(stacked[rows] - truth[rows]).sum())


def _out_of_fold(
    learn: Callable[[Array, Floats, Rows], Floats], features: Array, truth: Floats, rows: Rows
) -> Floats:
    estimates, unseen = np.zeros_like(truth), np.zeros_like(truth)
    for fold in range(_FOLDS):
        held = rows[fold::_FOLDS]
        guesses = learn(features, truth, np.setdiff1d(rows, held))
        estimates += guesses / _FOLDS
        unseen[held] = guesses[held]
    estimates[rows] = unseen[rows]
    return estimates


def _ridge(features: Array, truth: Floats, rows: Rows) -> Floats:
    inputs = features[:, rows].astype(np.float64)
    centre = inputs.mean(axis=1, keepdims=True)
    inputs -= centre
    slopes = np.linalg.solve(inputs @ inputs.T + np.eye(len(inputs)), inputs @ truth[rows])
    guesses = features.T @ slopes - centre.T @ slopes + truth[rows].mean(axis=0)
    return np.asarray(np.clip(guesses, truth[rows].min(axis=0), truth[rows].max(axis=0)))


def _boosted(bins: Array, truth: Floats, rows: Rows) -> Floats:
    return boosting.grow(bins.take(rows, axis=1), truth[rows], trees=100).predict(bins)
