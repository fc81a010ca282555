"""Drawing a column in which Bob has no value, or too few for a model, from a partner's alone."""

import numpy as np
from numpy.random import Generator

from pdi.arrays import Array, Floats, Rows
from pdi.horizontal.blending import Blend, Weights
from pdi.horizontal.estimates import expected, label_logits, shaped, variance_ratios
from pdi.horizontal.model import Model
from pdi.privacy import columns, encoding
from pdi.privacy.marginals import Labels
from pdi.tables.table import Column

_TRUSTED_ROWS = 1000
"""However little the noise, the model fits no table better than so many rows would show."""
_FAR = 4
_MIN_RESIDUAL = 0.03
"""The least share of the linear model's residual variance that a network is taken to leave."""


class Borrowed:
    """One such column. Each draw first changes the model's level and slopes by as much as they may
    be wrong, and then moves its level towards the few values that Bob has."""

    def __init__(self, model: Model, column: Column, subjects: Rows) -> None:
        self._column, self._model, self._own = column, model, model.places[column.name]
        self._subjects = np.unique(subjects[column.gaps], return_inverse=True)[1]
        self._rows = 1 / (1 / model.effective_rows + 1 / _TRUSTED_ROWS)

    def draw(self, points: Floats, errors: Generator, random: Generator) -> Array:
        """Return a value for each gap, and put its features into the table's `points`. The model's
        `errors` are drawn apart from the rest, so that all blocks of a table can share them."""
        from scipy.special import log_ndtr

        column, model, hers = self._column, self._model, self._model.columns[self._column.name]
        cells, summary = (column.gaps[:, None], self._own), hers.summary
        members = expected(model, column.name, points)
        if isinstance(summary, Labels):
            # A network flattens the chances of rare labels, and the linear model misses curves.
            members = members[: 1 if summary.scores else 1 + errors.integers(2)]
        means, covariances = self._distributions(members, points, errors, random)
        if isinstance(summary, Labels):
            if members[1:]:
                logits = np.log(encoding.chances(summary, means)).T
            else:
                logits = label_logits(model, column.name, summary, means, covariances)
            # Two yes-or-no values are less correlated than the normal ones that decide them.
            normal = self._normal(len(logits), np.sin(np.pi / 2 * hers.likeness), random)
            # The largest sum of a logit and a Gumbel variable is a draw by those logits.
            places = (logits - np.log(-log_ndtr(normal))).argmax(axis=0)
            points[cells] = encoding.of_places(summary, places)
            return np.asarray(columns.label_values(column, hers.kind, summary.labels)[places])
        features = means + np.sqrt(covariances[:, 0]) * self._normal(1, hers.likeness, random).T
        features *= np.exp(errors.normal() / np.sqrt(2 * self._rows))
        numbers = shaped(model, column.name, summary, features)
        points[cells] = summary.features(numbers)
        blend = Blend(column, None, hers.kind, hers.decimals_for(column))
        return np.array(blend.fills(column.gaps, numbers[None], Weights.of(1)), object)

    def _distributions(
        self, members: list[Floats], points: Floats, errors: Generator, random: Generator
    ) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of each gap's features, for this draw."""
        model, own, name, gaps = self._model, self._own, self._column.name, self._column.gaps
        # Clipping pulls a network's level towards the median.
        curves = members[-1] - members[0]
        means = members[-1] - curves.mean(axis=0) * model.noised
        covariances = model.normal.covariances(own, points[gaps])
        root = np.linalg.cholesky(usual := covariances.mean(axis=0))
        if len(excess := (points[:, own] - means)[~np.isnan(points[:, own[0]])]):
            # That the two sites have the same mean counts as much as one of Bob's values.
            weight = len(excess) + 1
            means += excess.sum(axis=0) / weight + root @ random.normal(0, weight**-0.5, len(own))
        others = np.delete(np.arange(points.shape[1]), own)
        normal = model.normal.only(others)
        white = normal.whitened(normal.completed(points[np.ix_(gaps, others)])).clip(-_FAR, _FAR)
        doubts = errors.normal(0, self._rows**-0.5, (1 + len(others), len(own)))
        if model.noised:  # either member's slopes may be the better ones
            slopes = np.linalg.lstsq(white, curves[gaps] - curves[gaps].mean(axis=0))[0]
            means[gaps] -= errors.random() * white @ slopes
        left = max(1 - curves.var(axis=0).sum() / np.trace(usual), _MIN_RESIDUAL)
        covariances *= left * variance_ratios(model, name, points[gaps])
        return means[gaps] + doubts[0] + white @ doubts[1:] @ root.T, covariances

    def _normal(self, count: int, likeness: float, random: Generator) -> Floats:
        """Return standard normal numbers, (count, gaps), with this correlation within a subject."""
        shared, own = random.standard_normal((2, count, len(self._subjects)))
        return np.asarray(
            np.sqrt(likeness) * shared[:, self._subjects] + np.sqrt(1 - likeness) * own
        )
