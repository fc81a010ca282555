"""The joint distribution of Alice's columns: a mixture of Gaussians, fitted to noisy moments.

Each round of expectation-maximisation assigns every row to one component and releases each
component's sums of products. The components are disjoint, so a round costs what one of them does.
A row is first whitened by its component's last estimate. That bounds it tightly, and puts little
noise in the directions in which the columns vary little. Components are split while they have
enough rows to stand the noise.
"""

import itertools
import math

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.evidence.private_model.mixture import TAILS, Mixture
from pdi.privacy.noise import SPARE, Budget, deviation

_MAX_ROUNDS = 11
_CONSTANT = 1.5
"""Appended to each row, so that the sums of products include the sums and the count."""
_MIN_VARIANCE = 1e-4
_SWEEPS = 3
_Component = tuple[float, Floats, Floats]


def fit(points: Floats, rows: int, budget: Budget, rho: float) -> tuple[Mixture, int]:
    """`points` is (rows, features), roughly standardised, with NaN for a gap, and `rows` their
    released number. Also return how many rows without noise would give a correlation as well."""
    size = points.shape[1]
    bound = 1.5 * size + 2
    strength = rows / _blur(size, bound, rho)
    rounds = int(np.clip(math.sqrt(strength), 1, _MAX_ROUNDS))
    mixture = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
    gaps, points = np.isnan(points), np.nan_to_num(points)
    for finished in range(rounds):
        splitting = finished % 2 == 1 and finished < rounds - 2
        mixture = _round(
            mixture, points, gaps, rows, budget, bound, SPARE * rho / rounds, splitting
        )
    variance = len(mixture.weights) * (bound * deviation(rho / rounds) / rows) ** 2 / 2
    return mixture, max(round(1 / (1 / rows + variance)), 1)


def _blur(size: int, bound: float, rho: float) -> float:
    """Return the noise's typical eigenvalue in a matrix of sums of products, in rows."""
    return bound * deviation(rho) * math.sqrt(size) / 2


def _round(
    mixture: Mixture,
    points: Floats,
    gaps: Mask,
    rows: int,
    budget: Budget,
    bound: float,
    rho: float,
    splitting: bool,
) -> Mixture:
    size, roots = points.shape[1], np.linalg.cholesky(mixture.covariances)
    whitening, blur = np.linalg.inv(roots), _blur(size, bound, rho)
    likelihoods = []
    for weight, mean, matrix in zip(mixture.weights, mixture.means, whitening, strict=True):
        whitened = _completed(points - mean, gaps, matrix.T @ matrix) @ matrix.T
        distance = np.log1p(np.square(whitened).sum(axis=1) / TAILS) * (size + TAILS) / 2
        likelihoods.append(math.log(weight) + np.log(np.diag(matrix)).sum() - distance)
    chosen = np.argmax(likelihoods, axis=0)
    errors = np.random.default_rng().standard_normal((len(points), _SWEEPS, size))
    batches = budget.part(rho).disjoint(chosen, len(roots))

    found: list[_Component] = []
    for (own, part), mean, root, matrix in zip(
        batches, mixture.means, roots, whitening, strict=True
    ):
        whole = _completed(points[own] - mean, gaps[own], matrix.T @ matrix, errors[own])
        members = np.column_stack((whole @ matrix.T, np.full(len(own), _CONSTANT)))
        (sums,), _ = part.sums_of_products([(members, members)], bound, SPARE * rho)
        count = sums[-1, -1] / _CONSTANT**2
        if len(roots) == 1:
            count = max(count, rows / 2)
        elif count < 2 * blur:
            continue
        shift, spread = _moments((sums + sums.T) / (2 * count), blur / count)
        component = (
            count,
            mean + root @ shift,
            root @ spread @ root.T + _MIN_VARIANCE * np.eye(size),
        )
        found += _halves(component) if splitting and count > 8 * blur else [component]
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
