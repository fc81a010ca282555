"""What the rows of one group have in common, such as a patient's visits or a region's records.

A linear mixed model splits a column into a regression on the others, an *effect* of the row's
group, and noise. Where the rows have an order in time, the effect may drift, as an autoregression.
Each sweep draws all effects from their posterior given the known cells, and the column's own model
uses them as a further predictor. So draws keep the likeness within a group, and are as uncertain
about a group as its known cells leave them.
"""

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.models import groups
from pdi.models.features import MAX_INDICATORS
from pdi.rules.posterior.design import CONSTANT, Design
from pdi.tables.table import Table

_MAX_GROUPINGS = 3
_MAX_PREDICTORS = 24
_GROUPS_PER_MEAN = 10
_MIN_WITHIN = 0.05
"""A predictor describes the group, if less than this share of its variance lies within groups."""
_MAX_FITTED_ROWS = 4000
_MIN_SCORE, _MIN_SCORE_OF_NUMBERS = 1.0, 6.0
"""By how many standard errors the residuals must be more alike within groups than between. It takes
more for a column of numbers, which seldom stand for groups."""
_LOG_RATIOS = (-7.0, 7.0)
"""The range of the effects' variance over that of the noise, as logarithms."""
_LOG_DRIFTS = (-14.0, -0.3)
"""The same for the share of an effect's variance that is new in each row."""


def found(design: Design, column: int, table: Table, random: np.random.Generator) -> list["Effect"]:
    """Add to the design the effects of the groupings that matter most to a column."""
    variable = design.variables[column]
    if not variable.width or not (candidates := groups.repeating(table, variable.name)):
        return []
    known, others = np.flatnonzero(variable.known), design.predictors(column)[:_MAX_PREDICTORS]
    truth = design.features[design.leading_of(column)][:, known].T.astype(float)
    points = design.features[[*others, CONSTANT]][:, known].T
    residuals = truth - points @ np.linalg.lstsq(points, truth)[0]
    scored = [(_merit(by, known, residuals), by) for by in candidates]
    effects = list[Effect]()
    for merit, by in sorted(scored, key=lambda own: -own[0])[:_MAX_GROUPINGS]:
        if merit <= 0:
            break
        times, grouped = None, by.column.known[known]
        if by.in_key and variable.curves:
            axis = groups.best_axis(table, by.column, variable.name, truth[grouped], known[grouped])
            times = groups.times_of(table, axis)
        drawn = design.places.get(by.column.name) if by.column.categorical else None
        codes = by.column.codes if drawn is None else design.codes[drawn]
        earlier = [feature for effect in effects for feature in effect.features.tolist()]
        effects.append(Effect(design, column, earlier + others, codes, times))
        effects[-1].refresh(random)
    return effects


def _merit(by: groups.Labelled, known: Rows, residuals: Floats) -> float:
    """Return a positive number if the groups differ, and have no indicators to show it."""
    column, grouped = by.column, by.column.known[known]
    if not grouped.any() or not (by.in_key or len(column.labels) > MAX_INDICATORS + 1):
        return 0
    codes, own = column.codes[known[grouped]], residuals[grouped]
    if column.numbers is None or column.categorical:
        return groups.variances(codes, own)[0] - _MIN_SCORE
    # Groups differ in no order of their numbers. If neighbours are alike, that is a curve.
    ranks = np.unique(column.numbers[known[grouped]], return_inverse=True)[1]
    means = np.bincount(ranks, own[:, 0]) / np.bincount(ranks)
    curved = means[1:] @ means[:-1] > means @ means / 4 or np.bincount(ranks).max() > len(ranks) / 8
    return 0 if curved else groups.variances(codes, own)[0] - _MIN_SCORE_OF_NUMBERS


class Effect:
    """The effects of one grouping on one column. They are features of the design."""

    def __init__(
        self, design: Design, column: int, predictors: list[int], codes: Rows, times: Floats | None
    ) -> None:
        """`predictors` are the regression's features. `codes` are each row's group, or -1, and may
        be those of a column that is itself being drawn."""
        self._design, self._column, self._codes = design, column, codes
        self._times = np.zeros(design.rows) if times is None else times
        self.predictors, self._own = predictors, design.leading_of(column)
        self.features = design.add(np.zeros((len(self._own), design.rows)), column)
        self._shape = np.array([0.0, -3.0][: 1 + (times is not None)])

    def refresh(self, random: np.random.Generator) -> None:
        """Fit the effects' variance and drift to the table as it is now filled, and draw them."""
        from scipy.optimize import minimize

        deviance = self._mixed(_MAX_FITTED_ROWS).deviance
        bounds = [_LOG_RATIOS, _LOG_DRIFTS][: len(self._shape)]
        simplex = self._shape - np.eye(len(bounds) + 1, len(bounds)) * np.sign(self._shape + 1)
        options = {"xatol": 0.2, "fatol": 0.05, "initial_simplex": simplex}
        best = minimize(deviance, self._shape, method="Nelder-Mead", bounds=bounds, options=options)
        self._shape = best.x
        self.redraw(random)

    def redraw(self, random: np.random.Generator) -> None:
        mixed = self._mixed(self._design.rows)
        effects = mixed.drawn(self._shape, random)
        self._design.features[np.ix_(self.features, mixed.rows)] = effects.T
        self._drawn_for = self._codes.copy()
        self._by_group = np.zeros((len(self._own), self._codes.max() + 2))
        self._by_group[:, self._codes[mixed.rows]] = effects.T

    def follow(self) -> None:
        """Give a row whose group has been drawn anew the effect of its new group."""
        moved = np.flatnonzero(self._codes != self._drawn_for)
        self._drawn_for[moved] = self._codes[moved]
        self._design.features[np.ix_(self.features, moved)] = self._by_group[:, self._codes[moved]]

    def _mixed(self, most_rows: int) -> "_MixedModel":
        design = self._design
        codes = np.where(self._codes < 0, design.rows + np.arange(design.rows), self._codes)
        rows = np.lexsort((self._times, codes))
        group = np.unique(codes[rows], return_inverse=True)[1]
        if (stride := min(design.rows // most_rows, group[-1] // 100)) > 1:
            rows, group = rows[group % stride == 0], group[group % stride == 0] // stride
        values = design.features[self._own + self.predictors][:, rows].T.astype(float)
        known = design.variables[self._column].known[rows]
        return _MixedModel(rows, group, known, *np.hsplit(values, [len(self._own)]))


class _MixedModel:
    """Its rows are sorted by group and time, so the precision of the effects is tridiagonal.

    A group's means of the first predictors are predictors too, since a relation may differ between
    groups and within them. What they explain is part of the effect, as are the group's own traits.
    """

    def __init__(self, rows: Rows, group: Rows, known: Mask, truth: Floats, points: Floats) -> None:
        self.rows, self._group, self._known = rows, group, known
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        means = (np.add.reduceat(points, starts) / np.bincount(group)[:, None])[group]
        varies = (points - means).var(axis=0) > _MIN_WITHIN * points.var(axis=0)
        means = means[:, varies][:, : len(starts) // _GROUPS_PER_MEAN]
        self._means = np.column_stack((means, points[:, ~varies], np.ones(len(rows))))
        self._values = np.hstack((self._means, points[:, varies], truth))
        self._values *= known[:, None]
        self._size = self._values.shape[1] - truth.shape[1]
        self._gram = self._values.T @ self._values

    def _solved(self, shape: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Return the Cholesky factor of the effects' posterior precision, each variable smoothed
        within the groups, the factor of their generalised sums of squares, and the logarithm of
        the determinant of the known rows' covariance."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        ratio, drift = np.exp([*shape, _LOG_DRIFTS[0]][:2])
        follows = np.diff(self._group, prepend=-1) == 0
        steps, memory = 1 / (ratio * np.where(follows, drift, 1)), follows * np.sqrt(1 - drift)
        diagonal = steps + np.append((steps * memory**2)[1:], 0) + self._known
        root = cholesky_banded(np.vstack((-steps * memory, diagonal)), check_finite=False)
        smoothed = cho_solve_banded((root, False), self._values, check_finite=False)
        squares = (
            self._gram - self._values.T @ smoothed + 1e-2 * np.eye(len(self._gram)) / (1 + ratio)
        )
        determinant = 2 * np.log(root[1]).sum() - np.log(steps).sum()
        return root, smoothed, np.linalg.cholesky(squares), determinant

    def deviance(self, shape: Floats) -> float:
        """Return minus twice the restricted log-likelihood, per feature of the column."""
        *_, squares, determinant = self._solved(shape)
        slopes, noise = np.split(2 * np.log(np.diag(squares)), [self._size])
        return float(determinant + slopes.sum() + self._known.sum() * noise.mean())

    def drawn(self, shape: Floats, random: np.random.Generator) -> Floats:
        """Return the effects, (rows, features of the column)."""
        from scipy.linalg import solve_banded

        root, smoothed, squares, _ = self._solved(shape)
        size, freedom = self._size, max(self._known.sum() - self._size, 1)
        noise = squares[size:, size:].T / np.sqrt(random.chisquare(freedom))
        errors = random.standard_normal((size + len(self.rows), len(noise))) @ noise
        slopes = np.linalg.solve(squares[:size, :size].T, squares[size:, :size].T + errors[:size])
        effects = smoothed[:, size:] - smoothed[:, :size] @ slopes
        effects += solve_banded((0, 1), root, errors[size:], check_finite=False)
        return np.asarray(effects + self._means @ slopes[: self._means.shape[1]])
