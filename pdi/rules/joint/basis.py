"""Smooth functions of a party's columns, reduced to their principal components.

Each coordinate gives its score and a few cosines of its rank. All coordinates together give their
products in pairs, and Gaussian kernel features by the Nystrom method (Williams and Seeger, NIPS
2000). The principal components of all these come in order of smoothness, so the first few make a
good small basis.
"""

import numpy as np

from pdi.arrays import Array, Floats, chunks
from pdi.models.features import softened

LIMIT = 7.9
"""No component is larger, in standard deviations."""
_MAX_SHRINKING = 2
"""A component with a long tail is divided by up to this, so that less of the tail is cut off."""
DECAY = 1.5
"""The prior variance of the n-th component's coefficient is n to minus this power."""
_KNOTS = 0.004, 0.02, 0.07, 0.17, 0.32, 0.5, 0.68, 0.83, 0.93, 0.98, 0.996
"""These quantiles are spaced evenly under the cosines, which so follow the tails closely too."""
_WAVES, _PAIRED = 6, 14
"""How many cosines a coordinate has, and how many principal axes are multiplied in pairs."""
_LINEAR_WEIGHT, _WAVE_WEIGHT, _PAIR_WEIGHT, _KERNEL_WEIGHT = 5.0, 0.5, 0.5, 0.5
"""Straight lines weigh most, so that even a few components can follow a relation that is almost
exactly linear."""
_KURTOSES = 6.0, 60.0
"""Over this range a coordinate's weight falls in the lines and the products, or the first
components would describe a few outliers."""
_BANDWIDTH, _NARROW_WEIGHT = 2.0, 0.35
"""The kernel is a Gaussian, plus this multiple of one that is half as wide. The wide one follows
smooth relations closely, and the narrow one tells clusters apart."""
_LANDMARKS = 128
_MAX_SCORE = 30
_ROWS_AT_ONCE = 1 << 12


class Basis:
    """On the training records, the components are uncorrelated and have a mean of zero and a
    variance of at most one. If the functions span fewer dimensions, the last components are zero.
    All `scores` are (records, coordinates), as in `Space.linear`."""

    def __init__(self, scores: Array, weights: Floats, count: int) -> None:
        self._weights = weights / (np.linalg.norm(weights) or 1)
        squares = np.square((own := scores.clip(-_MAX_SCORE, _MAX_SCORE)) - own.mean(axis=0))
        kurtoses = np.square(squares).mean(axis=0) / (np.square(squares.mean(axis=0)) + 1e-12)
        tame = _KURTOSES[0] / kurtoses.clip(*_KURTOSES)
        self._slopes = _LINEAR_WEIGHT * tame * self._weights
        # Cosines add nothing to a coordinate with two values, such as an indicator.
        varied = (at for at, own in enumerate(scores.T) if len(np.unique(own)) > 2)
        self._knots = {at: np.quantile(scores[:, at], _KNOTS) for at in varied}
        points = softened(scores) * self._weights
        self._axes = np.linalg.eigh(points.T @ points)[1][:, -_PAIRED:] * tame[:, None]
        self._landmarks = points[:_LANDMARKS]
        seen = self._functions(scores)
        self._centre = seen.mean(axis=0)
        seen -= self._centre
        to_kernel, plain = whitening(self._kernel(self._landmarks)), -len(self._landmarks)
        features = np.eye(seen.shape[1])
        features = np.hstack(
            (features[:, :plain], _KERNEL_WEIGHT * features[:, plain:] @ to_kernel)
        )
        gram = features.T @ (seen.T @ seen / len(seen)) @ features
        self._directions = widened(features @ whitening(gram, 1e-6), count)
        largest = np.abs(seen @ self._directions).max(axis=0)
        self._directions /= np.clip(largest / LIMIT, 1, _MAX_SHRINKING)

    def at(self, scores: Array) -> Floats:
        """Return (records, components)."""
        found = np.empty((len(scores), self._directions.shape[1]))
        for part in chunks(len(scores), _ROWS_AT_ONCE):
            found[part] = self._functions(scores[part]) @ self._directions
        found -= self._centre @ self._directions
        return np.clip(found, -LIMIT, LIMIT, out=found)

    def _functions(self, scores: Array) -> Floats:
        points, orders = softened(scores) * self._weights, np.arange(1, _WAVES + 1, dtype="f4")
        parts = [scores.clip(-_MAX_SCORE, _MAX_SCORE) * self._slopes]
        for at, knots in self._knots.items():
            angles = np.interp(scores[:, at, None], knots, np.linspace(0, np.pi, len(knots)))
            waves = np.cos(angles.astype(np.float32) * orders)
            parts.append(waves * (_WAVE_WEIGHT * self._weights[at] / orders))
        turned, (first, second) = points @ self._axes, np.triu_indices(self._axes.shape[1])
        weights = _PAIR_WEIGHT / np.sqrt(1 + (first == second))  # as if each pair came twice
        parts.append(turned.take(first, axis=1) * turned.take(second, axis=1) * weights)
        return np.hstack((*parts, self._kernel(points)))

    def _kernel(self, points: Floats) -> Floats:
        exponents = 2 * points @ self._landmarks.T
        exponents -= np.square(points).sum(axis=1, keepdims=True)
        exponents -= np.square(self._landmarks).sum(axis=1)
        wide = np.exp(np.clip(exponents / _BANDWIDTH**2, -16, 0))
        return np.asarray(wide + _NARROW_WEIGHT * np.square(np.square(wide)))


def widened(numbers: Array, width: int) -> Array:
    """Return the first so many columns, followed by zeros if there are fewer."""
    return np.pad(numbers[:, :width], ((0, 0), (0, max(width - numbers.shape[1], 0))))


def whitening(gram: Array, negligible: float = 1e-5) -> Floats:
    """Return the eigenvectors, the largest first, each divided by the root of its eigenvalue. Its
    largest entry is positive, since libraries differ in the sign that they choose."""
    if not gram.size:
        return np.zeros(gram.shape)
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))])
    kept = np.flatnonzero(values > max(negligible * values[-1], 1e-10))[::-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def leverages(rows: Array, whitener: Floats) -> Array:
    """Return the largest share of its sum of squares that any combination of some columns has in
    each row. `whitener` is the `whitening` of those columns' sums of products."""
    return np.asarray(np.square(rows @ whitener).sum(axis=1))


def beyond_chance(statistics: Floats) -> Floats:
    """Return the left singular vectors, the strongest first, whose singular values a matrix of
    independent standard normal numbers would seldom reach."""
    lengths = np.linalg.norm(vectors := whitening(statistics @ statistics.T), axis=0)
    return np.asarray((vectors / lengths)[:, lengths * (np.sqrt(statistics.shape).sum() + 1) < 1])
