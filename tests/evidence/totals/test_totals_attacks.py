"""What each party recovers from a vertical job with no options, by choosing its own table.

OpenDP cannot be seeded, so each bound leaves more than four standard errors of room.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls
from support.limits import fills, job
from support.totals import job as job_without_fills
from support.totals import table

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.evidence.totals import estimation
from pdi.evidence.totals.features import features_of
from pdi.policy.service import Service

pytestmark = pytest.mark.usefixtures("reused_base_ots")

ROWS, RANDOM = 1000, np.random.default_rng(0)
IDS = [f"p{n}" for n in range(ROWS)]
ILL = RANDOM.random(ROWS) < 0.5
DIAGNOSIS = np.where(ILL, "positive", "negative")


def serving(columns, **limits):
    return Service(Policy(**limits), table(pd.DataFrame({"id": IDS} | columns)), Split.VERTICAL)


@pytest.mark.parametrize(
    ("copies", "limits"), [(1, {}), (10, {}), (1, {"epsilon": 1, "protect": ("smoker",)})]
)
def test_knowing_a_fifth_of_her_values_he_guesses_the_rest_by_chance(copies, limits):
    alice = {f"test{n}": DIAGNOSIS for n in range(copies)} | {"smoker": ILL[::-1]}
    bob = {
        "id": IDS,
        "x": RANDOM.normal(size=ROWS).round(2),
        "y": [*DIAGNOSIS[:200], *[None] * 800],
    }
    guesses = fills(serving(alice, **limits), bob, "y")
    assert np.mean(guesses[200:] == DIAGNOSIS[200:]) < 0.58


def test_the_totals_of_a_whole_budget_do_not_list_the_cases_of_a_diagnosis(monkeypatch):
    """He submits so few people that exact totals would give each one's value."""
    seen, evidence_from = [], estimation.evidence_from
    monkeypatch.setattr(estimation, "evidence_from", lambda *a: seen.append(a) or evidence_from(*a))
    bob = pd.DataFrame(RANDOM.normal(size=(200, 31))).add_prefix("x").assign(id=IDS[:200])
    bob = bob.mask((RANDOM.random(bob.shape) < 0.3) & (bob.columns != "id"))
    service = serving({"diagnosis": DIAGNOSIS})
    job_without_fills(service.release(), table(bob), spend=1.0)
    [(factors, offer, totals, _)] = seen

    def recovered(sums):
        """Knowing that the feature has two values, he fits how far each is above the lower."""
        matrix = factors.values.T.astype(float)
        found = nnls(matrix, sums - feature.min() * matrix.sum(axis=1), maxiter=10_000)[0]
        return np.mean((found > np.ptp(feature) / 2) == (feature > feature.min()))

    summaries = service.release()._summaries
    feature = features_of(service.table, summaries, offer.length)[:200, 1]
    assert recovered(factors.values.T @ feature) > 0.95
    assert recovered(totals[: offer.width, 1]) < 0.72


def test_names_and_dates_of_birth_are_not_offered():
    people = {
        "surname": ["Ames", "Boyd"] * 500,
        "date_of_birth": ["1970-01-31", "1980-02-01"] * 500,
    }
    outcome = job(
        serving(people | {"diagnosis": DIAGNOSIS}), {"id": IDS, "y": [1, 2, 3, None] * 250}
    )
    assert outcome.report["privacy"]["protected"] == ["diagnosis"]


@pytest.mark.own_base_ots
def test_she_hears_nothing_but_sizes_and_random_bytes_whoever_he_has(heard):
    """She lists every ID that he might have, and marks single people in columns of their own."""
    service = serving({f"marks{n}": np.arange(ROWS) == n for n in range(3)})
    for bob in (
        {"id": IDS[:200], "ill": [1, 0, 0, None] * 50, "x": range(200)},
        {"id": [f"q{n // 2}" for n in range(190)], "y": [0.5, None] * 95},
    ):
        heard.append([])
        job(service, bob)
    assert [list(map(len, own)) for own in heard] == [list(map(len, heard[0]))] * 2
    readable = [
        [frame for frame in own if frame.startswith(b'{"') and frame.isascii()] for own in heard
    ]
    assert readable[0] == readable[1]
    assert b'"people": 256' in b"".join(readable[0])
    for own in heard:
        assert np.unpackbits(np.frombuffer(b"".join(own), np.uint8)).mean() == pytest.approx(
            0.5, abs=0.02
        )
