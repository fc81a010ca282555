"""Fitting a normal distribution to Alice's rows, by expectation-maximisation.

The fit sees her rows only through sums of products, which the caller releases with or without
noise. In each round a row is first whitened by the last estimate. That bounds it tightly, and puts
little noise in the directions in which the columns vary little.
"""

from collections.abc import Callable

import numpy as np

from pdi.arrays import Floats
from pdi.models.completion import Normal

_CONSTANT = 1.5
"""Appended to each row, so that the sums of products include the sums and the count."""
_MIN_VARIANCE = 1e-4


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
