"""All the noise that protects Alice, drawn and accounted for by OpenDP.

Statistics are released with the discrete Gaussian mechanism (Canonne, Kamath and Steinke,
arXiv:2004.00010), on integers, so no floating-point artefact shows the true value. Their cost is
counted in *rho*, the parameter of zero-concentrated differential privacy, which adds up over
releases. Each method here bounds a row's influence itself, whatever it is given. Its caller must
only make sure that what it passes for a row depends on no other row, except through earlier
releases.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.crypto.primitives import prg

LABELS_SHARE_OF_DELTA = 0.25
"""This much of delta pays for finding labels, and the rest for the Gaussian noise's tails."""
SPARE = 1 - 1e-6
"""Keeps the sum of many shares below the whole, whatever the rounding."""
_GRID = 1 << 14
"""Each factor of a product is cut to this many steps. Sums over 2^24 rows then stay exact."""
_MARGIN = 1 + 1e-9
"""Keeps rounding errors on the safe side of a bound."""
_CLIPPED_SHARE_OF_RHO = 0.03
_SMALLEST_CHANCE = 2.0**-52
"""OpenDP rounds the chance that a label passes a threshold up, by about so much."""


@functools.cache
def opendp() -> Any:
    """Return OpenDP's names. It is slow to import, and only Alice needs it."""
    from opendp import combinators, domains, measurements, measures, metrics, mod

    mod.enable_features("contrib")  # OpenDP lists all its samplers under this name
    modules = (combinators, domains, measurements, measures, metrics, mod)
    return SimpleNamespace(**{name: getattr(m, name) for m in modules for name in m.__all__})


@functools.cache
def rho_for(epsilon: float, delta: float) -> float:
    """Return the largest rho for which the Gaussian releases together are (epsilon, delta)-private,
    after the labels have had their share of delta."""
    dp, tails = opendp(), delta * (1 - LABELS_SHARE_OF_DELTA)

    def affordable(rho: float) -> bool:
        profile = dp.make_zCDP_to_approxDP(_gaussian(deviation(rho))).map(1.0)
        return bool(profile.epsilon(tails) * _MARGIN <= epsilon)

    low, high = math.log(1e-15), math.log(epsilon)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if affordable(math.exp(middle)) else (low, middle)
    return math.exp(low)


def deviation(rho: float) -> float:
    """Return the standard deviation that `rho` buys for a count that one row changes by one."""
    return _MARGIN / math.sqrt(2 * rho)


def _gaussian(scale: float) -> Any:
    dp = opendp()
    return dp.make_gaussian(dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance("f64"), scale)


class Budget:
    """Releases noisy statistics, and fails rather than spend more than `rho` and `delta`.

    Two tables are neighbours if one has an extra row.
    """

    def __init__(self, rho: float, delta: float = 0.0) -> None:
        self.rho, self.delta = rho, delta
        """What is left."""

    def part(self, rho: float) -> "Budget":
        """Set so much aside, as for another thread."""
        self._spend(rho, 0.0)
        return Budget(rho)

    def disjoint(self, batch: Rows, count: int) -> list[tuple[Rows, "Budget"]]:
        """Given each row's batch, return each batch's rows and budget. As a row is in only one
        batch, each may spend all that is left."""
        rho = self.rho
        self._spend(rho, 0.0)
        return [(np.flatnonzero(batch == own), Budget(rho)) for own in range(count)]

    def histogram(self, bins: Rows, size: int, rho: float) -> Floats:
        """Count the rows in each of `size` bins. `bins` has at most one entry for each row."""
        counts = np.bincount(bins, minlength=size)[:size]
        return self._released(counts, 1.0, rho)

    def common_labels(self, counts: Mapping[str, int], rho: float, delta: float) -> dict[str, int]:
        """Return the labels whose noisy count passes a threshold, the commonest first. A label of
        one row passes with a chance below `delta`. Each row counts for at most one label."""
        dp, scale = opendp(), deviation(rho)
        if delta <= 2 * _SMALLEST_CHANCE:
            return {}
        measurement = dp.make_gaussian_threshold(
            dp.map_domain(dp.atom_domain(T="String"), dp.atom_domain(T="i64")),
            dp.l02inf_distance(dp.absolute_distance("i64")),
            scale=scale,
            threshold=_threshold(scale, delta - 2 * _SMALLEST_CHANCE),
        )
        self._spend(*measurement.map((1, 1, 1)))
        # OpenDP sees positions, not texts, which spares it any question of their encoding.
        labels = list(counts)
        passed = measurement({str(place): counts[label] for place, label in enumerate(labels)})
        found = {labels[int(place)]: count for place, count in passed.items()}
        return dict(sorted(found.items(), key=lambda item: (-item[1], item[0])))

    def sums_of_products(
        self, pairs: Sequence[tuple[Floats, Floats]], bound: float, rho: float
    ) -> tuple[list[Floats], float]:
        """Return left.T @ right for each pair of (rows, any) matrices, and how many rows were
        clipped. A row's products, over all pairs, are clipped to the Euclidean length `bound`."""
        lengths = np.array([[_lengths(factor) for factor in pair] for pair in pairs])
        total = np.sqrt(np.square(lengths.prod(axis=1)).sum(axis=0))
        finite = np.isfinite(total)
        shrink = _GRID / _MARGIN / np.maximum(total, bound)
        sums = []
        for (left, right), (length, _) in zip(pairs, lengths, strict=True):
            # Cutting towards zero only shortens a row, so the bound holds for the integers too.
            direction = np.trunc(left * (_GRID / np.maximum(length, 1e-100))[:, None])
            size = np.trunc(right * (length * shrink)[:, None])
            if not finite.all():
                direction, size = direction[finite], size[finite]
            sums.append(direction.T @ size)
        exact = np.concatenate([matrix.ravel() for matrix in sums]).astype(np.int64)
        noisy = self._released(exact, float(_GRID**2), rho * (1 - _CLIPPED_SHARE_OF_RHO))
        parts = np.split(noisy * (bound / _GRID**2), np.cumsum([matrix.size for matrix in sums]))
        clipped = np.zeros(np.count_nonzero(total > bound), np.int64)
        return (
            [part.reshape(matrix.shape) for part, matrix in zip(parts, sums, strict=False)],
            float(self.histogram(clipped, 1, rho * _CLIPPED_SHARE_OF_RHO)[0]),
        )

    def noise(self, size: int, sensitivity: float) -> Rows:
        """Spend all on noise for integers that are never in the clear. The caller must see to it
        that one person moves them by at most the Euclidean length `sensitivity`."""
        return self._released(np.zeros(size, np.int64), sensitivity, self.rho).astype(np.int64)

    def _released(self, exact: Rows, sensitivity: float, rho: float) -> Floats:
        measurement = _gaussian(sensitivity * deviation(rho))
        self._spend(measurement.map(sensitivity), 0.0)
        return np.array(measurement(np.array(exact, np.int64)), np.float64)

    def _spend(self, rho: float, delta: float) -> None:
        if rho > self.rho or delta > self.delta:
            raise AssertionError("a release would exceed the privacy budget")
        self.rho -= rho
        self.delta -= delta


def _threshold(scale: float, delta: float) -> int:
    """A discrete Gaussian's tail lies below that of the continuous one, shifted by one."""
    return math.ceil(2 - scale * NormalDist().inv_cdf(delta / _MARGIN))


def _lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def uniform(count: int, choices: int) -> Rows:
    """Return independent whole numbers below `choices`."""
    return (prg.random_words(count, 1)[:, 0] % np.uint64(choices)).astype(np.int64)
