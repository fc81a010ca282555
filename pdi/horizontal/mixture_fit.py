"""Fitting the mixture, from sums over Alice's rows that the caller releases with or without noise.

Each round of expectation-maximisation assigns every row to one component and releases each
component's sums of products. A row is first whitened by its component's last estimate. That bounds
it tightly, and puts little noise in the directions in which the columns vary little. Components are
split while they have enough rows.
"""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.horizontal.mixture import TAILS, Mixture

MAX_ROUNDS = 11
_CONSTANT = 1.5
"""Appended to each row, so that the sums of products include the sums and the count."""
_MIN_VARIANCE = 1e-4
_SWEEPS = 3
_Component = tuple[float, Floats, Floats]
Sums = Callable[[Floats, Rows, int], Iterable[Floats]]
"""Given rows, each one's component and the number of components, releases their sums of products.
What it gets for a row depends only on that row and on its earlier releases."""


def fit(
    points: Floats, rows: int, sums: Sums, rounds: int, least: float, blur: float = 0
) -> Mixture:
    """`points` is (rows, features), roughly standardised, with NaN for a gap, and `rows` their
    released number. A component needs `least` rows. `blur` is the number of rows whose sums are
    about as large as their noise. Without noise, the result is the same every time."""
    size = points.shape[1]
    mixture = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
    gaps, points = np.isnan(points), np.nan_to_num(points)
    for finished in range(rounds):
        random = np.random.default_rng(None if blur else finished)
        released = sums(*_assigned(mixture, points, gaps, random), len(mixture.weights))
        splitting = finished % 2 == 1 and finished < rounds - 2
        mixture = _updated(mixture, released, rows, least, blur, splitting=splitting)
    return mixture


def _assigned(
    mixture: Mixture, points: Floats, gaps: Mask, random: np.random.Generator
) -> tuple[Floats, Rows]:
    """Return each row, completed and whitened by its likeliest component, and that component."""
    size, whitening = points.shape[1], np.linalg.inv(np.linalg.cholesky(mixture.covariances))
    likelihoods = []
    for weight, mean, matrix in zip(mixture.weights, mixture.means, whitening, strict=True):
        whitened = _completed(points - mean, gaps, matrix.T @ matrix) @ matrix.T
        distance = np.log1p(np.square(whitened).sum(axis=1) / TAILS) * (size + TAILS) / 2
        likelihoods.append(math.log(weight) + np.log(np.diag(matrix)).sum() - distance)
    chosen, members = np.argmax(likelihoods, axis=0), np.full((len(points), size + 1), _CONSTANT)
    errors = random.standard_normal((len(points), _SWEEPS, size))
    for component, (mean, matrix) in enumerate(zip(mixture.means, whitening, strict=True)):
        own = chosen == component
        whole = _completed(points[own] - mean, gaps[own], matrix.T @ matrix, errors[own])
        members[own, :-1] = whole @ matrix.T
    return members, chosen


def _updated(
    mixture: Mixture,
    released: Iterable[Floats],
    rows: int,
    least: float,
    blur: float,
    *,
    splitting: bool,
) -> Mixture:
    size, roots = mixture.means.shape[1], np.linalg.cholesky(mixture.covariances)
    found: list[_Component] = []
    for sums, mean, root in zip(released, mixture.means, roots, strict=True):
        count = sums[-1, -1] / _CONSTANT**2
        if len(roots) == 1:
            count = max(count, rows / 2)
        elif count < least:
            continue
        shift, spread = _moments((sums + sums.T) / (2 * count), blur / count)
        covariance = root @ spread @ root.T + _MIN_VARIANCE * np.eye(size)
        component = count, mean + root @ shift, covariance
        found += _halves(component) if splitting and count > 4 * least else [component]
    if not found:
        return mixture
    counts, means, covariances = map(np.array, zip(*found, strict=True))
    return Mixture(counts / counts.sum(), means, covariances)


def _completed(
    centred: Floats, gaps: Mask, precision: Floats, errors: Floats | None = None
) -> Floats:
    """Move each gap towards its expected value given the rest of its own row. With standard normal
    `errors`, (rows, sweeps, features), this is Gibbs sampling, which keeps the covariances."""
    centred[gaps] = 0
    for sweep, feature in itertools.product(range(_SWEEPS), np.flatnonzero(gaps.any(axis=0))):
        rows, own = np.flatnonzero(gaps[:, feature]), precision[feature, feature]
        centred[rows, feature] -= centred[rows] @ precision[feature] / own
        if errors is not None:
            centred[rows, feature] += errors[rows, sweep, feature] / math.sqrt(own)
    return centred


def _moments(products: Floats, blur: float) -> tuple[Floats, Floats]:
    """Return a whitened component's mean and covariance. The more the noise blurs them, the closer
    they stay to the last estimate, which is zero and the identity."""
    trust = 1 / (1 + blur**2)
    mean = trust * products[-1, :-1] / _CONSTANT
    values, vectors = np.linalg.eigh(products[:-1, :-1] - np.outer(mean, mean))
    values = 1 + trust / (1 + 0.3 * blur) * (np.maximum(values, min(blur, 1)) - 1)
    return mean, vectors * values @ vectors.T


def _halves(component: _Component) -> list[_Component]:
    """Split along the longest axis, and keep the overall mean and covariance."""
    count, mean, covariance = component
    values, vectors = np.linalg.eigh(covariance)
    step = 0.7 * math.sqrt(values[-1]) * vectors[:, -1]
    return [(count / 2, mean + way * step, covariance - np.outer(step, step)) for way in (1, -1)]
