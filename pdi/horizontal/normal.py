"""A normal distribution over a row's features: what it expects in a row's gaps, and its fit.

It is fitted by expectation-maximisation, from sums of products over Alice's rows that the caller
releases with or without noise. In each round a row is first whitened by the last estimate. That
bounds it tightly, and puts little noise in the directions in which the columns vary little.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows, chunks

_CELLS_AT_ONCE = 1 << 19
_CONSTANT = 1.5
"""Appended to each row, so that the sums of products include the sums and the count."""
_MIN_VARIANCE = 1e-4


@dataclass(frozen=True)
class Normal:
    mean: Floats
    covariance: Floats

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
                patterns, pattern = np.unique(gaps, axis=0, return_inverse=True)
                inverses = np.linalg.inv(self.precision[patterns[..., None], patterns[:, None]])
                yield alike[part], gaps, inverses[pattern]


def _without(own: Rows, points: Floats) -> Floats:
    return np.where(np.isin(np.arange(points.shape[1]), own), np.nan, points)


def fit(
    points: Floats, rows: int, sums: Callable[[Floats], Floats], rounds: int, blur: float = 0
) -> Normal:
    """`points` is (rows, features), roughly standardised, with NaN for a gap, and `rows` their
    released number. What `sums` is given for a row depends only on that row and on its earlier
    results. `blur` is the number of rows whose sums are about as large as their noise. Without
    noise, the result is the same every time."""
    normal = Normal(np.zeros(size := points.shape[1]), np.eye(size))
    for finished in range(rounds):
        random = np.random.default_rng(None if blur else finished)
        white = normal.whitened(normal.completed(points, random.standard_normal(points.shape)))
        released = sums(np.pad(white, ((0, 0), (0, 1)), constant_values=_CONSTANT))
        count = max(released[-1, -1] / _CONSTANT**2, rows / 2)
        shift, spread = _moments((released + released.T) / (2 * count), blur / count)
        root = np.linalg.cholesky(normal.covariance)
        covariance = root @ spread @ root.T + _MIN_VARIANCE * np.eye(size)
        normal = Normal(normal.mean + root @ shift, covariance)
    return normal


def unclipped(normal: Normal, bound: float, rounds: int) -> Normal:
    """Undo by how much a fit narrows a normal distribution, if rows' products are clipped."""
    size, narrowing = len(normal.mean), 1.0
    squares = np.random.default_rng(0).chisquare(size, 10_000)
    for _ in range(rounds):
        weights = np.minimum(bound / (squares / narrowing + _CONSTANT**2), 1)
        narrowing = np.average(squares, weights=weights) / size
    return Normal(normal.mean, normal.covariance / narrowing)


def _moments(products: Floats, blur: float) -> tuple[Floats, Floats]:
    """Return the whitened rows' mean and covariance. The more the noise blurs them, the closer
    they stay to the last estimate, which is zero and the identity."""
    trust = 1 / (1 + blur**2)
    mean = trust * products[-1, :-1] / _CONSTANT
    values, vectors = np.linalg.eigh(products[:-1, :-1] - np.outer(mean, mean))
    values = 1 + trust / (1 + 0.3 * blur) * (np.maximum(values, min(blur, 1)) - 1)
    return mean, vectors * values @ vectors.T
