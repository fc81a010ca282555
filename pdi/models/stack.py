"""Bob's learners, stacked: boosted trees, nearest neighbours, a kernel ridge regression and, for a
number, mixtures of normal distributions.

The mixtures use a row as it is. For the others, its missing predictors are first filled in from the
rest (`completion.py`). A row that has the value gets its estimate from learners that did not see
it, so its residual is as large as that of a gap would be. Nothing here is secret, so it is seeded.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows, chunks
from pdi.models import boosting, gaussians, stacking
from pdi.models.completion import Normal
from pdi.models.features import Space, softened
from pdi.tables.table import MISSING

_MAX_FEATURES = 24
_MIXED_OF_MANY = 11
"""In a table wider than `_MAX_FEATURES`, a column's mixtures use this many of its predictors."""
_MAX_ROWS, _TRIAL_ROWS = 40_000, 4000
"""So many known rows teach the trees and are neighbours, and so many weigh the learners."""
_WORTH = 0.98
"""The share of the squared error that may remain, if a slow learner is to go beyond those rows."""
_FOLDS, _TREES = 3, 100
_NEIGHBOURS, _PAIRS = (64, 256), 400_000
"""The fewest and the most neighbours of a row. In between, it has `_PAIRS` / the known rows."""
_SHARPNESS = 9
"""A neighbour is weighted by the inverse of this power of its distance."""
_UNCOMPARED = 0.3
"""What a distance gains if two rows have no cell in common."""
_CENTRES, _RIDGE_FOLDS = 200, 8
_PENALTIES = (0.003, 0.03, 0.3, 3, 30)
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class _Inputs:
    """Some rows of a table, as the learners see them."""

    space: Space
    rows: Rows
    places: Rows
    """Each one's place among the shuffled rows that have the value, or MISSING."""
    scores: Array
    """(rows, usable features), completed."""
    points: Array
    """The most useful of those features, softened."""
    present: Mask
    """Which of the points' cells were known."""


class Stack:
    def __init__(
        self, space: Space, usable: Rows, truth: Floats, rows: Rows, own: int | None
    ) -> None:
        """Learn `truth`, which is (all rows, outputs) and centred, from some features of the
        shuffled `rows`. `own` is the feature that holds the same number, if there is one."""
        self._usable, self._best, mixed = usable, np.arange(len(usable)), usable
        self._normal = Normal.of(space.linear[usable], space.present[usable])
        if len(usable) > _MAX_FEATURES:
            seen = space.linear[np.ix_(usable, some := rows[:_TRIAL_ROWS])]
            trees = boosting.grow(boosting.binned(seen, boosting.cuts(seen)), truth[some], trees=20)
            self._best = np.argsort(-trees.gains, kind="stable")[:_MAX_FEATURES]
            mixed = usable[self._best[:_MIXED_OF_MANY]]
        self._space, self._places = space, np.full(space.table.rows, MISSING)
        self._places[rows] = np.arange(len(rows))
        known, truth = self._inputs(space, rows[:_MAX_ROWS]), truth[rows[:_MAX_ROWS]]
        trial = self._inputs(space, rows[:_TRIAL_ROWS])

        boosted = _Boosted(known, truth)
        self.importances = np.zeros(len(space.names))
        self.importances[usable[self._best]] = boosted.gains / boosted.gains.sum()
        stretches = boosted.gains**0.25 / np.linalg.norm(boosted.gains**0.25)
        quick: list[_Learner] = [boosted, _KernelRidge(trial, truth[:_TRIAL_ROWS], stretches)]
        self._neighbours = _Neighbours(known, truth, stretches)
        slow: list[_Learner] = [self._neighbours]
        if own is not None and len(rows) >= gaussians.MIN_ROWS:
            slow.append(_Mixed(space.mixtures(np.union1d(mixed, own)), own))
        found = {learner: learner(trial) for learner in quick + slow}
        self._weights, least = _weighed(found, truth[:_TRIAL_ROWS])
        for learner in slow if len(rows) > _TRIAL_ROWS else ():
            others = {own: found[own] for own in self._weights if own is not learner}
            weights, error = _weighed(others, truth[:_TRIAL_ROWS])
            if _WORTH * error < least:
                self._weights = weights

    def at(self, space: Space) -> Floats:
        """Return the estimates of all rows of the fitted space, or of another."""
        rows = np.arange(space.table.rows)
        parts = (self._inputs(space, rows[part]) for part in chunks(len(rows), _ROWS_AT_ONCE))
        return np.vstack([sum(w * own(part) for own, w in self._weights.items()) for part in parts])

    def disagreements(self, space: Space, rows: Rows, estimates: Floats) -> Floats:
        """Return how far the values of some rows' neighbours lie from the rows' estimates, as mean
        squares. They are zero if the neighbours are not used."""
        squares = np.zeros(len(rows))
        for part in chunks(len(rows) * (self._neighbours in self._weights), _ROWS_AT_ONCE):
            weights, values = self._neighbours.of(self._inputs(space, rows[part]))
            squares[part] = np.einsum("rn,rno->r", weights, (values - estimates[part, None]) ** 2)
        return squares

    def _inputs(self, space: Space, rows: Rows) -> _Inputs:
        cells = np.ix_(self._usable, rows)
        scores = self._normal.complete(space.linear[cells], present := space.present[cells])
        best = softened(scores[self._best].T), present[self._best].T
        places = self._places[rows] if space is self._space else np.full_like(rows, MISSING)
        return _Inputs(space, rows, places, scores.T, *best)


_Learner = Callable[[_Inputs], Floats]


def _weighed(found: dict[_Learner, Floats], truth: Floats) -> tuple[dict[_Learner, float], float]:
    """Given each learner's estimates, return its weight, and the squared error of their sum."""
    weights = stacking.fitted(members := np.stack(list(found.values())), truth)
    error = np.square(np.tensordot(weights, members, 1) - truth).sum()
    return dict(zip(found, weights, strict=True)), float(error)


@dataclass(frozen=True)
class _Mixed:
    mixtures: gaussians.Ensemble
    feature: int

    def __call__(self, inputs: _Inputs) -> Floats:
        scores, present = inputs.space.linear[:, inputs.rows], inputs.space.present[:, inputs.rows]
        own = np.where(inputs.places == MISSING, MISSING, inputs.rows)
        return self.mixtures.guesses(self.feature, scores, present, own)[:, None]


class _Boosted:
    """Trees for each fold of the known rows, grown on the other folds."""

    def __init__(self, known: _Inputs, truth: Floats) -> None:
        self._cuts = boosting.cuts(known.points.T)
        bins, folds = boosting.binned(known.points.T, self._cuts), known.places % _FOLDS
        self._trees = [
            boosting.grow(bins.compress(folds != fold, axis=1), truth[folds != fold], trees=_TREES)
            for fold in range(_FOLDS)
        ]
        self.gains = np.sum([trees.gains for trees in self._trees], axis=0).clip(1e-9)

    def __call__(self, inputs: _Inputs) -> Floats:
        bins = boosting.binned(inputs.points.T, self._cuts)
        return stacking.out_of_fold(
            self._trees, inputs.places, lambda own, rows: own.predict(bins.compress(rows, axis=1))
        )


class _Neighbours:
    """A weighted mean of the nearest known rows. Many tables repeat themselves, as with one recipe
    tested at several ages, and a gap must not hide such a near copy. So the weights compare only
    the cells that both rows have, and square roots favour rows that agree exactly in most."""

    def __init__(self, known: _Inputs, truth: Floats, stretches: Floats) -> None:
        from scipy.spatial import KDTree  # slow to import, and Alice never needs it

        self._tree = KDTree(known.points * stretches)
        self._known, self._truth, self._stretches = known, truth, stretches

    def __call__(self, inputs: _Inputs) -> Floats:
        return np.asarray(np.einsum("rn,rno->ro", *self.of(inputs)))

    def of(self, inputs: _Inputs) -> tuple[Floats, Floats]:
        """Return the weights of each row's neighbours, and their values."""
        # An approximate search is as good here, and several times as fast.
        count = min(int(np.clip(_PAIRS / len(self._truth), *_NEIGHBOURS)), len(self._truth))
        _, near = self._tree.query(inputs.points * self._stretches, count, eps=3)
        compared = inputs.present[:, None] & self._known.present[near]
        roots = np.sqrt(np.abs(inputs.points[:, None] - self._known.points[near]))
        shares = compared @ self._stretches**2
        distances = (compared * roots) @ self._stretches**2 + _UNCOMPARED * (1.05 - shares) ** 2
        weights = (near != inputs.places[:, None]) * ((shares + 1e-3) / distances) ** _SHARPNESS
        return weights / weights.sum(axis=1, keepdims=True), self._truth[near]


class _KernelRidge:
    """A ridge regression on the scores, and on Gaussian bumps around some of the known rows
    (Nystroem's approximation of the kernel). It is fitted by folds, because estimates that leave
    out only their own row would betray its residual to the regression of a vertical job."""

    def __init__(self, known: _Inputs, truth: Floats, stretches: Floats) -> None:
        self._stretches, self._centres = stretches, known.points[:_CENTRES] * stretches
        self._bounds, count = (truth.min(axis=0), truth.max(axis=0)), len(self._centres)
        self._ranges = known.scores.min(axis=0), known.scores.max(axis=0)
        terms = self._terms(known)
        folds = [(terms[at::_RIDGE_FOLDS], truth[at::_RIDGE_FOLDS]) for at in range(_RIDGE_FOLDS)]
        grams, moments = map(np.stack, zip(*((x.T @ x, x.T @ y) for x, y in folds), strict=True))

        def fit(penalty: float) -> Floats:
            # A straight line is hardly shrunk, even where the bumps have nothing to add.
            ridge = min(penalty, 1) * np.eye(terms.shape[1])
            ridge[:count, :count] = penalty * (terms[:count, :count] + 1e-4 * np.eye(count))
            return np.linalg.solve(grams.sum(0) - grams + ridge, moments.sum(0) - moments)

        self._slopes = min(
            map(fit, _PENALTIES),
            key=lambda own: np.square(self._estimates(own, terms, known.places) - truth).sum(),
        )

    def __call__(self, inputs: _Inputs) -> Floats:
        return self._estimates(self._slopes, self._terms(inputs), inputs.places)

    def _estimates(self, slopes: Floats, terms: Floats, places: Rows) -> Floats:
        by_fold = np.hsplit(terms @ np.hstack(list(slopes)), _RIDGE_FOLDS)
        found = stacking.out_of_fold(by_fold, places, lambda own, rows: own[rows])
        return np.asarray(found.clip(*self._bounds))

    def _terms(self, inputs: _Inputs) -> Floats:
        points = inputs.points * self._stretches
        bumps = points @ self._centres.T
        bumps -= np.square(self._centres).sum(axis=1) / 2
        bumps -= np.square(points).sum(axis=1, keepdims=True) / 2
        bumps = np.exp(bumps, dtype=np.float32)  # several times as fast as in double precision
        return np.column_stack((bumps, inputs.scores.clip(*self._ranges), np.ones(len(points))))
