"""Every security parameter, with its source. Those of lattice encryption are in `lattice`."""

import functools
import math
from dataclasses import dataclass

import numpy as np

COMPUTATIONAL_BITS = 128
STATISTICAL_BITS = 40


@dataclass(frozen=True)
class Lpn:
    """An instance of learning parity with noise (LPN), in primal form with regular noise.

    The secret has 2^secret_bits entries. The outputs form `trees` blocks of 2^depth, and each block
    has exactly one noisy position, which a GGM tree hides.
    """

    secret_bits: int
    trees: int
    depth: int

    @property
    def secret(self) -> int:
        return 1 << self.secret_bits

    @property
    def outputs(self) -> int:
        return self.trees << self.depth

    @property
    def tree_ots(self) -> int:
        return self.trees * self.depth


# The sizes and the row weight are those of emp-ot 94ff0e6 (tuning.h: ferret_b10, ferret_b11 and
# lpn_d), but with twice as many noisy positions. emp-ot's estimate treats the code as dense. With
# sparse rows an attacker can keep only the rows that lie within a part of the secret, and emp-ot's
# noise then gives about 96 bits. tests/crypto/test_lpn_security.py bounds that attack, and
# docs/cryptography.md gives the other estimates. Change no number here without redoing both.
LPN_SMALL = Lpn(secret_bits=16, trees=1700, depth=9)
LPN_LARGE = Lpn(secret_bits=17, trees=2340, depth=10)
LPN_ROW_WEIGHT = 10

# An attacker who sees q hashes under one AES key can test a guess against all of them at once.
# Changing keys keeps q near 2^14 for a job of any size. A smaller q would spend noticeable time on
# AES key schedules.
HASH_BLOCKS_PER_KEY = 1 << 14
OPRF_HASH_KEYS = 1 << 10

# Encoding an oblivious key-value store fails only if some of its rows add up to zero. Fewer than
# one set of rows is expected to do so in the sparse columns (tests/crypto/test_okvs.py computes
# this), and such a set also does so in the dense columns with probability 2^-64.
OKVS_DENSE_COLUMNS = 64


def okvs_sparse_columns(items: int) -> int:
    """Raghuraman and Rindal's expansion for three positions (volepsi, PaxosImpl.h)."""
    items = max(items, 1)
    excess = (STATISTICAL_BITS + 9.2) / 2 ** (0.555 * math.log2(items) + 2.336)
    return math.ceil(items * (1.223 + excess))


def failure_bits(allowance: int, step: int) -> int:
    """Return b such that the `step`-th fallible step, from 1, may fail with chance 2^-b.

    Step i gets 2^-allowance / (i (i + 1)). However many there are, that adds up to less than
    2^-allowance.
    """
    return allowance + bits_to_count(step * (step + 1))


def bits_to_count(events: int) -> int:
    """Return ceil(log2(events)), the price of a union bound over them."""
    return max(events - 1, 0).bit_length()


@functools.cache
def cuckoo_bins(items: int, bits: int) -> int:
    """Return a table size at which three distinct positions per item fail with chance <= 2^-bits.

    By Hall's theorem there is no placement only if some k items fall into k - 1 bins. In a smallest
    such crowd every bin is named at least twice, or else one item could leave with its own bin.
    This is the union bound over those events; the usual fitted formulas miss 2^-40 on small sets.
    """
    if items <= 3:
        return 3
    low, high = items, 2 * items
    while _log2_hall_bound(items, high) > -bits:
        low, high = high, 2 * high
    while high - low > 1 + items // 512:
        middle = (low + high) // 2
        low, high = (middle, high) if _log2_hall_bound(items, middle) > -bits else (low, middle)
    return high


def _log2_hall_bound(items: int, bins: int) -> float:
    log_factorial = np.concatenate(([0.0], np.cumsum(np.log2(np.arange(1, bins + 2 * items + 1)))))

    def log_choose(n: int | np.ndarray, k: int | np.ndarray) -> np.ndarray:
        return np.asarray(log_factorial[n] - log_factorial[k] - log_factorial[n - k])

    crowd = np.arange(4, items + 1)
    inside = log_choose(crowd - 1, 3) - log_choose(bins, 3)
    # The ways for 3k positions to name each of k - 1 bins at least twice are (3k)! times a
    # coefficient of (e^x - 1 - x)^(k - 1). The series at any x > 0, over x^3k, bounds that.
    x = 2.15
    ways = log_factorial[3 * crowd] + (crowd - 1) * math.log2(math.expm1(x) - x)
    twice = ways - crowd * math.log2(x**3 * bins * (bins - 1) * (bins - 2))
    terms = log_choose(items, crowd) + log_choose(bins, crowd - 1)
    terms += np.minimum(crowd * inside, twice)
    return float(np.logaddexp2.reduce(terms))
