"""Bob's vectors: integers for the training records, by which Alice's features are weighted.

Each record has a weight, which he lowers until no sum that he gets rests on few records.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.rules.joint import basis

FULL_WEIGHT = 6
"""A record's weight is an integer up to this, which is also one standard deviation of a factor."""
ADDITIVE_SCALE = 128
"""One standard deviation of Bob's other numbers."""
_MIN_LEFT_OUT = 5


@dataclass(frozen=True)
class Weighing:
    used: Mask
    """The other training records get no weight."""
    min_neighbours: int

    @property
    def max_leverage(self) -> float:
        return 1 / max(self.min_neighbours, 2)

    def vectors(self, numbers: Floats) -> Rows:
        """Weigh and round some numbers of the training records."""

        def weighted(weights: Rows) -> Rows:
            return whole(ADDITIVE_SCALE * numbers * np.square(weights[:, None] / FULL_WEIGHT))

        return weighted(self.weights(weighted)) if numbers.size else whole(numbers)

    def weights(self, vectors_at: Callable[[Rows], Array], least: float = 0) -> Rows:
        """Weigh the training records down until no combination of Bob's vectors has more than
        1 / K of its squares in one record. This also keeps outliers from bending the fit.

        All weights are zero if less than the share `least` of their squares would be left.
        """
        weights = FULL_WEIGHT * self.used.astype(np.int64)
        enough = least * (weights @ weights)
        while weights @ weights >= enough:
            vectors = vectors_at(weights).astype(np.float64)
            vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1)
            whitener = basis.whitening(vectors.T @ vectors, 1e-12)
            excess = basis.leverages(vectors, whitener) / self.max_leverage
            if excess.max() <= 1:
                return weights
            # Leverage goes with the weight's fourth power. Aiming low saves further passes.
            near = excess > 0.8
            weights[near] = weights[near] * (0.8 / excess[near]) ** 0.25
        return np.zeros_like(weights)


def all_but_some(records: Rows, min_neighbours: int, seed: int) -> Rows:
    """Shuffle some records, and leave out a few. Alice's features add up to zero, so the sums over
    the records used also give those over the rest, which must not be a single gap."""
    order = np.random.default_rng(seed).permutation(records)
    return order[min(max(min_neighbours, _MIN_LEFT_OUT), len(order) - 1) :]


def whole(numbers: Array) -> Rows:
    return np.asarray(np.rint(numbers), np.int64)
