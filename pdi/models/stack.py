"""Bob's learners, stacked: a ridge regression, boosted trees, extremely randomised trees and, for a
number, mixtures of normal distributions.

The mixtures use a row as it is. For the others, its missing predictors are first filled in from the
rest (`completion.py`). A row that has the value gets its estimate from learners that did not see
it, so its residual is as large as that of a gap would be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models import boosting, gaussians, stacking
from pdi.models.completion import Completer
from pdi.models.extra_trees import ROWS_PER_TREE, ExtraTrees
from pdi.models.features import Space

_MAX_FEATURES = 24
_MIXED_OF_MANY = 11
"""In a table wider than `_MAX_FEATURES`, a column's mixtures use this many of its predictors."""
_FOLDS = 3
_TREES, _FIRST_TREES = 48, 8
_WORTH = 0.99
"""The share of the squared error that may remain, if more randomised trees are to be grown."""


class Stack:
    def __init__(
        self, space: Space, usable: Rows, truth: Floats, rows: Rows, own: int | None
    ) -> None:
        """Learn `truth`, which is (all rows, outputs) and centred, from some features of some rows.
        `own` is the feature that holds the same number, if there is one."""
        self._usable, self._own = usable, own if len(rows) >= gaussians.MIN_ROWS else None
        present = space.present[usable]
        self._completers = [Completer(own[usable], present) for own in (space.points, space.linear)]
        points, linear = self._completed(space)
        self._best, mixed = np.arange(len(usable)), usable
        if len(usable) > _MAX_FEATURES:
            seen = points.take(rows, axis=1)
            gains = boosting.grow(boosting.binned(seen, boosting.cuts(seen)), truth[rows], trees=20)
            self._best = np.argsort(-gains.gains, kind="stable")[:_MAX_FEATURES]
            mixed = usable[self._best[:_MIXED_OF_MANY]]
        points, guesses = points[self._best], np.empty((0, len(truth)))
        if self._own is not None:
            self._mixtures = space.mixtures(np.union1d(mixed, self._own))
            guesses = self._mixtures.guesses(self._own)
        self._cuts = boosting.cuts(inputs := _with_guesses(points, guesses))
        bins = boosting.binned(inputs, self._cuts)
        self._ridges, by_ridges = _out_of_fold(_Ridge.fitted, linear, truth, rows)
        self._boosted, by_boosting = _out_of_fold(_boosted, bins, truth, rows)
        members = [by_ridges, *guesses[..., None], by_boosting]

        def error(*more: Floats) -> float:
            self._weights = stacking.fitted(stacked := np.stack([*members, *more]), truth, rows)
            self.estimates: Floats = np.tensordot(self._weights, stacked, 1)
            return float(np.square(self.estimates - truth)[rows].sum())

        self._forest = ExtraTrees(points, truth, rows)
        # These trees are the slowest member, so on a large table they must first show their worth.
        without, first = error(), error(self._forest.grow(_FIRST_TREES))
        if len(rows) <= ROWS_PER_TREE or first < _WORTH * without:
            error(self._forest.grow(_TREES - _FIRST_TREES))
        self.importances = np.zeros(len(space.names))
        self.importances[usable[self._best]] = self._forest.importances
        self.importances /= self.importances.sum() or 1

    def at(self, space: Space) -> Floats:
        """Return the estimates of other rows."""
        points, linear = self._completed(space)
        points, guesses = points[self._best], np.empty((0, points.shape[1]))
        if self._own is not None:
            guesses = self._mixtures.guesses_at(self._own, space.linear, space.present)
        bins = boosting.binned(_with_guesses(points, guesses), self._cuts)
        members = [
            np.mean([own(linear) for own in self._ridges], axis=0),
            *guesses[..., None],
            np.mean([own(bins) for own in self._boosted], axis=0),
            self._forest.predict(points),
        ]
        return np.tensordot(self._weights, members, 1)

    def _completed(self, space: Space) -> list[Array]:
        pairs = zip(self._completers, (space.points, space.linear), strict=True)
        return [by.complete(own[self._usable], space.present[self._usable]) for by, own in pairs]


def _with_guesses(points: Array, guesses: Floats) -> Array:
    """Only boosting builds on the mixtures. Their guesses differ between copies of a row, which the
    randomised trees would then no longer recognise."""
    return np.vstack((points, guesses.mean(axis=0)), dtype=np.float32) if len(guesses) else points


_Predictor = Callable[[Array], Floats]


def _out_of_fold(
    learn: Callable[[Array, Floats], _Predictor], features: Array, truth: Floats, rows: Rows
) -> tuple[list[_Predictor], Floats]:
    """Return one predictor for each fold, and every row's estimates."""
    predictors, estimates, unseen = [], np.zeros_like(truth), np.zeros_like(truth)
    for fold in range(_FOLDS):
        seen = np.setdiff1d(rows, held := rows[fold::_FOLDS])
        predictors.append(learn(features.take(seen, axis=1), truth[seen]))
        guesses = predictors[-1](features)
        estimates += guesses / _FOLDS
        unseen[held] = guesses[held]
    estimates[rows] = unseen[rows]
    return predictors, estimates


@dataclass(frozen=True)
class _Ridge:
    slopes: Floats
    intercepts: Floats
    bounds: tuple[Floats, Floats]

    @staticmethod
    def fitted(features: Array, truth: Floats) -> _Predictor:
        centre = features.mean(axis=1, keepdims=True, dtype=np.float64)
        inputs = features - centre
        slopes = np.linalg.solve(inputs @ inputs.T + np.eye(len(inputs)), inputs @ truth)
        bounds = truth.min(axis=0), truth.max(axis=0)
        return _Ridge(slopes, truth.mean(axis=0) - centre.T @ slopes, bounds).predict

    def predict(self, features: Array) -> Floats:
        return np.asarray(np.clip(features.T @ self.slopes + self.intercepts, *self.bounds))


def _boosted(bins: Array, truth: Floats) -> _Predictor:
    return boosting.grow(bins, truth, trees=100).predict
