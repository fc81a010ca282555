"""The cost of attacking the LPN sets, whose code has sparse rows.

Gaussian elimination finds the secret from as many noise-free rows as there are unknowns. With
sparse rows, an attacker can choose a part of the secret that has as many rows wholly inside it as
it has entries. The smaller that part, the likelier its rows are to be free of noise.
"""

import math

import pytest
from scipy.optimize import brentq

from pdi.crypto.ot import lpn
from pdi.crypto.parameters import COMPUTATIONAL_BITS, LPN_LARGE, LPN_ROW_WEIGHT, LPN_SMALL, Lpn

MARGIN_BITS = 10


def smallest_solvable_part(instance):
    """Return the size below which fewer than one such part is expected to exist, however found.

    There are exp(k H(f)) parts with a fraction f of the k unknowns. Each holds n f^weight rows on
    average, and Chernoff's bound limits the probability that it holds f k.
    """
    rows_per_unknown = instance.outputs / instance.secret

    def log_expected_parts(fraction):
        entropy = -fraction * math.log(fraction) - (1 - fraction) * math.log(1 - fraction)
        inside = rows_per_unknown * fraction**LPN_ROW_WEIGHT
        return entropy - (fraction * math.log(fraction / inside) - fraction + inside)

    typical = rows_per_unknown ** (-1 / (LPN_ROW_WEIGHT - 1))
    return instance.secret * brentq(log_expected_parts, 0.01, typical)


def attack_bits(instance, unknowns):
    """Return log2 of (tries until the rows are free of noise) x (unknowns^2 for each try).

    Rows spread evenly over the blocks are the attacker's best case. A sparse solver such as
    Wiedemann's takes about 30 times as long as is counted here.
    """
    tries = -instance.trees * math.log2(1 - unknowns / instance.outputs)
    return tries + 2 * math.log2(unknowns)


@pytest.mark.parametrize(("instance", "copies"), [(LPN_SMALL, 1), (LPN_LARGE, lpn.INSTANCES)])
def test_the_sets_have_a_margin_against_the_attack_on_sparse_rows(instance, copies):
    bits = attack_bits(instance, smallest_solvable_part(instance)) - math.log2(copies)
    assert bits > COMPUTATIONAL_BITS + MARGIN_BITS


@pytest.mark.parametrize(
    ("instance", "found"), [(Lpn(16, 850, 10), 42_006), (Lpn(17, 1170, 11), 80_532)]
)
def test_the_calculation_rejects_the_sets_with_half_the_noise(instance, found):
    """`found` is the size of the part that is left after greedily dropping the unknowns with the
    fewest rows, from a code that `lpn.positions` made."""
    assert 0.9 * found < smallest_solvable_part(instance) < found
    assert attack_bits(instance, found) < 96
