from collections import Counter

import pytest
from scipy.stats import binom, binomtest, chi2_contingency, chisquare
from support.helpers import ENGINES, impute

from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.rules.radius.horizontal import paper, slots

GAPS = 350


def draws(gaps=GAPS, **options):
    """Every gap has the same seven neighbours, two of them in records that Alice lacks."""
    donors = 24
    neighbours = {0, 1, 9, 16, 21, 22, 23}
    alice = {
        "id": [*range(22), *range(donors, donors + gaps)],
        "a": [0 if row in neighbours or row % 2 else 9 for row in range(22)] + [0] * gaps,
    }
    bob = {
        "id": list(range(donors + gaps)),
        "b": [9 if row not in neighbours and row % 2 else 0 for row in range(donors)] + [0] * gaps,
        "y": [*range(donors), *[None] * gaps],
    }
    fills, _ = impute(alice, bob, radii={"a": 1, "b": 1}, strategy=Strategy.SAMPLE, **options)
    drawn = [int(fills[row, "y"]) for row in range(donors, donors + gaps)]
    assert set(drawn) == neighbours
    return drawn


def assert_uniform_and_independent(drawn):
    assert chisquare(list(Counter(drawn).values())).pvalue > 1e-4
    pairs = Counter(zip(drawn[::2], drawn[1::2], strict=True))
    table = [[pairs[first, second] for first in set(drawn)] for second in set(drawn)]
    assert chi2_contingency(table).pvalue > 1e-4


@pytest.mark.usefixtures("seeded_secrets")
class TestUniform:
    @pytest.mark.parametrize("backend", ENGINES)
    def test_blind_batch(self, backend):
        assert_uniform_and_independent(draws(backend=backend))

    def test_blind_paper(self):
        assert_uniform_and_independent(draws(gaps=200, protocol=Protocol.PAPER))

    def test_plain(self):
        assert_uniform_and_independent(draws(access=Access.PLAIN))


def test_draws_differ_between_jobs():
    assert draws(access=Access.PLAIN) != draws(access=Access.PLAIN)


def pooled_draws(hers, his, gaps, far=5, **options):
    """All gaps are in one cell. Alice's neighbours have the values from 0, and Bob's follow."""
    alice = {"x": [0] * hers + [9] * far + [0], "y": [*range(hers), *[-1] * far, None]}
    bob = {"x": [0] * (gaps + his) + [9], "y": [*[None] * gaps, *range(hers, hers + his), -2]}
    options |= {"split": Split.HORIZONTAL, "strategy": Strategy.SAMPLE, "radii": {"x": 1}}
    fills, report = impute(alice, bob, **options)
    return [int(fills[row, "y"]) for row in range(gaps)], report


def assert_uniform_over_both(drawn, hers, his):
    counts = Counter(drawn)
    assert set(counts) <= set(range(hers + his))
    assert chisquare([counts[value] for value in range(hers + his)]).pvalue > 1e-4
    from_bob = sum(value >= hers for value in drawn)
    assert binomtest(from_bob, len(drawn), his / (hers + his)).pvalue > 1e-4
    assert 0 < from_bob < len(drawn)


@pytest.mark.usefixtures("seeded_secrets")
class TestUniformOverBothParties:
    @pytest.mark.parametrize(("hers", "his"), [(50, 1), (1, 50)])
    @pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
    def test_fifty_to_one(self, hers, his, protocol):
        assert_uniform_over_both(pooled_draws(hers, his, 500, protocol=protocol)[0], hers, his)

    def test_gaps_in_one_cell_are_independent(self):
        assert_uniform_and_independent(pooled_draws(5, 2, GAPS, protocol=Protocol.BATCH)[0])

    @pytest.mark.parametrize(("hers", "his"), [(50, 1), (3, 2)])
    def test_slots(self, monkeypatch, hers, his):
        """The slots are scaled down to suit the table, and then need no fallback."""
        monkeypatch.setattr(slots, "SLOT_ROWS", 2)
        monkeypatch.setattr(slots, "pay_off", lambda rows: True)
        monkeypatch.setattr(paper._Work, "_terms", None)
        drawn, _ = pooled_draws(hers, his, 400, far=hers, protocol=Protocol.PAPER)
        assert_uniform_over_both(drawn, hers, his)


def test_the_slots_are_sized_for_a_failure_in_two_to_the_forty():
    one = binom.pmf(1, slots.SLOT_ROWS, slots.EXPECTED_SHARE)
    assert (slots.SLOT_ROWS, slots.SLOTS) == (199, 61)
    assert (1 - one) ** slots.SLOTS <= 2**-40 < (1 - one) ** (slots.SLOTS - 1)


@pytest.mark.parametrize("backend", ENGINES)
def test_slots_serve_the_expected_share(backend):
    drawn, report = pooled_draws(100, 0, 1, far=19_900, protocol=Protocol.PAPER, backend=backend)
    assert 0 <= drawn[0] < 100
    assert "whether the slots failed for some gap of a batch" in report["disclosed"]["alice"]


@pytest.mark.parametrize("hers", [1, 10_000])
def test_rarer_and_commoner_neighbours_fall_back_to_exact_selection(hers):
    drawn, _ = pooled_draws(hers, 0, 2, far=20_000 - hers, protocol=Protocol.PAPER)
    assert all(0 <= value < hers for value in drawn)
