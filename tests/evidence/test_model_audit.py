"""Measuring the privacy loss between neighbouring tables, and comparing it with the promise.

The loss is spread over hundreds of releases, too thinly to show in their outputs. So the audit fits
the model to one table and records what OpenDP is given and returns. It then fits it to the
neighbouring table, and hands back the recorded noisy answers. The exact answers' differences, over
the noise as measured, give the loss. And the two messages must be the same to the last byte, or
something has reached them without noise.
"""

import math
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from support.patients import patients, with_ids
from support.private_model import model_of

from pdi.evidence.private_model import fitting
from pdi.horizontal import network
from pdi.privacy import noise, people

EPSILON, DELTA = 4, 1e-6
PROMISED = noise.rho_for(EPSILON, DELTA)
ROWS = patients(2000) | {"seen": [f"2020-{1 + row % 12:02}-11" for row in range(2000)]}
ROWS["glucose"][::7] = [None] * len(ROWS["glucose"][::7])
ROWS = with_ids(ROWS)
OUTLIER = {
    "id": "her own",
    "age": 10**6,
    "sex": "f",
    "district": -5,
    "glucose": 12345.678901,
    "income": 10**12,
    "diagnosis": "positive",
    "seen": "1801-01-01",
}


def tap(patch, strength, replayed):
    """Stand in for OpenDP's Gaussian measurements, and return the list of their calls. They report
    their usual cost, whatever `strength` does to their noise."""
    calls, real = [], noise.opendp()

    def tapped(make):
        def made(domain, metric, scale, **more):
            def invoke(exact):
                if replayed is None:
                    noisy = make(domain, metric, scale * strength, **more)(exact)
                else:
                    noisy = replayed[len(calls)][2]
                calls.append((scale, exact, noisy))
                return noisy

            invoke.map = make(domain, metric, scale, **more).map
            return invoke

        return made

    names = ("make_gaussian", "make_gaussian_threshold")
    stand_in = SimpleNamespace(**vars(real) | {n: tapped(getattr(real, n)) for n in names})
    patch.setattr(noise, "opendp", lambda: stand_in)
    return calls


def squared_difference(first, second):
    if isinstance(first, dict):
        return sum((first.get(key, 0) - second.get(key, 0)) ** 2 for key in first | second)
    return float(np.square(np.subtract(first, second, dtype=float)).sum())


def measured_loss(strength, first, second):
    """Return rho between the models of two tables, of which the second has more rows at its end."""
    messages, calls, generator = [], [], np.random.default_rng
    for columns in (first, second):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in {"_STEPS": (10, 10), "_BATCH_ROWS": 1000, "_MAX_LEVEL": 99}.items():
                patch.setattr(network, name, value)
            # The rows that both tables have meet the same dice, and the releases the same order.
            patch.setattr(np.random, "default_rng", lambda seed=0: generator(seed or 0))
            patch.setattr(network, "uniform", lambda count, choices: np.arange(count) % choices)
            patch.setattr(fitting, "on_all_cores", map)
            calls.append(tap(patch, strength, calls[0] if calls else None))
            messages.append(msgspec.msgpack.encode(model_of(columns, epsilon=EPSILON)))
    assert messages[0] == messages[1]
    errors = [np.subtract(n, e) / scale for scale, e, n in calls[0] if not isinstance(e, dict)]
    errors = np.concatenate(errors)
    assert len(errors) > 18_000  # which measures the variance to within about 1%
    shifts = sum(
        squared_difference(exact, other) / scale**2
        for (scale, exact, _), (_, other, _) in zip(*calls, strict=True)
    )
    return shifts / (2 * np.square(errors).mean()) if errors.any() else math.inf


def with_outlier(rows):
    return {name: [*own, *[OUTLIER[name]] * rows] for name, own in ROWS.items()}


@pytest.mark.parametrize("strength", [1, 0.5, 0])
def test_one_more_person_costs_no_more_than_promised_unless_the_noise_is_weakened(strength):
    loss = measured_loss(strength, ROWS, with_outlier(rows=3))
    assert loss > 0.7 * PROMISED
    assert (loss <= 1.05 * PROMISED) == (strength == 1)


def test_the_audit_fails_without_the_bound_on_a_persons_rows(monkeypatch):
    monkeypatch.setattr(people, "one_row_each", lambda table: np.arange(table.rows))
    assert measured_loss(1, ROWS, with_outlier(rows=3)) > 2 * PROMISED


@pytest.mark.parametrize("first", ["yEs", "maybe"])
def test_one_row_does_not_change_the_spelling_of_a_yes_or_no(first):
    """Such a column is read with its cases merged, under the spelling that comes first."""
    model = model_of({"x": [first, *["yes", "Yes", "no", "NO"] * 400]}, epsilon=1)
    assert set(model.columns["x"].labels.labels) == {"yes", "no"}


def test_the_budget_is_what_the_gaussian_mechanism_allows():
    """Balle and Wang (arXiv:1805.06530) give the exact delta, which the conversion bounds."""
    from scipy.stats import norm

    for epsilon in (0.1, 1, 4):
        shift = math.sqrt(2 * noise.rho_for(epsilon, DELTA))
        exact = norm.cdf(shift / 2 - epsilon / shift) - math.exp(epsilon) * norm.cdf(
            -shift / 2 - epsilon / shift
        )
        assert DELTA / 20 < exact < DELTA * (1 - noise.LABELS_SHARE_OF_DELTA)


def test_a_budget_cannot_be_overdrawn():
    budget = noise.Budget(1.0, 1e-6)
    budget.part(0.6).histogram(np.zeros(3, int), 1, 0.6)
    with pytest.raises(AssertionError, match="exceed"):
        budget.histogram(np.zeros(3, int), 1, 0.6)
    budget.common_labels({"a": 1}, 0.001, 1e-6)
    with pytest.raises(AssertionError, match="exceed"):
        budget.common_labels({"a": 1}, 0.001, 1e-6)
    budget.disjoint(np.arange(2), 2)
    assert budget.rho == 0


@pytest.mark.parametrize("extreme", [1e-300, 3.0, 1e150, 1e300, np.inf, np.nan])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_row_moves_a_sum_of_products_by_more_than_its_bound(extreme):
    row = np.array([[extreme, -1.0, 2.0]])
    sums, _ = noise.Budget(2e12).sums_of_products([(row, row), (row, row[:, 1:])], 5.0, 1e12)
    assert math.hypot(*np.concatenate([total.ravel() for total in sums])) <= 5.0001
