"""A mixture of normal distributions over a row's features, and what it expects in a row's gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows, chunks
from pdi.models.chances import chances_of

TAILS = 8
"""Rows are assigned by Student's t with these degrees of freedom, which forgives outliers."""
_CELLS_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Gaps:
    """What each component expects of some rows that have equally many gaps."""

    rows: Rows
    features: Rows
    """(rows, gaps)"""
    logits: Floats
    """(components, rows)"""
    means: Floats
    """(components, rows, gaps)"""
    covariances: Floats
    """(components, rows, gaps, gaps)"""


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    means: Floats
    covariances: Floats

    def only(self, features: Rows) -> "Mixture":
        covariances = self.covariances[:, features[:, None], features]
        return Mixture(self.weights, self.means[:, features], covariances)

    def merged(self) -> "Mixture":
        """Return the one normal distribution with the same mean and covariance."""
        mean = self.weights @ self.means
        apart = self.means - mean
        spreads = self.covariances + apart[:, :, None] * apart[:, None]
        return Mixture(np.ones(1), mean[None], np.tensordot(self.weights, spreads, 1)[None])

    def sample(self, rows: int, random: np.random.Generator) -> Floats:
        chosen = random.choice(len(self.weights), rows, p=self.weights / self.weights.sum())
        points = random.standard_normal((rows, self.means.shape[1]))
        for component, root in enumerate(np.linalg.cholesky(self.covariances)):
            own = chosen == component
            points[own] = self.means[component] + points[own] @ root.T
        return points

    def completed(self, points: Floats) -> Floats:
        """Return the points with their expected value in place of each NaN."""
        holed = np.flatnonzero(np.isnan(points).any(axis=1))
        whole = points.copy()
        for some in self.conditioned(points[holed]):
            means = np.einsum("cr,crg->rg", chances_of(some.logits), some.means)
            whole[holed[some.rows, None], some.features] = means
        return whole

    def expected(self, own: Rows, points: Floats) -> Floats:
        """Return the mean of the `own` features, given the rest of each row."""
        return self.completed(_without(own, points))[:, own]

    def given_the_rest(self, own: Rows, points: Floats) -> Iterator[Gaps]:
        """Yield what each component expects of the `own` features, as if no row had them."""
        for some in self.conditioned(_without(own, points)):
            rows, at = np.reshape(np.nonzero(np.isin(some.features, own)), (2, -1, len(own)))
            covariances = some.covariances[:, rows[..., None], at[..., None], at[:, None]]
            means = some.means[:, rows, at]
            yield Gaps(some.rows, some.features[rows, at], some.logits, means, covariances)

    def conditioned(self, points: Floats) -> Iterator[Gaps]:
        """Each row is conditioned on exactly the features that it has."""
        missing, precisions = np.isnan(points), np.linalg.inv(self.covariances)
        priors = np.log(self.weights) + np.linalg.slogdet(precisions)[1] / 2
        counts, size = missing.sum(axis=1), points.shape[1]
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            for part in chunks(len(alike), _CELLS_AT_ONCE // (len(priors) * (size + count**2))):
                rows = alike[part]
                gaps = np.nonzero(missing[rows])[1].reshape(len(rows), count)
                patterns, pattern = np.unique(gaps, axis=0, return_inverse=True)
                inverses = np.linalg.inv(precisions[:, patterns[:, :, None], patterns[:, None]])
                covariances = inverses[:, pattern]
                offsets = (np.nan_to_num(points[rows]) - self.means[:, None]) * ~missing[rows]
                pulls = offsets @ precisions
                at_gaps = np.take_along_axis(pulls, gaps[None], axis=2)
                shifts = np.einsum("crgh,crh->crg", covariances, at_gaps)
                squares = np.einsum("crf,crf->cr", pulls, offsets) - (shifts * at_gaps).sum(axis=2)
                logits = priors[:, None] + np.linalg.slogdet(inverses)[1][:, pattern] / 2
                logits -= np.log1p(np.abs(squares) / TAILS) * (size - count + TAILS) / 2
                yield Gaps(rows, gaps, logits, self.means[:, gaps] - shifts, covariances)


def _without(own: Rows, points: Floats) -> Floats:
    return np.where(np.isin(np.arange(points.shape[1]), own), np.nan, points)
