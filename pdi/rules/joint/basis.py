"""Smooth functions of a party's columns, reduced to their principal components.

Each coordinate gives five hat functions of its rank, and its z-score. All coordinates together give
Gaussian kernel features, by the Nystrom method (Williams and Seeger, NIPS 2000). The principal
components of all these come in order of smoothness, so the first few make a good small basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, chunks
from pdi.models.features import ranks

LIMIT = 7.9
"""No component is larger, in standard deviations."""
DECAY = 1.5
"""The prior variance of the n-th component's coefficient is n to minus this power."""
_HATS = 5
_HAT_WEIGHT, _LINEAR_WEIGHT = 0.6, 2.0
"""The weights of the functions of single coordinates, beside the kernel's. Straight lines weigh
most, so that even a few components can follow a relation that is almost exactly linear."""
_KURTOSES = 6.0, 24.0
"""Over this range a line's weight falls, or the first components would describe a few outliers."""
_BANDWIDTH, _NARROW_WEIGHT = 2.0, 0.35
"""The kernel is a Gaussian, plus this multiple of one that is half as wide. The wide one follows
smooth relations closely, and the narrow one tells clusters apart."""
_LANDMARKS = 256
_WAVES = 7
_STRETCH, _TAIL = 0.7, 2.9
"""The cosines of `waves` are taken of a weighted mean of a value's normal score and its rank. These
are the normal score's weight, and the number of standard deviations at which it is clipped."""
_MIN_NOVELTY = 0.01
"""A function whose residual variance, given the other features, is below this adds only noise."""
_ROWS_AT_ONCE = 1 << 14
_NEGLIGIBLE = 1e-5
"""An eigenvalue below this share of the largest may be an error of single precision."""


@dataclass(frozen=True)
class Coordinates:
    """Some records as points. The first of them are the training records."""

    points: Array
    """(records, coordinates), on the scale of `Space.points`."""
    linear: Array
    """The same as z-scores."""
    weights: Floats
    """Per coordinate."""
    marks: int = 0
    """How many of the last coordinates only mark gaps."""
    details: Sequence[Array] = ()
    """Further functions that come early among the components, each (records, functions)."""


def components(
    coordinates: Coordinates,
    training: int,
    count: int,
    *,
    kernel: bool = True,
    linear: int = 0,
    before_details: int = 0,
) -> Array:
    """Return (records, count): on the training records uncorrelated, with a mean of zero and a
    variance of at most one. If the functions span fewer dimensions, the last columns are zero.

    The first `linear` are the principal components of the z-scores alone, as far as those go.
    The coordinates' details come after so many components as `before_details`, as far as they fit.
    """
    found = np.zeros((len(coordinates.points), count), np.float32)
    if not count or not coordinates.weights.any():
        return found
    functions = _Functions(coordinates, training, kernel=kernel)
    seen = functions.at(slice(0, training))
    centre = seen.mean(axis=0, dtype=np.float64).astype(np.float32)
    seen -= centre
    gram = (seen.T @ seen / training).astype(np.float64)
    own = len(gram) - sum(detail.shape[1] for detail in coordinates.details)
    first = np.zeros((len(gram), 0))
    if linear:
        first = whitening(gram[functions.lines, functions.lines])[:, :linear]
        first = np.pad(first, ((0, len(gram) - len(first)), (0, 0)))
    directions = _extended(first, gram, own)
    if coordinates.details:
        directions = _extended(_with_details(directions[:, :before_details], gram, own), gram, own)
    directions = directions[:, :count].astype(np.float32)
    used = found[:, : directions.shape[1]]
    used[:training] = seen @ directions
    rest = used[training:]
    for part in chunks(len(rest), _ROWS_AT_ONCE):
        rows = slice(training + part.start, training + part.stop)
        rest[part] = (functions.at(rows) - centre) @ directions
    found /= np.maximum(np.sqrt(np.square(found[:training]).mean(axis=0)), 1)
    return np.clip(found, -LIMIT, LIMIT, out=found)


def waves(values: Array) -> Array:
    """Return cosines of the values' ranks, (records, waves), which follow a curve more closely than
    the hats. The ranks are stretched towards the tails, where values lie further apart."""
    from scipy.special import ndtri  # takes a moment, which most jobs never need

    places = ranks(values)
    normal = ndtri(places).clip(-_TAIL, _TAIL) / (2 * _TAIL) + 0.5
    places = (_STRETCH * normal + (1 - _STRETCH) * places).astype(np.float32)
    return np.asarray(np.cos(np.outer(places, np.pi * np.arange(1, _WAVES + 1, dtype=np.float32))))


def apart(functions: Array, others: Array) -> Array:
    """Take out of some functions what the others say. Then make them uncorrelated in the way that
    changes them least, so that each still stands for the function that it came from."""
    others = np.pad(others.astype(np.float64), ((0, 0), (1, 0)), constant_values=1)
    others = others @ whitening(others.T @ others, 1e-9)
    rest = functions - others @ (others.T @ functions)
    values, vectors = np.linalg.eigh(rest.T @ rest / len(rest))
    root = vectors / np.sqrt(np.maximum(values, _MIN_NOVELTY)) @ vectors.T
    return np.asarray((rest @ root).clip(-LIMIT, LIMIT), np.float32)


def led_by(first: Floats, others: Array, training: int) -> Array:
    """Put a standardised feature before some components, and take out of those what it says."""
    first = first - first[:training].mean()
    first = np.clip(first / max(first[:training].std(), 1e-9), -LIMIT, LIMIT)
    others = others - np.outer(first, first[:training] @ others[:training] / training)
    return np.asarray(np.column_stack((first, others.clip(-LIMIT, LIMIT))), np.float32)


def whitening(gram: Array, negligible: float = _NEGLIGIBLE) -> Floats:
    """Return the eigenvectors, the largest first, each divided by the root of its eigenvalue."""
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    kept = np.flatnonzero(values > max(negligible * values[-1], 1e-10))[::-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def leverages(rows: Array, whitener: Floats) -> Array:
    """Return the largest share of its sum of squares that any combination of some columns has in
    each row. `whitener` is the `whitening` of those columns' sums of products."""
    return np.asarray(np.square(rows @ whitener.astype(rows.dtype)).sum(axis=1))


def _extended(first: Floats, gram: Floats, count: int) -> Floats:
    """Follow some uncorrelated directions of unit variance by the principal components of what
    they leave of the first `count` functions."""
    shared = gram[:count] @ first
    rest = gram[:count, :count] - shared @ shared.T
    # What is negligible depends on the functions as they were.
    scale = np.trace(gram[:count, :count]) / max(np.trace(rest), 1e-30)
    found = whitening(rest, _NEGLIGIBLE * scale)
    found = np.pad(found, ((0, len(gram) - count), (0, 0))) - first @ (shared.T @ found)
    return np.hstack((first, found))


def _with_details(directions: Floats, gram: Floats, start: int) -> Floats:
    """Add what is new in each function from `start` on, by the Gram-Schmidt process."""
    for detail in np.eye(len(gram))[start:]:
        detail -= directions @ (directions.T @ gram @ detail)
        if (variance := detail @ gram @ detail) > _MIN_NOVELTY:
            directions = np.column_stack((directions, detail / np.sqrt(variance)))
    return directions


class _Functions:
    def __init__(self, coordinates: Coordinates, training: int, *, kernel: bool) -> None:
        weights = (coordinates.weights / np.linalg.norm(coordinates.weights)).astype(np.float32)
        self._points = coordinates.points * weights
        linear = np.clip(coordinates.linear, -30, 30)
        squares = np.square(linear[:training] - linear[:training].mean(axis=0))
        kurtoses = np.square(squares).mean(axis=0) / (np.square(squares.mean(axis=0)) + 1e-12)
        self._linear = linear * (
            _LINEAR_WEIGHT * _KURTOSES[0] / kurtoses.clip(*_KURTOSES) * weights
        )
        self.lines = slice(len(weights) - coordinates.marks)
        """Which functions are the z-scores of values."""
        # Hats add nothing to a coordinate with two values, such as an indicator.
        varied = [at for at, own in enumerate(self._points.T) if len(np.unique(own[:training])) > 2]
        self._hat_weights = _HAT_WEIGHT * weights[varied, None]
        self._ranks = np.empty((len(self._points), len(varied), 1), np.float32)
        for place, at in enumerate(varied):
            self._ranks[:, place, 0] = ranks(self._points[:, at].astype(np.float64))
        self._details = coordinates.details
        self._landmarks = self._points[: min(_LANDMARKS, training) if kernel else 0]
        self._to_features = np.empty((0, 0), np.float32)
        if kernel:
            self._to_features = whitening(self._kernel(self._landmarks)).astype(np.float32)

    def at(self, rows: slice) -> Array:
        knots = np.arange(_HATS, dtype=np.float32)
        hats = np.maximum(1 - np.abs((_HATS - 1) * self._ranks[rows] - knots), 0)
        flat = (hats * self._hat_weights).reshape(len(hats), -1)
        smooth = self._kernel(self._points[rows]) @ self._to_features
        return np.hstack((self._linear[rows], flat, smooth, *(own[rows] for own in self._details)))

    def _kernel(self, points: Array) -> Array:
        exponents = 2 * points @ self._landmarks.T
        exponents -= np.square(points).sum(axis=1, keepdims=True)
        exponents -= np.square(self._landmarks).sum(axis=1)
        wide = np.exp(np.clip(exponents / _BANDWIDTH**2, -16, 0))
        return np.asarray(wide + _NARROW_WEIGHT * np.square(np.square(wide)))
