"""Bob's vectors: integers for the training records, by which Alice's features are weighted.

Each record has a weight, which he lowers until no sum that he gets rests on few records.
"""

from collections.abc import Callable

import numpy as np

from pdi.arrays import Array, Mask, Rows
from pdi.rules.joint import basis

FULL_WEIGHT = 6
"""A record's weight is an integer up to this, which is also one standard deviation of a factor."""
ADDITIVE_SCALE = 96
"""One standard deviation of Bob's other numbers."""
_MIN_LEFT_OUT = 5


def weights(used: Mask, minimum: int, vectors_at: Callable[[Rows], Array], least: float) -> Rows:
    """Weigh the `used` records down until no combination of Bob's vectors has more than 1 / K of
    its squares in one record. This also keeps outliers from bending the fit.

    All weights are zero if less than the share `least` of their squares would be left.
    """
    found = FULL_WEIGHT * used.astype(np.int64)
    enough = least * (found @ found)
    while found @ found >= enough:
        vectors = vectors_at(found).astype(np.float64)
        vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1)
        whitener = basis.whitening(vectors.T @ vectors, 1e-12)
        excess = basis.leverages(vectors, whitener) * max(minimum, 2)
        if excess.max() <= 1:
            return found
        # Leverage goes with the weight's fourth power. Aiming low saves further passes.
        near = excess > 0.8
        found[near] = found[near] * (0.8 / excess[near]) ** 0.25
    return np.zeros_like(found)


def all_but_some(records: Rows, minimum: int, seed: int) -> Rows:
    """Shuffle some records, and leave out a few. Alice's features add up to zero, so the sums over
    the records used also give those over the rest, which must not be a single gap."""
    return np.random.default_rng(seed).permutation(records)[max(minimum, _MIN_LEFT_OUT) :]


def whole(numbers: Array) -> Rows:
    return np.asarray(np.rint(numbers), np.int64)
