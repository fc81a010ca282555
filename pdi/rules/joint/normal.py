"""A second opinion for small tables: a normal model of Alice's columns given Bob's.

What her columns add to a record depends on which of his it has. A regression needs many factors to
learn that, and a small table allows few vectors. This model needs one vector for each of Bob's
*coordinates*, which are features of his table, and all columns of a group share them.

Her linear features are taken to be a linear function of his coordinates, plus normal noise. Only
the canonical correlations that exceed chance are kept. Bob's mixtures give each record a mean and a
covariance for the coordinates that it lacks, and her features update that mean as a measurement
does in a Kalman filter. The update is linear in her features, with *gains* of the record's own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.local_model import LocalModel
from pdi.rules.joint import alice, basis, gram
from pdi.rules.joint.design import Design
from pdi.rules.joint.vectors import ADDITIVE_SCALE, Weighing, all_but_some

_NOISE_FLOOR = 0.005
"""Added to the variance of each of Alice's features."""
_DUE_TO_GAPS, _MIN_NOISE_LEFT = 0.7, 0.2
"""Bob's gaps make her features look noisier than they are. This share of the excess that his
mixtures predict is taken off, but at least that share of the noise stays."""
_MAX_SQUARE = 4
"""In Bob's usual error, a squared residual counts up to this multiple of their ninth decile."""
_SEED = 1 << 30
"""Added to the seed of a group's first column. If a column or another group left out the same
records, their sums could differ by one gap or one outlier."""


@dataclass(frozen=True)
class Opinion:
    """A record's correction is gains . (Alice's linear features @ directions - expected)."""

    directions: Floats
    """(linear features, canonical correlations)"""
    gains: Floats
    """(records, canonical correlations)"""
    expected: Floats
    explained: float
    """The share of these records' squared error that the model expects to remove."""


class Sample:
    """Bob's coordinates at the training records, with each missing one at its mean."""

    def __init__(
        self, models: Sequence[LocalModel], shared: Rows, design: Design, min_neighbours: int
    ) -> None:
        space, used = models[0].space, np.zeros(design.rows, bool)
        merits = np.sum([model.importances for model in models], axis=0)
        merits += len(models) * np.isin(space.names, [m.column.name for m in models if m.numeric])
        self.features = np.sort(np.argsort(-merits, kind="stable")[: design.coordinates])
        # Mixtures that a model has already fitted serve as well, if they include these features.
        fitted = (model.mixed for model in models if np.isin(self.features, model.mixed).all())
        mixed, self.design = next(fitted, self.features), design
        self._mixtures, self._places = space.mixtures(mixed), np.searchsorted(mixed, self.features)
        parts = list(self.conditioned(shared[: design.rows]))
        means, covariances = (np.concatenate(own) for own in zip(*parts, strict=True))
        seed = _SEED + models[0].column.index
        used[all_but_some(np.arange(design.rows), min_neighbours, seed)] = True
        with_constant = np.pad(means, ((0, 0), (1, 0)), constant_values=1)
        self.vectors = Weighing(used, min_neighbours).vectors(with_constant)
        self.uncertainty = np.tensordot(self.vectors[:, 0], covariances, 1)
        """The weighted sum of the records' covariances."""

    def conditioned(self, rows: Rows) -> Iterator[tuple[Floats, Floats]]:
        """Yield the coordinates' means and covariances, as `Ensemble.conditioned` does."""
        for means, covariances in self._mixtures.conditioned(rows):
            yield means[:, self._places], covariances[:, self._places[:, None], self._places]

    def matrices(self) -> list[Rows]:
        """Return Bob's side of `Design.normal_sums`."""
        unused = self.design.coordinates - len(self.features)
        return [np.pad(self.vectors, ((0, 0), (0, unused))), self.vectors[:, :1]]


class NormalModel:
    def __init__(self, sample: Sample, sums: Sequence[Rows]) -> None:
        self._sample, weights = sample, np.maximum(sample.vectors[:, :1], 1)
        total, linear = max(sample.vectors[:, 0].sum(), 1), sample.design.linear
        records = max(total / ADDITIVE_SCALE, 1)
        own = sample.vectors.T @ (sample.vectors / weights) / total
        crossed = sums[0][: len(own)] / (total * alice.SCALE)
        self._his_means, self._her_means = own[0, 1:], crossed[0]
        his = own[1:, 1:] - np.outer(self._his_means, self._his_means)
        hers = sums[1][0, gram.places(linear)] / (total * alice.SCALE**2)
        hers -= np.outer(self._her_means, self._her_means)
        crossed = crossed[1:] - np.outer(self._his_means, self._her_means)

        his_axes = basis.whitening(his + np.eye(len(his)) / records, 0)
        her_axes = basis.whitening(hers + _NOISE_FLOOR * np.eye(linear), 0)
        left, correlations, right = np.linalg.svd(his_axes.T @ crossed @ her_axes, False)
        # Between unrelated columns, a squared canonical correlation is seldom larger than this.
        chance = np.sqrt(crossed.shape).sum() ** 2 / records
        kept = np.flatnonzero(np.square(correlations) > chance)[: sample.design.gains]
        squares = np.minimum(np.square(correlations[kept]), 1 - _NOISE_FLOOR)
        shrunk = np.sqrt(squares) * (1 - chance * (1 - squares) / (2 * squares))
        # In these directions her residuals have a variance of one.
        self._directions = her_axes @ right[kept].T / np.sqrt(1 - squares)
        self._loadings = his_axes @ left[:, kept] * shrunk / np.sqrt(1 - squares)
        from_gaps = self._loadings.T @ sample.uncertainty @ self._loadings / total
        excess, axes = np.linalg.eigh(from_gaps)
        self._noise = axes * np.maximum(1 - _DUE_TO_GAPS * excess, _MIN_NOISE_LEFT) @ axes.T

    def opinion(self, model: LocalModel, rows: Rows) -> Opinion | None:
        """Return the corrections to a number's estimates in rows that lack it, if there are any."""
        own = np.flatnonzero(model.space.names[self._sample.features] == model.column.name)
        if not (model.numeric and len(own) and len(rows) and self._loadings.size):
            return None
        parts, removed, errors = [], 0.0, 0.0
        squares = np.square(model.truth - model.estimates)[model.column.known, 0]
        usual = np.minimum(squares, _MAX_SQUARE * np.quantile(squares, 0.9)).mean() + 1e-12
        for means, covariances in self._sample.conditioned(rows):
            # Where Bob's whole model errs less than the mixtures expect, the gains would overshoot.
            factor = np.sqrt(usual / max(covariances[:, own[0], own[0]].mean(), usual))
            covariances[:, own[0]] *= factor
            covariances[:, :, own[0]] *= factor
            pulls = covariances @ self._loadings
            spreads = self._loadings.T @ pulls + self._noise
            gains = np.linalg.solve(spreads, pulls[:, own[0], :, None])[..., 0]
            removed += np.sum(gains * pulls[:, own[0]])
            errors += covariances[:, own[0], own[0]].sum()
            parts.append((gains, means))
        gains, means = (np.concatenate(own) for own in zip(*parts, strict=True))
        means[:, own[0]] = model.estimates[rows, 0]
        expected = (means - self._his_means) @ self._loadings + self._her_means @ self._directions
        return Opinion(self._directions, gains, expected, removed / (errors + 1e-12))
