"""Measuring the privacy loss between neighbouring tables, and comparing it with the promise.

Horizontally the loss is spread over hundreds of releases, too thinly to show in their outputs. So
the audit runs everything on one table and records what OpenDP is given and returns. It then runs on
the neighbouring table, and hands back the recorded noisy answers. The exact answers' differences,
over the noise as measured, give the loss. And the two served tables must be the same in every
respect, or something has reached them without noise.
"""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from support.helpers import table_of
from support.limits import cells, contents, served
from support.patients import patients, with_ids

from pdi.config.choices import Split
from pdi.config.policy import ColumnFacts, Policy
from pdi.policy.guard import Service
from pdi.privacy import columns, network, noise

EPSILON, DELTA = 4, 1e-6
ROWS = patients(2000) | {"seen": [f"2020-{1 + row % 12:02}-11" for row in range(2000)]}
ROWS["glucose"][::7] = [None] * len(ROWS["glucose"][::7])


class Tap:
    """Stands in for OpenDP's Gaussian measurements. It reports their usual cost, whatever
    `strength` does to their noise."""

    def __init__(self, monkeypatch, strength, replayed=None):
        self.calls, real = [], noise.opendp()

        def tapped(make):
            def made(domain, metric, scale, **more):
                def invoke(exact):
                    if replayed is None:
                        noisy = make(domain, metric, scale * strength, **more)(exact)
                    else:
                        noisy = replayed[len(self.calls)][2]
                    self.calls.append((scale, exact, noisy))
                    return noisy

                invoke.map = make(domain, metric, scale, **more).map
                return invoke

            return made

        names = ("make_gaussian", "make_gaussian_threshold")
        stand_in = SimpleNamespace(**vars(real) | {n: tapped(getattr(real, n)) for n in names})
        monkeypatch.setattr(noise, "opendp", lambda: stand_in)


def squared_difference(first, second):
    if isinstance(first, dict):
        return sum((first.get(key, 0) - second.get(key, 0)) ** 2 for key in first | second)
    return float(np.square(np.subtract(first, second, dtype=float)).sum())


def measured_loss(strength, release):
    """Return rho between the two tables that `release(neighbour)` serves."""
    results, calls = [], []
    for neighbour in (False, True):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(network, "_STEPS", 10)
            tap = Tap(patch, strength, calls[0] if neighbour else None)
            results.append(release(neighbour))
            calls.append(tap.calls)
    assert results[0] == results[1]
    errors = [np.subtract(n, e) / scale for scale, e, n in calls[0] if not isinstance(e, dict)]
    variance = np.square(np.concatenate(errors)).mean()
    shifts = sum(
        squared_difference(exact, other) / scale**2
        for (scale, exact, _), (_, other, _) in zip(*calls, strict=True)
    )
    return shifts / (2 * variance) if variance else math.inf


@pytest.mark.parametrize("split", Split)
@pytest.mark.parametrize("first", ["yEs", "maybe"])
def test_one_row_changes_neither_the_spelling_nor_the_counts_of_a_yes_or_no(
    split, first, monkeypatch
):
    """Such a column is read with its cases merged, under the spelling that comes first."""
    monkeypatch.setattr(noise, "randomised_response", lambda values, *_: np.arange(len(values)) % 2)

    def release(neighbour):
        values = ["yes", "Yes", "no", "NO"] * 400
        if split is Split.VERTICAL:
            values[0] = first if neighbour else values[0]
        elif neighbour:
            values.insert(0, first)
        table = table_of(with_ids({"x": values}) if split is Split.VERTICAL else {"x": values})
        found = columns.plain_labels(table.columns["x"])
        counts.append(Counter(np.array(found)[table.columns["x"].codes].tolist()))
        return set(served(Service(Policy(epsilon=1), table, split)).columns["x"].labels)

    counts = []
    assert release(False) == release(True) == {"yes", "no"}
    assert squared_difference(*map(dict, counts)) <= 2


@pytest.mark.parametrize("strength", [1, 0.5, 0])
def test_one_other_value_costs_the_bins_no_more_than_their_share(strength, monkeypatch):
    monkeypatch.setattr(noise, "randomised_response", lambda values, *_: np.zeros_like(values))
    left = []

    def release(neighbour):
        values = [-(10**7) - 0.5 if neighbour else 10**7, *ROWS["income"][1:]]
        service = Service(Policy(epsilon=1), table_of(with_ids({"x": values})), Split.VERTICAL)
        with service.release.store.editing() as entries:
            left.append(entries["column x"][2]["epsilon"])
        return contents(served(service))

    release(False)
    promised = noise.rho_for(round(1 - left[0], 9), DELTA)
    # Each run measures the noise on some 200 values.
    loss = np.mean([measured_loss(strength, release) for _ in range(8)])
    assert (loss <= 1.6 * promised) == (strength == 1)


@pytest.mark.parametrize("strength", [1, 0.5, 0])
def test_a_yes_or_no_is_guessed_73_percent_of_the_time_unless_the_noise_is_weakened(
    strength, monkeypatch
):
    coins = noise.coins
    monkeypatch.setattr(
        noise,
        "coins",
        lambda count, chance: coins(count, 1 - strength * (1 - chance) if chance > 0.5 else chance),
    )
    truth = np.tile(["yes", "no"], 10_000)
    policy = Policy(epsilon=1, facts={"x": ColumnFacts(labels=("yes", "no"), gaps=False)})
    table = served(Service(policy, table_of(with_ids({"x": truth})), Split.VERTICAL))
    right = np.mean(cells(table.columns["x"]) == truth)
    assert right > 0.715
    assert (right < math.e / (1 + math.e) + 0.015) == (strength == 1)


def test_randomised_response_spreads_evenly_over_the_other_choices():
    shares = np.bincount(noise.randomised_response(np.full(30_000, 2), 6, 1.0)) / 30_000
    assert shares == pytest.approx(np.array([1, 1, math.e, 1, 1, 1]) / (5 + math.e), abs=0.014)
