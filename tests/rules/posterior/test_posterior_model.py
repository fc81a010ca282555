"""What the draws look like, and what can be inferred from them, on the cleartext reference."""

import itertools

import numpy as np
import pytest
from support.helpers import table_of

from pdi.rules.posterior import checking, reference
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.horizontal import fitting
from pdi.rules.posterior.model import Fit, Model, Sample
from pdi.rules.posterior.sampler import Sampler
from pdi.rules.posterior.support import well_supported
from pdi.rules.posterior.vertical.indexes import alice_features
from pdi.rules.posterior.vertical.sides import BobSide


def cells(values, gaps=None, decimals=3):
    texts = np.array([f"{value:.{decimals}f}" for value in values], object)
    return np.where(False if gaps is None else gaps, None, texts).tolist()


def numbers(draws, name, count=5):
    return np.array([own[name].astype(float) for own in itertools.islice(draws, count)])


def alone(columns):
    return Sampler(table_of(columns), columns).draws(np.random.default_rng(0))


def test_two_levels_give_logistic_regression():
    statsmodels = pytest.importorskip("statsmodels.api")
    random = np.random.default_rng(0)
    terms = random.standard_normal((2, 3000))
    outcome = (random.logistic(size=3000) < terms[0] - 0.5 * terms[1]).astype(int)
    model = Model(np.array([[0.0, 1.0]]), np.array([[0, 0], [0, 1]]))
    fit = Fit.of(model, Sample(outcome, terms.astype(np.float32)))
    theirs = statsmodels.Logit(outcome, statsmodels.add_constant(terms.T)).fit(disp=False)
    assert fit.parameters[2:] == pytest.approx(theirs.params[1:], abs=0.01)
    assert np.sqrt(np.diag(fit.covariance)[2:]) == pytest.approx(theirs.bse[1:], rel=0.03)


def test_a_spike_at_zero_keeps_its_share_and_nothing_falls_beside_it():
    random = np.random.default_rng(1)
    age = random.standard_normal(3000)
    cost = np.where(random.logistic(size=3000) < age - 1, 300 + random.lognormal(5, 1, 3000), 0)
    gaps = random.random(3000) < 0.3
    drawn = numbers(alone({"age": cells(age), "cost": cells(cost, gaps, 0)}), "cost")
    assert set(drawn.flat) <= set(cost.round()[~gaps])
    assert (drawn == 0).mean() == pytest.approx((cost[gaps] == 0).mean(), abs=0.03)


def test_heavy_tails_do_not_run_away_in_a_chain():
    random = np.random.default_rng(2)
    values = np.exp(1.5 * (random.standard_normal((4, 1000)) + random.standard_normal(1000)) / 1.4)
    gaps = random.random(values.shape) < 0.25
    draws = alone({f"c{n}": cells(values[n], gaps[n]) for n in range(4)})
    last = numbers(draws, "c0", 10)[5:]
    assert last.max() <= values[0].max() + 0.001
    assert (last > np.quantile(values[0], 0.98)).mean() < 0.04


def test_a_column_with_rare_huge_values_keeps_its_spread_beside_alices_outliers():
    random = np.random.default_rng(7)
    base, noise = random.standard_normal(3000), random.standard_normal((7, 3000))
    values = np.exp(0.5 * base + noise) * (1 + 30 * (random.random(noise.shape) < 0.003))
    gaps = random.random(3000) < 0.3
    bob = {"y": cells(values[0], gaps)} | {f"b{n}": cells(values[n]) for n in (1, 2, 3)}
    alice = {f"a{n}": cells(values[n]) for n in (4, 5, 6)}
    drawn = numbers(reference.vertical(table_of(alice), table_of(bob), 0), "y", 40)
    assert drawn.std() == pytest.approx(values[0, ~gaps].std(), rel=0.2)


def test_draws_pass_the_largest_value_when_the_gaps_lie_there_but_not_a_limit():
    random = np.random.default_rng(3)
    x = random.standard_normal(1500)
    y, gaps = x + 0.5 * random.standard_normal(1500), x + random.logistic(0, 0.3, 1500) > 0.5
    drawn = numbers(alone({"x": cells(x), "y": cells(y, gaps)}), "y")
    assert drawn.max() > y[~gaps].max()
    assert drawn.mean() == pytest.approx(y[gaps].mean(), abs=0.12)
    percent = np.minimum(80 + 7 * y, 100)
    assert numbers(alone({"x": cells(x), "y": cells(percent, gaps, 1)}), "y").max() <= 100


def test_an_interaction_is_found():
    random = np.random.default_rng(4)
    a, b, noise = random.standard_normal((3, 1000))
    gaps = random.random(1000) < 0.4
    drawn = numbers(alone({"a": cells(a), "b": cells(b), "y": cells(a * b + noise, gaps)}), "y")
    assert np.polyfit((a * b)[gaps], drawn.mean(axis=0), 1)[0] == pytest.approx(1, abs=0.15)


def test_an_outcome_gets_its_one_interaction_and_no_terms_that_only_go_with_it():
    random = np.random.default_rng(9)
    a, b, c = random.standard_normal((3, 2000)) + random.standard_normal(2000)
    y = a + b + c + 0.4 * a * b + random.standard_normal(2000)
    columns = {
        "y": cells(y, random.random(2000) < 0.3),
        "a": cells(a),
        "b": cells(b),
        "c": cells(c),
    }
    chain = Sampler(table_of(columns), ["y"]).chain
    owners = chain.design.owners
    products = [term for term in chain.models[0].terms if term[1] != CONSTANT]
    assert [(owners[left], owners[right]) for left, right in products] == [(1, 2)]


def test_alices_column_sharpens_the_draws_of_shared_records_only():
    random = np.random.default_rng(5)
    x, hidden, noise = random.standard_normal((3, 1500))
    y, gaps = x + hidden + 0.3 * noise, random.random(1500) < 0.4
    ids = [f"r{row}" for row in range(1500)]
    alice = table_of({"id": ids[:1000], "hidden": cells(hidden[:1000])})
    bob = table_of({"id": ids, "x": cells(x), "y": cells(y, gaps)})
    errors = numbers(reference.vertical(alice, bob, 0), "y") - y[gaps]
    shared = np.flatnonzero(gaps) < 1000
    # A proper draw and the truth are two independent draws around the same prediction.
    assert errors[:, shared].std() == pytest.approx(0.3 * np.sqrt(2), rel=0.15)
    assert errors[:, ~shared].std() == pytest.approx(np.sqrt(2 * 1.09), rel=0.1)


@pytest.mark.parametrize(("shift", "slope"), [(0.5, 1), (0, -1)])
def test_another_site_does_not_pull_the_draws_its_way(shift, slope):
    random = np.random.default_rng(6)
    (x, noise), (her_x, her_noise) = random.standard_normal((2, 2, 2000))
    y, gaps = x + noise, random.random(2000) < 0.5
    alice = table_of({"x": cells(her_x), "y": cells(slope * her_x + her_noise + shift)})
    bob = table_of({"x": cells(x), "y": cells(y, gaps)})
    drawn = numbers(reference.horizontal(alice, bob, 0), "y").mean(axis=0)
    assert np.polyfit(x[gaps], drawn, 1) == pytest.approx([1, 0], abs=0.1)


def test_a_partners_model_does_not_widen_the_draws_of_columns_that_predict_each_other():
    random = np.random.default_rng(0)
    hers, his = random.standard_normal((2, 1, 1500)) + 0.7 * random.standard_normal((2, 3, 1500))
    gaps, names = random.random((3, 1500)) < 0.4, "xyz"
    alice = table_of(dict(zip(names, map(cells, hers), strict=True)))
    bob = table_of(dict(zip(names, map(cells, his, gaps), strict=True)))
    draws = list(itertools.islice(reference.horizontal(alice, bob, 0), 5))
    spreads = [numbers(draws, name).std() for name in names]
    assert np.mean(spreads / his.std(axis=1)) == pytest.approx(1, abs=0.025)


def test_no_sum_rests_on_fewer_rows_than_the_minimum():
    terms = np.vstack((np.ones(100), np.arange(100) < 4, np.arange(100) >= 95))
    assert np.flatnonzero(~well_supported(terms, 5)).tolist() == [0, 1, 2, 3, 4]
    assert well_supported(terms, 4).all()


def test_leaving_out_an_outlier_does_not_single_it_out():
    x, y = np.random.default_rng(7).standard_normal((2, 400))
    y[123] = 40
    bob = table_of({"x": cells(x), "y": cells(y, np.arange(400) < 60)})
    terms = BobSide(bob, np.arange(400), {"y": ["hers"]}, 5).summed.values
    assert not terms[123].any()
    known = np.column_stack((np.ones(400), terms))  # Alice's features sum to zero
    assert np.diag(known @ np.linalg.pinv(known)).max() <= 0.201


def test_repeated_ids_buy_no_further_sums():
    values = np.random.default_rng(8).standard_normal((30, 400))
    columns = {f"c{n}": cells(own, np.arange(400) < 40 * (n == 0)) for n, own in enumerate(values)}
    bob = table_of({"id": [f"p{row % 40}" for row in range(400)]} | columns)
    assert BobSide(bob, np.arange(400), {"c0": ["hers"]}, 0).summed.values.shape == (400, 8)


def test_copies_of_one_record_do_not_reach_the_minimum():
    ids = ["often"] * 10 + [f"p{row}" for row in range(390)]
    y = np.random.default_rng(0).standard_normal(400)
    rare = ["rare"] * 10 + ["usual"] * 390
    bob = table_of({"id": ids, "mark": rare, "y": cells(y, np.arange(400) > 340)})
    assert not BobSide(bob, np.arange(400), {"y": ["hers"]}, 5).summed.values[:10].any()
    hers, shared = table_of({"mark": rare[9:]}).columns["mark"], np.maximum(np.arange(400) - 9, 0)
    assert not alice_features([hers], shared, 5).size


def test_the_trace_has_the_mean_of_each_draw():
    random = np.random.default_rng(0)
    x, gaps = random.standard_normal(200), random.random((2, 200)) < 0.3
    labels = np.where(gaps[1], None, np.where(x > -1, "most", "few")).tolist()
    sampler = Sampler(table_of({"x": cells(x, gaps[0]), "label": labels}), ["x", "label"])
    draws = list(itertools.islice(sampler.draws(random), 3))
    trace = sampler.trace()
    taken = slice(trace["burn_in"] + trace["rounds_per_draw"] - 1, None, trace["rounds_per_draw"])
    assert trace["labels"] == {"label": "most"}
    assert trace["means"]["x"][taken] == pytest.approx([d["x"].astype(float).mean() for d in draws])
    shares = [(drawn["label"] == "most").mean() for drawn in draws]
    assert trace["means"]["label"][taken] == pytest.approx(shares)


def test_records_that_alice_lacks_lose_their_bias_too():
    random = np.random.default_rng(10)
    x, hidden, noise = random.standard_normal((3, 4000))
    y, gaps = x + hidden + 0.5 * noise, random.logistic(size=4000) < 1.5 * hidden
    ids = [f"r{row}" for row in range(4000)]
    alice = table_of({"id": ids[:2800], "hidden": cells(hidden[:2800])})
    bob = table_of({"id": ids, "x": cells(x), "y": cells(y, gaps)})
    errors = numbers(reference.vertical(alice, bob, 0), "y") - y[gaps]
    assert y[gaps].mean() - y[~gaps].mean() > 1
    assert errors[:, np.flatnonzero(gaps) >= 2800].mean() == pytest.approx(0, abs=0.15)


def test_a_relation_between_logarithms_is_kept():
    random = np.random.default_rng(11)
    size, gaps = random.normal(12, 1.5, 1000), random.random(1000) < 0.3
    payroll = np.exp(size + random.normal(-2, 0.3, 1000))
    alice = table_of({"turnover": cells(np.exp(size))})
    drawn = numbers(reference.vertical(alice, table_of({"y": cells(payroll, gaps)}), 0), "y")
    assert np.polyfit(size[gaps], np.log(drawn).mean(axis=0), 1)[0] == pytest.approx(1, abs=0.05)
    assert (np.log(drawn) - size[gaps]).std() == pytest.approx(0.3, rel=0.2)


def regions(count, rows):
    """Return each region's effect, each row's region, and that effect plus noise of 0.3."""
    random = np.random.default_rng(count)
    effects, region = random.standard_normal(count), random.integers(count, size=rows)
    return effects, region, effects[region] + random.normal(0, 0.3, rows), random


@pytest.mark.parametrize("count", [50, 300])
@pytest.mark.parametrize("shares", [(0.3, 0), (0, 0.3), (0.3, 0.3)])
def test_many_labels_keep_their_effects_as_predictor_and_as_target(count, shares):
    effects, region, y, random = regions(count, 3000)
    gaps = random.random((2, 3000)) < np.array(shares)[:, None]
    labels = np.where(gaps[1], None, [f"r{own}" for own in region]).tolist()
    ys, labelled = np.tile(y, (4, 1)), np.tile(region, (4, 1))
    for draw, drawn in zip(
        range(4), alone({"region": labels, "y": cells(y, gaps[0])}), strict=False
    ):
        ys[draw, gaps[0]] = drawn["y"]
        labelled[draw, gaps[1]] = [int(label[1:]) for label in drawn["region"]]
    assert np.polyfit(effects[labelled.ravel()], ys.ravel(), 1)[0] == pytest.approx(1, abs=0.03)
    # With five complete rows to a label, even exact draws have 0.35, since the effects are unsure.
    ideal = 0.35 if all(shares) and count == 300 else 0.31
    assert (ys - effects[labelled]).std() == pytest.approx(ideal, rel=0.08)


@pytest.mark.parametrize("rows", [3000, 6000])
def test_alices_many_labels_keep_their_effects(rows):
    effects, region, y, random = regions(300, rows)
    gaps, alice = random.random(rows) < 0.3, table_of({"region": [f"r{own}" for own in region]})
    y[gaps] = next(reference.vertical(alice, table_of({"y": cells(y, gaps)}), 0))["y"]
    assert np.polyfit(effects[region], y, 1)[0] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("known", [0, 2000])
@pytest.mark.parametrize("name", ["y", "region"])
def test_another_sites_many_labels_keep_their_effects(name, known):
    effects, region, y, _ = regions(300, 8000)
    columns = {"region": [f"r{own}" for own in region], "y": cells(y)}
    alice, bob = ({n: own[rows] for n, own in columns.items()} for rows in np.s_[3000:, :3000])
    bob[name][known:] = [None] * (3000 - known)
    draws = itertools.islice(reference.horizontal(table_of(alice), table_of(bob), 0), 8)
    drawn = np.concatenate([own[name] for own in draws])
    region, y = np.tile(region[known:3000], 8), np.tile(y[known:3000], 8)
    if name == "y":
        y = drawn.astype(float)
    else:
        region = [int(label[1:]) for label in drawn]
    assert np.polyfit(effects[region], y, 1)[0] == pytest.approx(1, abs=0.03)
    assert (y - effects[region]).std() == pytest.approx(0.35 if known else 0.31, rel=0.08)


@pytest.mark.parametrize("alike", [0.0, 0.8])
def test_an_empty_column_is_as_alike_within_subjects_as_at_the_other_site(alike):
    random, ids = np.random.default_rng(16), np.repeat([f"s{own}" for own in range(500)], 4)
    x, noise = random.standard_normal((2, 2000))
    y = (
        x
        + np.sqrt(alike) * np.repeat(noise[:500], 4)
        + np.sqrt(1 - alike) * random.normal(size=2000)
    )
    bob = {"id": ids.tolist(), "x": cells(x), "y": [None] * 2000}
    drawn = numbers(reference.horizontal(table_of(bob | {"y": cells(y)}), table_of(bob), 0), "y")
    assert np.corrcoef((drawn - x).reshape(-1, 4).T)[0, 1] == pytest.approx(alike, abs=0.1)


@pytest.mark.parametrize("empty", [[], ["y"]])
def test_alices_model_shows_no_extreme_value_and_no_rare_label(empty):
    """One patient has the four largest doses, and a diagnosis of their own in ten visits."""
    random, models = np.random.default_rng(17), []
    x, y = random.standard_normal((2, 600))
    kinds, ids = random.integers(12, size=600), np.maximum(np.arange(600), 9)
    for dose, rare in ((123.4, "leprosy"), (98765.4, "rabies")):
        x[:4], labels = dose, np.where(ids == 9, rare, [f"d{own}" for own in kinds])
        columns = {"x": cells(x), "y": cells(y + np.minimum(x, 3) ** 2), "kind": labels.tolist()}
        table = table_of({"id": ids.tolist()} | columns)
        models.append(fitting.fitted(table, columns, ["x", "y"], empty, 0))
    assert models[0] == models[1]
    assert models[0].columns["y"].network
    assert models[0].columns["x"].numbers.edges[-1] < 4
    assert len(models[0].columns["kind"].labels.labels) == 12


def test_alices_model_shows_no_extreme_value_that_one_patient_has_in_many_visits():
    ids, random = np.repeat(np.arange(60), 12), np.random.default_rng(0)
    income = np.append(random.integers(20_000, 60_000, 59), 987_654)[ids]
    table = table_of({"id": ids.tolist(), "income": income.tolist()})
    assert fitting.fitted(table, ["income"], [], [], 0).columns["income"].numbers.high <= 60_000


def test_alices_model_does_not_show_the_one_person_who_breaks_a_rule():
    """The regression of the squared errors would point at that person's age."""
    random, shown = np.random.default_rng(0), []
    age, (female, insured) = random.integers(18, 90, 1000), random.random((2, 1000)) < 0.5
    for person in (age.argmin(), age.argmax()):
        screened = (female & insured) ^ (np.arange(1000) == person)
        answers = {"female": female, "insured": insured, "screened": screened}
        columns = {name: np.where(own, "yes", "no").tolist() for name, own in answers.items()}
        table = table_of({"age": age.tolist()} | columns)
        own = fitting.fitted(table, table.columns, ["screened"], [], 5).columns["screened"]
        shown.append(own.layers[-1][-len(own.inputs) - 1][-1])
    assert abs(shown[1] - shown[0]) < 0.5


def test_hidden_cells_show_which_columns_draws_beat_the_baselines():
    random = np.random.default_rng(15)
    (x, noise, unrelated, steps), gaps = random.standard_normal((4, 800)), random.random(800) < 0.2
    columns = {
        "x": cells(x),
        "y": cells(10 * x + 3 * noise, gaps),
        "kind": np.where(gaps, None, np.where(unrelated > 0, "a", "b")).tolist(),
        "series": cells(steps.cumsum(), gaps),
    }
    checks = checking.checked(Sampler(table_of(columns), columns))
    # A proper draw and the truth are two independent draws around the same prediction.
    errors = checks["y"].error, checks["y"].baseline_error, checks["kind"].error
    assert errors == pytest.approx((3 * np.sqrt(2), np.sqrt(2 * 109), 0.5), rel=0.15)
    verdicts = {name: own.no_better for name, own in checks.items()}
    assert verdicts == {"y": False, "kind": True, "series": True}
    assert "copying" in checks["series"].baseline


@pytest.mark.parametrize("memory", [0.85, 1])
def test_draws_keep_the_correlation_between_a_subjects_visits(memory):
    random = np.random.default_rng(12)
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    y = random.multivariate_normal(np.zeros(6), memory**lags + 0.1 * np.eye(6), 400)
    subject, visit = np.divmod(order := random.permutation(2400), 6)
    gaps = random.random(2400) < 0.4
    columns = {"id": [f"s{own}" for own in subject], "visit": visit.tolist()}
    filled = np.tile(y.ravel(), (5, 1))
    filled[:, order[gaps]] = numbers(alone(columns | {"y": cells(y.flat[order], gaps)}), "y")
    found = np.corrcoef(filled.reshape(-1, 6).T) - np.corrcoef(y.T)
    assert np.diag(found, 1).mean() == pytest.approx(0, abs=0.03)
    assert found[0, 5] == pytest.approx(0, abs=0.1)


def test_subjects_with_no_known_value_are_drawn_by_alices_column():
    random = np.random.default_rng(13)
    hidden, ids = random.standard_normal(400), [f"s{own}" for own in range(400)]
    y = np.repeat(hidden + random.normal(0, 0.4, 400), 4) + random.normal(0, 0.3, 1600)
    gaps = np.repeat(random.logistic(size=400) < 1.5 * hidden - 1, 4)
    bob = table_of({"id": np.repeat(ids, 4).tolist(), "y": cells(y, gaps)})
    drawn = numbers(reference.vertical(table_of({"id": ids, "a": cells(hidden)}), bob, 0), "y")
    assert y[gaps].mean() - y[~gaps].mean() > 1
    assert drawn.mean() == pytest.approx(y[gaps].mean(), abs=0.15)
    assert drawn.reshape(-1, 4).var(axis=1, ddof=1).mean() == pytest.approx(0.09, rel=0.4)


def test_in_a_long_table_each_test_is_drawn_from_its_own_values():
    random = np.random.default_rng(14)
    test, gaps = random.integers(5, size=300), random.random(300) < 0.2
    y = np.array([0.9, 5.6, 80, 125, 250_000])[test] * random.normal(1, 0.15, 300)
    drawn = numbers(alone({"test": (3000 + 7 * test).tolist(), "y": cells(y, gaps)}), "y")
    for own in range(5):
        assert set(drawn[:, test[gaps] == own].flat) <= set(y[test == own].round(3))
