"""Aiming a whole budget at one person, and measuring what that person loses.

Alice has an extreme person, on many rows, or does not. Bob's tables make that person's factors as
long as he can. The audit records every noisy statistic of her starts on the one table, and replays
it on the other, so that all that follows can differ only through that person. The loss is the sum
of the exact answers' squared differences, over twice the noise's variance as measured.
"""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support.totals import allowance_of, table

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError, RefusedError
from pdi.evidence.totals import budget, factors, features, reference
from pdi.evidence.totals.method import request_for
from pdi.evidence.totals.release import TotalsRelease
from pdi.policy.service import Service
from pdi.privacy import noise
from pdi.privacy.store import NoiseStore
from pdi.tables.ids import BETWEEN
from pdi.tables.table import Column, read_table

EPSILON, DELTA, PEOPLE = 4, 1e-6, 1500
RANDOM = np.random.default_rng(0)
IDS = [f"p{n}" for n in range(PEOPLE)]
OTHERS = pd.DataFrame(RANDOM.normal(size=(PEOPLE, 5))).add_prefix("z").assign(id=IDS)
OTHERS["kind"] = RANDOM.choice(list("abc"), PEOPLE)
TARGET = pd.DataFrame([{f"z{n}": 1e6 for n in range(5)} | {"id": "target", "kind": "rare"}] * 20)
TABLES = table(pd.concat([OTHERS, TARGET])), table(OTHERS)


def bob_table(rows):
    """Only the target has gaps, in every column but one, where it is far out."""
    others = pd.DataFrame(RANDOM.normal(size=(200, 4))).add_prefix("x").assign(id=IDS[:200])
    return table(pd.concat([others, pd.DataFrame([{"id": "target", "x0": 1e6}] * rows)]))


JOBS = [(bob_table(1), 0.25), (bob_table(30), 0.25), (bob_table(1), 0.1), (bob_table(5), 0.4)]


def tapped(monkeypatch, strength, replayed=None):
    """Return the list of OpenDP's calls, each with its scale and its exact and noisy answers."""
    calls, real = [], REAL

    def tap(make):
        def made(domain, metric, scale, **more):
            def invoke(exact):
                measurement = make(domain, metric, scale * strength, **more)
                calls.append(
                    (scale, exact, replayed[len(calls)][2] if replayed else measurement(exact))
                )
                return calls[-1][2]

            invoke.map = make(domain, metric, scale, **more).map
            return invoke

        return made

    makers = {
        name: tap(getattr(real, name)) for name in ("make_gaussian", "make_gaussian_threshold")
    }
    monkeypatch.setattr(noise, "opendp", lambda: SimpleNamespace(**vars(real) | makers))
    return calls


REAL = noise.opendp()


def squared_difference(first, second):
    if isinstance(first, dict):  # a label that only the target has is what delta pays for
        return max(sum(first.values()) - sum(second.values()), 0) ** 2
    return float(np.square(np.subtract(first, second, dtype=float)).sum())


def measured_epsilon(monkeypatch, strength=1):
    policy, runs = Policy(epsilon=EPSILON), []
    noise.rho_for(EPSILON, DELTA)  # before OpenDP is tapped
    for alice in TABLES:
        calls = tapped(monkeypatch, strength, runs[0][1] if runs else None)
        store = NoiseStore(None, 1, "")
        runs.append(([TotalsRelease(policy, store, alice) for _ in range(3)][-1], calls))
    (having, calls), (lacking, replayed) = runs
    errors = [np.subtract(c[2], c[1]) / c[0] for c in calls if not isinstance(c[1], dict)]
    variance = np.square(np.concatenate(errors)).mean()
    pairs = zip(calls, replayed, strict=True)
    rho = sum(squared_difference(a[1], b[1]) / a[0] ** 2 for a, b in pairs) / 2 / variance

    tapped(monkeypatch, strength)
    allowance = allowance_of(having)
    assert having.terms(allowance) == lacking.terms(allowance)
    for bob, spend in JOBS:
        request, totals, offers = request_for(bob, spend), [], []
        his = factors.Factors(bob, ["x1", "x2", "x3"], request.width)
        for release in (having, lacking):
            offer, hers = release.offer(request, allowance, spend)
            totals.append(reference.exact_totals(release.ids, hers, his.ids, his.values))
            offers.append((offer.join, offer.parts))
        assert offers[0] == offers[1]
        noises = np.array([budget.noise_for(offer) for _ in range(16)], float)
        for part in (slice(offer.width), slice(offer.width, None)):
            variance = np.square(noises[:, part]).mean()
            rho += squared_difference(totals[0][part], totals[1][part]) / 2 / variance
        with budget.account_in(having.store, policy) as account:
            account.charge(allowance, spend)
    with pytest.raises(RefusedError):
        having.offer(request_for(bob, 0.01), allowance, 0.01)
    return epsilon_of(math.sqrt(2 * rho))


def epsilon_of(distance):
    """Return the exact epsilon of two normal distributions that are so many deviations apart."""
    tried = np.arange(0, 100, 0.01)
    above = np.exp(tried + norm.logcdf(-distance / 2 - tried / distance))
    enough = norm.cdf(distance / 2 - tried / distance) - above <= 0.75 * DELTA
    return tried[enough].min(initial=100)


def test_a_whole_budget_costs_one_person_nearly_epsilon_and_no_more(monkeypatch):
    assert 0.85 * EPSILON < measured_epsilon(monkeypatch) <= EPSILON


def test_the_audit_fails_with_half_the_noise(monkeypatch):
    assert measured_epsilon(monkeypatch, strength=0.5) > 1.5 * EPSILON


@pytest.mark.parametrize("party", [features, factors])
def test_the_audit_fails_without_either_bound(monkeypatch, party):
    def unbounded(vectors, length):
        return np.rint(vectors).astype(np.int64), np.ones(len(vectors))

    monkeypatch.setattr(party, "shortened", unbounded)
    assert measured_epsilon(monkeypatch) > 1.5 * EPSILON


def test_the_audit_fails_if_summaries_count_rows(monkeypatch):
    monkeypatch.setattr(Column, "only", lambda column, rows: column)
    assert measured_epsilon(monkeypatch) > 1.5 * EPSILON


def test_any_number_of_starts_stays_within_the_share_of_the_counts(monkeypatch):
    calls, account = tapped(monkeypatch, 1), budget.Account()
    assert all(account.count(1000, 1.0) > 1000 for _ in range(200))
    assert 0.01 < sum(1 / (2 * scale**2) for scale, _, _ in calls) < 0.02


def test_rows_without_an_id_are_in_no_total():
    """Their stand-ins follow from the whole table, so they would match in a copy of it alone."""
    alice = table(OTHERS.assign(id=OTHERS["id"].mask(OTHERS.index < 50)))
    release = TotalsRelease(Policy(epsilon=EPSILON), NoiseStore(None, 1, ""), alice)
    _, hers = release.offer(request_for(alice, 0.25), allowance_of(release), 0.25)
    assert (release.ids, len(hers)) == (IDS[50:], PEOPLE - 50)


def test_a_person_with_several_keys_is_in_the_totals_once(tmp_path):
    visits = pd.concat([OTHERS.assign(visit=n) for n in range(3)])
    visits.rename(columns={"id": "patient_id"}).to_csv(path := tmp_path / "visits.csv", index=False)
    service = Service(Policy(), read_table(path, ("patient_id", "visit")), Split.VERTICAL)
    patients, chosen = zip(*(own.split(BETWEEN) for own in service.release().ids), strict=True)
    assert (sorted(patients), {*chosen}) == (sorted(IDS), {"0", "1", "2"})
    assert any("identified by 'patient_id';" in warning for warning in service.warnings)
    with pytest.raises(InputError, match="--id patient_id"):
        Service(Policy(), read_table(path, None), Split.VERTICAL)
