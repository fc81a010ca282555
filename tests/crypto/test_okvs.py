from fractions import Fraction
from math import comb, factorial, perm

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom
from support.helpers import seeded_blocks

from pdi.crypto import parameters
from pdi.crypto.primitives.hashing import Hash
from pdi.crypto.psi import cuckoo, okvs
from pdi.crypto.psi.okvs import distinct_positions
from pdi.errors import UnluckyError


@pytest.mark.parametrize("items", [0, 1, 2, 3, 16, 127, 129, 20_000])
def test_round_trip(items):
    for seed in range(30 if items < 200 else 1):
        store = okvs.Okvs(Hash(seed.to_bytes(16)), items)
        keys, values = seeded_blocks(seed, 2, items)
        assert (store.decode(store.encode(keys, values), keys) == values).all()


def test_rows_that_do_not_peel_are_solved(monkeypatch):
    monkeypatch.setattr(okvs, "okvs_sparse_columns", lambda items: items)
    store, (keys, values) = okvs.Okvs(Hash(bytes(16)), 200), seeded_blocks(0, 2, 200)
    assert len(okvs._peeled(store._rows(keys)[0], 200)[0]) < 100
    assert (store.decode(store.encode(keys, values), keys) == values).all()


def test_free_entries_are_random():
    store, keys = okvs.Okvs(Hash(bytes(16)), 50), seeded_blocks(0, 50)
    assert (store.encode(keys, keys) != store.encode(keys, keys)).all()


def test_a_repeated_key_is_never_encoded_wrongly():
    keys = seeded_blocks(0, 5)[[0, 1, 2, 3, 4, 2]]
    with pytest.raises(UnluckyError):
        okvs.Okvs(Hash(bytes(16)), 6).encode(keys, seeded_blocks(1, 6))


@pytest.mark.parametrize("items", [*range(1, 20), 64, 256, 1024, 1 << 16, 1 << 20])
def test_less_than_one_set_of_sparse_rows_is_expected_to_cancel(items):
    """By Fourier analysis the expected number of such sets, with the empty one, is the mean of
    (1 + bias)^items over all test vectors, where a row's bias depends on the vector's weight."""
    size = parameters.okvs_sparse_columns(items)
    ones = np.arange(size + 1.0)
    zeros = size - ones
    even = zeros * (zeros - 1) * (zeros - 2) + 3 * zeros * ones * (ones - 1)
    with np.errstate(divide="ignore"):
        gain = items * np.log(2 * even / (size * (size - 1.0) * (size - 2)))
    assert -1e-6 < np.expm1(logsumexp(binom.logpmf(ones, size, 0.5) + gain)) < 1


def test_positions_are_distinct_and_cover_every_triple():
    positions = distinct_positions(seeded_blocks(0, 3000, 3)[..., 0].copy(), 5)
    triples = {tuple(row) for row in positions.tolist()}
    assert len(triples) == 5 * 4 * 3
    assert all(len(set(triple)) == 3 and max(triple) < 5 for triple in triples)


@pytest.mark.parametrize(("items", "bins"), [(4, 41), (16, 97), (128, 258)])
def test_cuckoo_sizes_are_the_least_that_meet_halls_bound(items, bins):
    def bound(size):
        return sum(
            comb(items, k) * comb(size, k - 1) * Fraction(comb(k - 1, 3), comb(size, 3)) ** k
            for k in range(4, items + 1)
        )

    assert parameters.cuckoo_bins(items, 40) == bins
    assert bound(bins) <= Fraction(1, 2**40) < bound(bins - 1)


def test_a_larger_cuckoo_table_meets_the_bound_on_smallest_crowds_counted_exactly():
    items = 256
    # groupings[n][m] is the number of ways to cut n things into m groups of two or more.
    groupings = [[1] + [0] * items, [0] * (items + 1)]
    for n in range(2, 3 * items + 1):
        last, before = groupings[-1], groupings[-2]
        groupings.append([0] + [m * last[m] + (n - 1) * before[m - 1] for m in range(1, items + 1)])
    assert groupings[6][:4] == [0, 1, 25, 15]

    def bound(size):
        return sum(
            comb(items, k)
            * comb(size, k - 1)
            * min(perm(k - 1, 3) ** k, factorial(k - 1) * groupings[3 * k][k - 1])
            / perm(size, 3) ** k
            for k in range(4, items + 1)
        )

    bins = parameters.cuckoo_bins(items, 40)
    assert bound(bins) <= 2**-40 < bound(bins * 19 // 20)


def test_failure_allowances_add_up_to_less_than_half_the_target():
    assert sum(2.0 ** -parameters.failure_bits(41, step) for step in range(1, 100_000)) < 2**-41


@pytest.mark.parametrize(("items", "bins"), [(1, 3), (3, 3), (6, 50), (9000, 10_000)])
def test_cuckoo_places_every_item_at_one_of_its_positions(items, bins):
    positions = distinct_positions(seeded_blocks(0, items, 3)[..., 0].copy(), bins)
    occupants = cuckoo.place(positions, bins)
    taken = np.flatnonzero(occupants != cuckoo.EMPTY)
    assert sorted(occupants[taken]) == list(range(items))
    assert (positions[occupants[taken]] == taken[:, None]).any(axis=1).all()


def test_cuckoo_reports_overflow():
    with pytest.raises(UnluckyError):
        cuckoo.place(np.array([[0, 1, 2]] * 4, np.int32), 9)
