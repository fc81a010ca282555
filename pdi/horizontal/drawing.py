"""Drawing a column in which Bob has no value, or too few for a model, from a partner's alone."""

from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from pdi.arrays import Array, Floats, Rows
from pdi.horizontal import encoding
from pdi.horizontal.blending import Blend, Weights
from pdi.horizontal.estimates import expected, label_logits, variance_ratios
from pdi.horizontal.model import Model
from pdi.models.chances import chances_of
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.table import Column

_TRUSTED_ROWS = 1000
"""However little the noise, the model fits no table better than so many rows would show."""
_FAR = 4
_MIN_RESIDUAL = 0.03
"""The least share of the linear model's residual variance that a network is taken to leave."""
_LEVELS = np.linspace(0.04, 0.96, 93)
"""Further out, a noisy summary's quantiles may be far off."""


class Borrowed:
    """One such column. Each draw first changes the model's level and slopes by as much as they may
    be wrong, and then moves its level towards the few values that Bob has."""

    def __init__(self, model: Model, column: Column, subjects: Rows) -> None:
        self._column, self._hers = column, model.columns[column.name]
        self._model, self._own = model, model.places[column.name]
        self._subjects = np.unique(subjects[column.gaps], return_inverse=True)[1]
        self._rows = 1 / (1 / model.effective_rows + 1 / _TRUSTED_ROWS)
        self._residual = np.diag(model.normal.precision)[self._own].min() ** -0.5

    def draw(self, points: Floats, errors: Generator, random: Generator) -> Array:
        """Return a value for each gap, and put its features into the table's `points`. The model's
        `errors` are drawn apart from the rest, so that all blocks of a table can share them."""
        column, kind, summary = self._column, self._hers.kind, self._hers.summary
        if isinstance(summary, Labels):
            places = self._labels(summary, points, errors, random)
            points[column.gaps[:, None], self._own] = encoding.of_places(summary, places)
            return np.asarray(columns.label_values(column, kind, summary.labels)[places])
        numbers = self._numbers(summary, points, errors, random)[:, None]
        points[column.gaps[:, None], self._own] = summary.features(numbers)
        blend = Blend(column, None, kind, self._hers.decimals_for(column))
        return np.array(blend.fills(column.gaps, numbers[None], Weights.of(1)), object)

    def _labels(
        self, summary: Labels, points: Floats, errors: Generator, random: Generator
    ) -> Rows:
        from scipy.special import log_ndtr

        # A network flattens the chances of rare labels, and the linear model misses curves.
        column, members = self._column, expected(self._model, self._column.name, points)
        either = members[errors.integers(len(members))]
        every = label_logits(self._model, column.name, points, either)
        logits, doubts = every[:, column.gaps], self._doubts(points[column.gaps])
        moves = errors.normal(size=(len(logits), doubts.shape[1])) @ doubts.T
        logits += moves / np.sqrt(np.maximum(summary.shares, 1 / self._rows))[:, None]
        if (known := (places := columns.places(column, summary.labels)) >= 0).any():
            found = np.bincount(places[known], minlength=len(logits))
            foreseen = chances_of(every[:, known]).sum(axis=1)
            logits += np.log(random.gamma(found + 1) / (foreseen + 1))[:, None]
        # Two yes-or-no values are less correlated than the normal ones that decide them.
        normal = self._normal(len(logits), np.sin(np.pi / 2 * self._hers.likeness), random)
        # The largest sum of a logit and a Gumbel variable is a draw by those logits.
        return np.asarray((logits - np.log(-log_ndtr(normal))).argmax(axis=0))

    def _numbers(
        self, summary: Numbers, points: Floats, errors: Generator, random: Generator
    ) -> Floats:
        normal, (own,), gaps = self._model.normal, self._own, self._column.gaps
        members = [found[:, 0] for found in expected(self._model, self._column.name, points)]
        # A network's slopes are the better ones, but clipping pulls its level towards the median.
        curves = members[-1] - members[0]
        means = members[-1] - curves.mean() * self._model.noised
        variances = normal.covariances(self._own, points[gaps])[:, 0, 0]
        variances = np.maximum(variances - curves.var(), _MIN_RESIDUAL * variances)
        spreads = np.sqrt(variances * variance_ratios(self._model, self._column.name, points[gaps]))
        features = means[gaps] + spreads * self._normal(1, self._hers.likeness, random)[0]
        features *= np.exp(errors.normal() / np.sqrt(2 * self._rows))
        doubts = self._doubts(points[gaps])
        features += doubts @ errors.normal(size=doubts.shape[1])
        if len(excess := (points[:, own] - means)[self._column.known]):
            # That the two sites have the same mean counts as much as one of Bob's values.
            weight = len(excess) + 1
            features += random.normal(excess.sum() / weight, self._residual / np.sqrt(weight))
        # The summary restores the column's shape, such as a spike at zero.
        wanted = summary.features(summary.quantiles(_LEVELS))
        alone = NormalDist(normal.mean[own], np.sqrt(normal.covariance[own, own]))
        blurred = np.array(list(map(alone.inv_cdf, _LEVELS)))
        return summary.numbers(features + np.interp(features, blurred, wanted - blurred))

    def _normal(self, count: int, likeness: float, random: Generator) -> Floats:
        """Return standard normal numbers, (count, gaps), with this correlation within a subject."""
        shared, own = random.standard_normal((2, count, len(self._subjects)))
        return np.asarray(
            np.sqrt(likeness) * shared[:, self._subjects] + np.sqrt(1 - likeness) * own
        )

    def _doubts(self, gaps: Floats) -> Floats:
        """Return the constant and the terms of a regression on the other features, each scaled by
        the standard error of its coefficient."""
        others = np.delete(np.arange(gaps.shape[1]), self._own)
        normal = self._model.normal.only(others)
        white = normal.whitened(normal.completed(gaps[:, others]))
        terms = np.column_stack((np.ones(len(gaps)), self._residual * white.clip(-_FAR, _FAR)))
        return np.asarray(terms / np.sqrt(self._rows))
