"""Drawing a column in which Bob has no value, or too few for a model, from a partner's alone."""

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.horizontal import encoding
from pdi.horizontal.blending import Blend, Weights
from pdi.horizontal.estimates import label_logits
from pdi.horizontal.model import Model
from pdi.models.chances import chances_of
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.table import Column

_TRUSTED_ROWS = 1000
"""However little the noise, a mixture fits no table better than so many rows would show."""
_FAR = 4
_SAMPLED_ROWS = 20_000
_LEVELS = np.linspace(0.04, 0.96, 93)
"""Further out, a noisy summary's quantiles may be far off."""


class Borrowed:
    """One such column. Each draw first changes the model's level and slopes by as much as they may
    be wrong, and then moves its level towards the few values that Bob has."""

    def __init__(self, model: Model, column: Column, subjects: Rows) -> None:
        self._column, self._hers = column, model.columns[column.name]
        self._mixture, self._own = model.mixture, model.places[column.name]
        self._subjects = np.unique(subjects[column.gaps], return_inverse=True)[1]
        self._rows = 1 / (1 / model.effective_rows + 1 / _TRUSTED_ROWS)
        precision = np.linalg.inv(self._mixture.merged().covariances[0])
        self._residual = np.diag(precision)[self._own].min() ** -0.5

    def draw(
        self, points: Floats, errors: np.random.Generator, random: np.random.Generator
    ) -> Array:
        """Return a value for each gap, and put its features into the table's `points`. The model's
        `errors` are drawn apart from the rest, so that all blocks of a table can share them."""
        column, kind, summary = self._column, self._hers.kind, self._hers.summary
        gaps, known = points[column.gaps], points[~np.isnan(points[:, self._own[0]])]
        if isinstance(summary, Labels):
            places = self._labels(summary, gaps, points, errors, random)
            points[column.gaps[:, None], self._own] = encoding.of_places(summary, places)
            return np.asarray(columns.label_values(column, kind, summary.labels)[places])
        numbers = self._numbers(summary, gaps, known, errors, random)[:, None]
        points[column.gaps[:, None], self._own] = summary.features(numbers)
        blend = Blend(column, None, kind, self._hers.decimals_for(column))
        return np.array(blend.fills(column.gaps, numbers[None], Weights.of(1)), object)

    def _labels(
        self,
        summary: Labels,
        gaps: Floats,
        points: Floats,
        errors: np.random.Generator,
        random: np.random.Generator,
    ) -> Rows:
        # Noise in many small components flattens slopes, and a single one misses curves.
        either = self._mixture if errors.random() < 0.5 else self._mixture.merged()
        logits, doubts = label_logits(either, summary, self._own, gaps), self._doubts(gaps)
        moves = errors.normal(size=(len(logits), doubts.shape[1])) @ doubts.T
        logits += moves / np.sqrt(np.maximum(summary.shares, 1 / self._rows))[:, None]
        if (known := (places := columns.places(self._column, summary.labels)) >= 0).any():
            expected = chances_of(label_logits(either, summary, self._own, points[known])).sum(
                axis=1
            )
            found = np.bincount(places[known], minlength=len(logits))
            logits += np.log(random.gamma(found + 1) / (expected + 1))[:, None]
        # Two yes-or-no values are less correlated than the normal ones that decide them.
        likeness = np.sin(np.pi / 2 * self._hers.likeness)
        return _chosen(logits, self._normal(len(logits), likeness, random))

    def _numbers(
        self,
        summary: Numbers,
        gaps: Floats,
        known: Floats,
        errors: np.random.Generator,
        random: np.random.Generator,
    ) -> Floats:
        mixture, own, doubts = self._mixture, self._own, self._doubts(gaps)
        noise = self._normal(len(mixture.weights) + 1, self._hers.likeness, random)
        features = np.empty(len(gaps))
        for some in mixture.given_the_rest(own, gaps):
            chosen = _chosen(some.logits, noise[1:, some.rows]), np.arange(len(some.rows))
            spreads = np.sqrt(some.covariances[chosen][:, 0, 0])
            features[some.rows] = some.means[chosen][:, 0] + spreads * noise[0, some.rows]
        if network := self._hers.network:
            # Its slopes are the better ones, but clipping pulls its level towards the median.
            excess = (network.predict(gaps, mixture) - mixture.expected(own, gaps))[:, 0]
            features += excess - excess.mean()
        features *= np.exp(errors.normal() / np.sqrt(2 * self._rows))
        features += doubts @ errors.normal(size=doubts.shape[1])
        if len(known):
            # That the two sites have the same mean counts as much as one of Bob's values.
            excess, weight = known[:, own] - mixture.expected(own, known), len(known) + 1
            features += random.normal(excess.sum() / weight, self._residual / np.sqrt(weight))
        # A mixture blurs a column's shape, such as a spike at zero, and the summary restores it.
        wanted = summary.features(summary.quantiles(_LEVELS))
        blurred = np.quantile(
            mixture.only(own).sample(_SAMPLED_ROWS, np.random.default_rng(0)), _LEVELS
        )
        return summary.numbers(features + np.interp(features, blurred, wanted - blurred))

    def _normal(self, count: int, likeness: float, random: np.random.Generator) -> Floats:
        """Return standard normal numbers, (count, gaps), with this correlation within a subject."""
        shared, own = random.standard_normal((2, count, len(self._subjects)))
        return np.asarray(
            np.sqrt(likeness) * shared[:, self._subjects] + np.sqrt(1 - likeness) * own
        )

    def _doubts(self, gaps: Floats) -> Floats:
        """Return the constant and the terms of a regression on the other features, each scaled by
        the standard error of its coefficient."""
        others = np.delete(np.arange(gaps.shape[1]), self._own)
        normal = self._mixture.merged().only(others)
        centred = normal.completed(gaps[:, others]) - normal.means
        white = centred @ np.linalg.inv(np.linalg.cholesky(normal.covariances[0])).T
        terms = np.column_stack((np.ones(len(gaps)), self._residual * white.clip(-_FAR, _FAR)))
        return np.asarray(terms / np.sqrt(self._rows))


def _chosen(logits: Floats, normal: Floats) -> Rows:
    """Draw a level for each row, by the largest sum of its logit and a Gumbel variable."""
    from scipy.special import log_ndtr

    return np.asarray((logits - np.log(-log_ndtr(normal))).argmax(axis=0))
