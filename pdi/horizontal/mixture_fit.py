"""Fitting the mixture, from sums over Alice's rows that the caller releases with or without noise.

Each round of expectation-maximisation assigns every row to one component and releases each
component's sums of products. A row is first whitened by its component's last estimate. That bounds
it tightly, and puts little noise in the directions in which the columns vary little. Components are
split while they have enough rows.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.horizontal.mixture import Mixture

MAX_ROUNDS = 11
_CONSTANT = 1.5
"""Appended to each row, so that the sums of products include the sums and the count."""
_MIN_VARIANCE = 1e-4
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
    for finished in range(rounds):
        random = np.random.default_rng(None if blur else finished)
        released = sums(*_assigned(mixture, points, random), len(mixture.weights))
        splitting = finished % 2 == 1 and finished < rounds - 2
        mixture = _updated(mixture, released, rows, least, blur, splitting=splitting)
    return mixture


def _assigned(mixture: Mixture, points: Floats, random: np.random.Generator) -> tuple[Floats, Rows]:
    """Return each row, whitened by its likeliest component, and that component. Its gaps are drawn
    from the component, given the rest of the row, which keeps the covariances."""
    whole, chosen = points.copy(), np.zeros(len(points), np.int64)
    errors = random.standard_normal(points.shape)
    for some in mixture.conditioned(points):
        chosen[some.rows] = some.logits.argmax(axis=0)
        own, gaps = (
            (chosen[some.rows], np.arange(len(some.rows))),
            (some.rows[:, None], some.features),
        )
        roots = np.linalg.cholesky(some.covariances[own])
        whole[gaps] = some.means[own] + np.einsum("rgh,rh->rg", roots, errors[gaps])
    for component, root in enumerate(np.linalg.cholesky(mixture.covariances)):
        rows = chosen == component
        whole[rows] = (whole[rows] - mixture.means[component]) @ np.linalg.inv(root).T
    return np.pad(whole, ((0, 0), (0, 1)), constant_values=_CONSTANT), chosen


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
