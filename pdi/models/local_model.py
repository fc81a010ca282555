"""What Bob can do alone: boosted trees, extremely randomised trees and a ridge regression, stacked.

The model estimates *outputs*: a number's z-score, or the chance of each common category. A row
that has the value gets an estimate from models that did not see it, so its residual is honest.
"""

import secrets
from collections.abc import Callable

import numpy as np

from pdi.arrays import Array, Floats, Rows, chunks
from pdi.config.choices import Strategy
from pdi.models import boosting, stacking
from pdi.models.features import Space, common_codes, standardised
from pdi.models.values import Levels, Units
from pdi.tables.table import Column

_MAX_ROWS = 40_000
_MIN_ROWS = 12
_MAX_FEATURES = 24
_MAX_CLASSES = 32
_FOLDS = 3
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
        # Gaps come together. A column that most of these gaps lack would mislead the model.
        usable = space.names != column.name
        if len(column.gaps):
            usable &= space.present[:, column.gaps].mean(axis=1) > 0.3
        self._rows = np.random.default_rng(0).permutation(np.flatnonzero(column.known))[:_MAX_ROWS]
        self.estimates, self.importances = _fit(
            space, np.flatnonzero(usable), self.truth, self._rows
        )

    def alone(self, rows: Rows) -> list[str]:
        if self.strategy is Strategy.SAMPLE:
            return [self._drawn(row) for row in rows]
        if self.numeric:
            return self.numbers(self.estimates[rows, 0])
        levels, chances = self.candidates(rows)
        return [
            self.levels.texts[level] for level in levels[np.arange(len(rows)), chances.argmax(1)]
        ]

    def numbers(self, scores: Floats) -> list[str]:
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


def _fit(space: Space, usable: Rows, truth: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """Return every row's estimates, and each feature's importance."""
    mean, importances = truth[rows].mean(axis=0), np.zeros(len(space.names))
    if len(rows) < _MIN_ROWS or not len(usable) or not np.ptp(truth[rows], axis=0).any():
        importances[usable] = 1
        return np.tile(mean, (len(truth), 1)), importances
    truth = truth - mean
    ridge = _out_of_fold(_ridge, space.linear[usable], truth, rows)
    if len(usable) > _MAX_FEATURES:
        bins = boosting.binned(space.points[np.ix_(usable, rows)])
        gains = boosting.grow(bins, truth[rows], trees=20).gains
        usable = usable[np.argsort(-gains, kind="stable")[:_MAX_FEATURES]]
    boosted = _out_of_fold(_boosted, boosting.binned(space.points[usable]), truth, rows)
    randomised, importances[usable] = _randomised(space.points[usable].T, truth, rows)
    members = np.stack((ridge, boosted, randomised))
    seen = np.concatenate((members[:, rows], truth[None, rows])).reshape(len(members) + 1, -1)
    return mean + np.tensordot(stacking.weights(seen @ seen.T, 0), members, 1), importances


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


def _randomised(points: Array, truth: Floats, rows: Rows) -> tuple[Floats, Floats]:
    from sklearn.ensemble import ExtraTreesRegressor  # takes a second, which --radius never needs

    forest = ExtraTreesRegressor(
        n_estimators=48,
        min_samples_leaf=2,
        max_features=0.7,
        bootstrap=True,
        max_samples=min(len(rows), 10_000),
        oob_score=True,
        random_state=0,
    )
    forest.fit(points[rows], truth[rows] if truth.shape[1] > 1 else truth[rows, 0])
    estimates = np.empty_like(truth)
    estimates[rows] = forest.oob_prediction_.reshape(len(rows), -1)
    if len(others := np.setdiff1d(np.arange(len(truth)), rows)):
        estimates[others] = forest.predict(points[others]).reshape(len(others), -1)
    return estimates, forest.feature_importances_
