"""Smooth functions of a party's columns, reduced to their principal components.

Each coordinate gives its score and a few hat functions. All coordinates together give Gaussian
kernel features, by the Nystrom method (Williams and Seeger, NIPS 2000). The principal components of
all these come in order of smoothness, so the first few make a good small basis.
"""

import numpy as np

from pdi.arrays import Array, Floats, chunks

LIMIT = 7.9
"""No component is larger, in standard deviations."""
DECAY = 1.5
"""The prior variance of the n-th component's coefficient is n to minus this power."""
_HATS = 5
_REACH = 1.8
"""The outermost hats are so far from the centre."""
_HAT_WEIGHT, _LINEAR_WEIGHT = 0.6, 2.0
"""The weights of the functions of single coordinates, beside the kernel's. Straight lines weigh
most, so that even a few components can follow a relation that is almost exactly linear."""
_KURTOSES = 6.0, 24.0
"""Over this range a line's weight falls, or the first components would describe a few outliers."""
_BANDWIDTH, _NARROW_WEIGHT = 2.0, 0.35
"""The kernel is a Gaussian, plus this multiple of one that is half as wide. The wide one follows
smooth relations closely, and the narrow one tells clusters apart."""
_LANDMARKS = 128
_MAX_SCORE = 30
_ROWS_AT_ONCE = 1 << 12


class Basis:
    """On the training records, the components are uncorrelated and have a mean of zero and a
    variance of one. If the functions span fewer dimensions, the last components are zero.

    `points` and `scores` are (records, coordinates), as in `Space.points` and `Space.linear`.
    """

    def __init__(self, points: Array, scores: Array, weights: Floats, count: int) -> None:
        self._weights = weights / (np.linalg.norm(weights) or 1)
        squares = np.square((own := scores.clip(-_MAX_SCORE, _MAX_SCORE)) - own.mean(axis=0))
        kurtoses = np.square(squares).mean(axis=0) / (np.square(squares.mean(axis=0)) + 1e-12)
        self._slopes = _LINEAR_WEIGHT * _KURTOSES[0] / kurtoses.clip(*_KURTOSES) * self._weights
        # Hats add nothing to a coordinate with two values, such as an indicator.
        self._varied = np.flatnonzero([len(np.unique(own)) > 2 for own in points.T])
        self._landmarks = points[:_LANDMARKS] * self._weights
        seen = self._functions(points, scores)
        self._centre = seen.mean(axis=0)
        seen -= self._centre
        to_kernel, plain = whitening(self._kernel(self._landmarks)), -len(self._landmarks)
        features = np.eye(seen.shape[1])
        features = np.hstack((features[:, :plain], features[:, plain:] @ to_kernel))
        gram = features.T @ (seen.T @ seen / len(seen)) @ features
        directions = features @ whitening(gram)[:, :count]
        self._directions = np.pad(directions, ((0, 0), (0, count - directions.shape[1])))

    def at(self, points: Array, scores: Array) -> Floats:
        """Return (records, components)."""
        found = np.empty((len(points), self._directions.shape[1]))
        for part in chunks(len(points), _ROWS_AT_ONCE):
            found[part] = self._functions(points[part], scores[part]) @ self._directions
        found -= self._centre @ self._directions
        return np.clip(found, -LIMIT, LIMIT, out=found)

    def _functions(self, points: Array, scores: Array) -> Floats:
        places = (points[:, self._varied, None] / _REACH).clip(-1, 1) * (_HATS - 1) / 2
        hats = np.maximum(1 - np.abs(places - np.arange(_HATS) + (_HATS - 1) / 2), 0)
        hats = (_HAT_WEIGHT * self._weights[self._varied, None] * hats).reshape(len(points), -1)
        lines = scores.clip(-_MAX_SCORE, _MAX_SCORE) * self._slopes
        return np.hstack((lines, hats, self._kernel(points * self._weights)))

    def _kernel(self, points: Floats) -> Floats:
        exponents = 2 * points @ self._landmarks.T
        exponents -= np.square(points).sum(axis=1, keepdims=True)
        exponents -= np.square(self._landmarks).sum(axis=1)
        wide = np.exp(np.clip(exponents / _BANDWIDTH**2, -16, 0))
        return np.asarray(wide + _NARROW_WEIGHT * np.square(np.square(wide)))


def whitening(gram: Array, negligible: float = 1e-5) -> Floats:
    """Return the eigenvectors, the largest first, each divided by the root of its eigenvalue. Its
    largest entry is positive, since libraries differ in the sign that they choose."""
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))])
    kept = np.flatnonzero(values > max(negligible * values[-1], 1e-10))[::-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def leverages(rows: Array, whitener: Floats) -> Array:
    """Return the largest share of its sum of squares that any combination of some columns has in
    each row. `whitener` is the `whitening` of those columns' sums of products."""
    return np.asarray(np.square(rows @ whitener).sum(axis=1))
