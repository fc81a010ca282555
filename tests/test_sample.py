from collections import Counter

import pytest
from helpers import ENGINES, impute
from scipy.stats import chi2_contingency, chisquare

from pdi.options import Access, Protocol, Strategy

GAPS = 700


def draws(**options):
    """Every gap has the same seven neighbours, two of them in records that Alice lacks."""
    donors = 24
    neighbours = {0, 1, 9, 16, 21, 22, 23}
    alice = {
        "id": [*range(22), *range(donors, donors + GAPS)],
        "a": [0 if row in neighbours or row % 2 else 9 for row in range(22)] + [0] * GAPS,
    }
    bob = {
        "id": list(range(donors + GAPS)),
        "b": [9 if row not in neighbours and row % 2 else 0 for row in range(donors)] + [0] * GAPS,
        "y": [*range(donors), *[None] * GAPS],
    }
    fills, _ = impute(alice, bob, radii={"a": 1, "b": 1}, strategy=Strategy.SAMPLE, **options)
    drawn = [int(fills[row, "y"]) for row in range(donors, donors + GAPS)]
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
        assert_uniform_and_independent(draws(protocol=Protocol.PAPER))

    def test_plain(self):
        assert_uniform_and_independent(draws(access=Access.PLAIN))


def test_draws_differ_between_jobs():
    assert draws() != draws()
