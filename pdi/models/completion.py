"""A normal distribution over a row's features, and what it expects in the row's gaps.

With it a party fills its own missing predictors, so that its models can use every row. A caller
leaves out the column that it is about to model: a predictor filled from that column would look more
informative in the rows that have the value than it is in the gaps.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows, chunks

_ROWS_TO_FIT = 10_000
_CELLS_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Normal:
    mean: Floats
    covariance: Floats

    @staticmethod
    def of(values: Array, present: Mask) -> "Normal":
        """Estimate it from the pairs of values that are present. Both are (features, rows)."""
        step = values.shape[1] // _ROWS_TO_FIT + 1
        seen = present[:, ::step]
        values = np.where(seen, values[:, ::step], 0).astype(np.float64)
        counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        mean = values.sum(axis=1, keepdims=True) / counts
        centred = (values - mean) * seen
        deviation = np.sqrt(np.square(centred).sum(axis=1, keepdims=True) / counts)
        deviation[deviation == 0] = 1
        scores, pairs = centred / deviation, seen.astype(np.float64)
        # Correlations over different rows need not fit together, so negative eigenvalues go.
        spectrum, axes = np.linalg.eigh(scores @ scores.T / (pairs @ pairs.T + 2))
        ridge = 0.02 + len(values) / max(values.shape[1], 1) - min(spectrum.min(initial=0), 0)
        root = deviation * axes * np.sqrt(np.maximum(spectrum, 0) + ridge)
        return Normal(mean[:, 0], root @ root.T)

    @functools.cached_property
    def precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.covariance))

    def only(self, features: Rows) -> "Normal":
        return Normal(self.mean[features], self.covariance[features[:, None], features])

    def whitened(self, points: Floats) -> Floats:
        return np.asarray(
            (points - self.mean) @ np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        )

    def completed(self, points: Floats, errors: Floats | None = None) -> Floats:
        """Put in place of each NaN its expected value, given the rest of the row. With standard
        normal `errors`, one for each cell, put a draw there."""
        centred = np.nan_to_num(points - self.mean)
        for rows, gaps, covariances in self._gaps(points):
            cells, pulls = (rows[:, None], gaps), centred[rows] @ self.precision
            centred[cells] = -np.matvec(covariances, np.take_along_axis(pulls, gaps, axis=1))
            if errors is not None:
                centred[cells] += np.matvec(np.linalg.cholesky(covariances), errors[cells])
        return np.asarray(centred + self.mean)

    def complete(self, values: Array, present: Mask) -> Array:
        """The same for (features, rows), in single precision."""
        found = self.completed(np.where(present, values, np.nan).T).T
        return np.where(present, values, found).astype(np.float32)

    def expected(self, own: Rows, points: Floats) -> Floats:
        """Return the mean of the `own` features given the rest of each row, (rows, own)."""
        return self.completed(_without(own, points))[:, own]

    def covariances(self, own: Rows, points: Floats) -> Floats:
        """Return their covariance given the rest of each row, (rows, own, own)."""
        found = np.empty((len(points), len(own), len(own)))
        for rows, gaps, covariances in self._gaps(_without(own, points)):
            wanted = np.isin(gaps, own)
            found[rows] = covariances[wanted[:, None] & wanted[..., None]].reshape(
                found[rows].shape
            )
        return found

    def _gaps(self, points: Floats) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some rows that have equally many gaps, the features that each lacks, and the
        covariance of those given the rest."""
        missing = np.isnan(points)
        counts = missing.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            alike = np.flatnonzero(counts == count)
            for part in chunks(len(alike), _CELLS_AT_ONCE // (points.shape[1] + count**2)):
                gaps = np.nonzero(missing[alike[part]])[1].reshape(-1, count)
                precisions = self.precision[gaps[..., None], gaps[:, None]]
                yield alike[part], gaps, np.linalg.inv(precisions)


def _without(own: Rows, points: Floats) -> Floats:
    return np.where(np.isin(np.arange(points.shape[1]), own), np.nan, points)


def completed(values: Array, present: Mask) -> Array:
    return values if present.all() else Normal.of(values, present).complete(values, present)
