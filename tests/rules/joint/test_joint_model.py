"""The `joint` rule in the clear: what it learns, and what its opened sums rest on."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.helpers import table_of

from pdi.config.choices import Strategy
from pdi.config.options import Options
from pdi.models.features import Space
from pdi.models.relay import Relay
from pdi.models.targets import bob_targets
from pdi.protocols import regression
from pdi.rules.joint import alice, bob, design, gram, reference, ridge, screening, search
from pdi.rules.joint.entry import JointRule
from pdi.rules.joint.fit import GroupFit
from pdi.rules.joint.normal import Sample


def with_gaps(cells, gaps):
    return [None if gap else cell for cell, gap in zip(cells.tolist(), gaps, strict=True)]


def rule_on(*names):
    return JointRule(Strategy.MEAN, dict.fromkeys(names, 1.0))


def targets_of(table):
    return bob_targets(table, Options(), lambda *_: None)


def errors(hers, his, truth, gaps, min_neighbours=0):
    """Return the RMSE of the rule's fills of `truth`, and of those of Bob's own model."""
    hers, his = table_of(hers), table_of(his | {"y": with_gaps(truth.round(3), gaps)})
    (target,) = targets = targets_of(his)
    rules = reference.searched(hers, his, targets, min_neighbours)
    fills = reference.filled(hers, his, targets, rules, min_neighbours)["y"]
    alone = target.completed(target.column.gaps, [None] * len(fills))
    return [
        np.sqrt(np.mean(np.square(np.array(own, float) - truth[gaps]))) for own in (fills, alone)
    ]


def leverages(matrix):
    left, values, _ = np.linalg.svd(matrix.astype(float), full_matrices=False)
    return np.square(left[:, values > 1e-6 * values[0]]).sum(axis=1)


def test_an_effect_whose_sign_depends_on_bobs_group_is_found_among_many_columns():
    random = np.random.default_rng(0)
    hers = {f"a{n}": random.normal(size=2000).round(3) for n in range(30)}
    group = random.choice(["p", "q"], 2000)
    truth = hers["a17"] * np.where(group == "p", 1, -1) + 0.1 * random.normal(size=2000)
    together, alone = errors(hers, {"group": group}, truth, np.arange(2000) % 10 == 0)
    assert together < 0.4 * alone


@pytest.mark.parametrize("pattern", ["mostly missing", "where Bob's column is high"])
def test_the_fit_is_not_shrunk_where_values_are_missing(pattern):
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 2000))
    gaps = random.random(2000) < (0.9 if pattern == "mostly missing" else 0.9 * (b > 0))
    assert errors({"a": a.round(3)}, {"b": b.round(3)}, 3 * a + b + 0.3 * noise, gaps)[0] < 0.6


def test_the_fills_follow_a_long_tail_in_alices_column():
    random = np.random.default_rng(0)
    (a, b), gaps = np.exp(random.normal(size=(2, 4000))).round(3), np.arange(4000) % 5 == 0
    assert errors({"a": a}, {"b": b}, a + b / 2 + 0.1 * random.normal(size=4000), gaps)[0] < 0.125


@pytest.mark.parametrize(("rows", "min_neighbours"), [(200, 5), (600, 5), (2000, 0), (2000, 20)])
def test_a_long_tail_that_both_parties_see_is_not_filled_worse_than_alone(rows, min_neighbours):
    for seed in range(3):
        random = np.random.default_rng(seed)
        y, his, hers = np.exp(random.normal(size=(5, rows))[:3] * [[1], [0.2], [0.05]])
        job = {"a": (y * hers).round(3)}, {"b": (y * his).round(3)}, y, random.random(rows) < 0.2
        together, alone = errors(*job, min_neighbours)
        assert together <= alone


def test_a_rare_label_does_not_make_the_weighting_drop_every_record():
    random = np.random.default_rng(0)
    (a, b, noise), flag = random.normal(size=(3, 2000)).round(3), random.random(2000) < 0.08
    his, truth = {"flag": np.where(flag, "y", "n"), "b": b}, a * a + flag + 0.3 * noise
    together, alone = errors({"a": a}, his, truth, np.arange(2000) % 5 == 0, 5)
    assert together < 0.3 * alone


def test_a_counter_is_filled_though_bob_has_no_predictor_at_all():
    count = np.arange(120)
    hers = {"a": (count + np.random.default_rng(0).normal(size=120)).round(2)}
    together, alone = errors(hers, {}, count + 10, count % 5 == 0)
    assert together < 0.2 * alone


def test_a_useless_alice_leaves_bobs_own_fills_unchanged():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 1500))
    truth = np.exp(b + 0.5 * noise)
    together, alone = errors({"a": a.round(3)}, {"b": b.round(3)}, truth, truth > 4)
    assert together == alone


def test_a_second_partner_with_the_same_news_and_other_records_is_not_counted_twice(monkeypatch):
    monkeypatch.setattr(design, "_LADDER", [design.Design(600, 16, 4, 1, 4)])
    a, b, noise = np.random.default_rng(0).normal(size=(3, 3000)).round(3)
    truth, ids, relay = (3 * a + b + 0.3 * noise).round(3), np.arange(3000), Relay()
    his = table_of({"id": ids, "b": b, "y": with_gaps(truth, ids % 12 == 0)})
    for step in (1, 3):
        hers = table_of({"id": ids[::step], "a": a[::step]})
        targets = bob_targets(his, Options(relays=step == 1), lambda *_: None, relay)
        rules = reference.searched(hers, his, targets, relay=relay)
        fills = reference.filled(hers, his, targets, rules, relay=relay)["y"]
        assert np.std(np.array(fills, float) - truth[::12]) < 0.6


def test_alice_fills_the_gaps_in_a_predictor_from_her_others(monkeypatch):
    random = np.random.default_rng(0)
    traits = random.normal(size=(1000, 6))
    copies = traits + 0.1 * random.normal(size=traits.shape)
    columns = np.hstack((traits, copies)).round(3).T
    hers = {f"a{n}": with_gaps(own, random.random(1000) < 0.25) for n, own in enumerate(columns)}
    job = hers, {}, traits.sum(axis=1), np.arange(1000) % 5 == 0
    completed, completion = errors(*job)[0], Space.completed
    monkeypatch.setattr(alice, "_MAX_MIXED", 0)
    monkeypatch.setattr(
        Space,
        "completed",
        lambda space, features: space if len(features) else completion(space, features),
    )
    assert completed < 0.9 * errors(*job)[0]


def test_on_a_small_table_with_many_gaps_the_normal_model_improves_on_the_regression(monkeypatch):
    """Alice's columns are weighted sums of Bob's, so what they say depends on which he lacks."""
    random = np.random.default_rng(0)
    truth, gaps = random.normal(size=(5, 200)).round(3), random.random((5, 200)) < 0.2
    sums = random.normal(size=(3, 5)) @ truth + 0.05 * random.normal(size=(3, 200))
    hers = table_of({f"a{n}": own.round(3) for n, own in enumerate(sums)})
    his = table_of({f"b{n}": with_gaps(truth[n], gaps[n]) for n in range(5)})
    targets = targets_of(his)
    rules = reference.searched(hers, his, targets)

    def error():
        fills = np.concatenate([*reference.filled(hers, his, targets, rules).values()])
        return np.sqrt(np.mean(np.square(fills.astype(float) - truth[gaps])))

    with_both = error()
    monkeypatch.setattr(design, "LARGE_TABLE", 200)
    monkeypatch.setattr(design.Design, "screened", 0)
    assert with_both < 0.7 * error()


def test_the_normal_model_does_not_spoil_what_bob_already_knows_well():
    """His model is made far better than the mixtures expect, as trees can be."""
    random = np.random.default_rng(0)
    (y, b, noise, error), gaps = random.normal(size=(4, 200)).round(3), np.arange(200) % 4 == 0
    hers, his = table_of({"a": (y + noise).round(3)}), table_of({"b": b, "y": with_gaps(y, gaps)})
    (target,) = targets = targets_of(his)
    target.model.estimates[:, 0] = target.model.scale.scores(y + 0.05 * error)
    fills = reference.filled(hers, his, targets, reference.searched(hers, his, targets))["y"]
    assert np.std(np.array(fills, float) - y[gaps]) < 1.1 * np.std(0.05 * error[gaps])


def test_the_normal_model_takes_its_coordinates_from_the_wider_mixtures_of_bobs_model():
    random = np.random.default_rng(0)
    numbers = random.normal(size=(6, 300))
    numbers[5] = numbers[3] + 0.1 * numbers[5]
    columns = {f"b{n}": own.round(3) for n, own in enumerate(numbers)}
    columns["b5"] = with_gaps(columns["b5"], gaps := np.arange(300) % 5 == 0)
    (target,) = targets_of(table_of(columns))
    sizes = design.Design(300, 4, 0, 0, 0, coordinates=2, linear=2)
    sample = Sample([target.model], np.arange(300), sizes, 0)
    assert sample.features.tolist() == [3, 5]
    assert len(target.model.mixed) == 6
    ((means, covariances),) = sample.conditioned(np.flatnonzero(gaps))
    np.testing.assert_allclose(means[:, 0], target.model.space.linear[3, gaps], atol=1e-5)
    assert (means[:, 1] - means[:, 0]).std() < 0.1
    assert not covariances[:, 0].any()
    assert 0.003 < covariances[:, 1, 1].mean() < 0.05


def test_screening_finds_a_minor_feature_of_bobs_that_interacts(monkeypatch):
    monkeypatch.setattr(design, "_LADDER", [design.Design(2000, 12, 4, 1, 12)])
    random = np.random.default_rng(0)
    a, *his = random.normal(size=(7, 2000)).round(3)
    truth = 2 * sum(his[:5]) + a * his[5] + 0.1 * random.normal(size=2000)
    job = {"a": a}, {f"b{n}": own for n, own in enumerate(his)}, truth, np.arange(2000) % 10 == 0
    unscreened = errors(*job)[0]
    monkeypatch.setattr(design, "LARGE_TABLE", 2000)
    assert errors(*job)[0] < 0.7 * unscreened


def test_with_few_factors_a_single_column_is_preferred_to_a_blurred_combination():
    statistics = np.outer([1, 0.3, 0.2, 0], [30, 10, 0])
    assert np.abs(screening._interacting(statistics, np.eye(4), 1)[:, 0]).tolist() == [1, 0, 0, 0]
    (blurred,) = screening._interacting(statistics, np.eye(4), 4).T
    assert blurred / blurred[0] == pytest.approx([1, 0.3, 0.2, 0])
    assert screening._interacting(statistics / 10, np.eye(4), 1).size == 0


def test_the_search_names_a_curve_and_a_pair_that_few_features_would_miss(monkeypatch):
    monkeypatch.setattr(design, "_LADDER", [design.Design(4000, 32, 10, 1, 2)])
    random = np.random.default_rng(0)
    a, gaps = random.normal(size=(10, 4000)).round(3), np.arange(4000) % 10 == 0
    truth = a.sum(axis=0) + a[3] * a[7] + np.sin(4 * a[5]) + 0.2 * random.normal(size=4000)
    hers = table_of({f"a{n}": own for n, own in enumerate(a)})
    his = table_of({"y": with_gaps(truth.round(3), gaps)})
    targets = targets_of(his)
    (rule,) = reference.searched(hers, his, targets).values()
    assert (rule.curves, rule.pairs) == (("a5",), (("a3", "a7"),))
    with_details, without = (
        np.std(np.array(reference.filled(hers, his, targets, {"y": own})["y"], float) - truth[gaps])
        for own in (rule, JointRule(rule.strategy, rule.predictors))
    )
    assert with_details < 0.4 * without


def test_details_of_odd_columns_leave_alices_features_uncorrelated_and_supported():
    random = np.random.default_rng(0)
    columns = {
        "same": [1] * 900,
        "empty": [None] * 900,
        "town": random.choice(["p", "q", "r"], 900),
        "wild": with_gaps(random.standard_t(8, 900).round(3), np.arange(900) % 9 == 0),
    }
    pairs = (("wild", "wild"), ("town", "wild"), ("town", "wild"), ("same", "empty"))
    rule = JointRule(Strategy.MEAN, dict.fromkeys(columns, 1.0), tuple(columns), pairs)
    job = table_of(columns), np.arange(900), rule, design.Design(900, 12, 4, 1, 2)
    assert np.corrcoef(alice.features(*job, 0).T) == pytest.approx(np.eye(12), abs=0.25)
    assert leverages(alice.features(*job, 20)).max() <= 1.001 / 20


def test_the_second_pass_moves_only_fills_whose_record_has_another_gap(monkeypatch):
    """y follows x, which Alice knows only in part. So where Bob has x, she adds nothing to y."""
    monkeypatch.setattr(design, "LARGE_TABLE", 2000)
    monkeypatch.setattr(design, "_LADDER", [design.Design(2000, 8, 0, 0, 0)])
    random = np.random.default_rng(0)
    (a, own, noise), gaps = random.normal(size=(3, 2000)), random.random((2, 2000)) < [[0.1], [0.3]]
    x, y = (a + 0.5 * own).round(3), (a + 0.5 * own + 0.1 * noise).round(3)
    hers = table_of({"a": a.round(3)})
    his = table_of({"x": with_gaps(x, gaps[0]), "y": with_gaps(y, gaps[1])})
    rules, both = dict.fromkeys("xy", rule_on("a")), gaps[0][gaps[1]]

    def results():
        relay = Relay()
        targets = bob_targets(his, Options(relays=True), lambda *_: None, relay)
        fills = np.array(reference.filled(hers, his, targets, rules, relay=relay)["y"], float)
        return fills - y[gaps[1]], relay.estimates["y"][~gaps[1]]

    moved, passed_on = results()
    monkeypatch.setattr(bob.BobColumn, "slopes", lambda *_: {})
    unmoved, unmoved_passed_on = results()
    assert np.std(moved[both]) < 0.85 * np.std(unmoved[both])
    assert np.array_equal(moved[~both], unmoved[~both])
    assert np.array_equal(passed_on, unmoved_passed_on)


@pytest.mark.parametrize("shared", [6400, 10_000, 10**6])
@pytest.mark.parametrize("columns", [1, 2, 5, 10])
def test_a_job_with_a_tenth_of_100_000_rows_missing_stays_below_200_mb(shared, columns):
    (group,) = design.grouped(shared, 0, [rule_on(*"abcdefghijkl")] * columns, [1] * columns)
    shape, gaps = group.design.shape(1, category=False), min(shared, 100_000) // 10
    answers = columns * regression.answers_bytes(shape, shared, gaps, hidden=False)
    assert regression.sums_bytes([*group.first_sums, *group.sums]) + answers < 190e6


def test_columns_share_predictors_unless_they_need_too_many():
    random = np.random.default_rng(0)
    columns, gaps = random.normal(size=(24, 1200)), np.arange(1200) % 10 == 0
    hers = table_of({f"a{n}": own.round(3) for n, own in enumerate(columns)})
    sums = columns.reshape(4, 6, -1).sum(axis=1).round(3)
    his = table_of({f"y{n}": with_gaps(own, gaps) for n, own in enumerate(sums)})
    rules = list(reference.searched(hers, his, targets_of(his)).values())
    assert rules[0].predictors == rules[1].predictors != rules[2].predictors == rules[3].predictors
    for number, rule in enumerate(rules):
        assert {f"a{6 * number + n}" for n in range(6)} <= set(rule.predictors)


@pytest.mark.parametrize("shared", [60, 61, 200, 1000, 8191, 100_000])
@pytest.mark.parametrize("outputs", [[1], [7], [1] * 10, [1, 3, 7] * 20])
def test_bobs_vectors_stay_far_fewer_than_the_records(shared, outputs):
    outputs = outputs[: design.admitted(shared, 5, outputs)]
    groups = design.grouped(shared, 5, [rule_on("a", "b")] * len(outputs), outputs)
    assert sorted(at for group in groups for at in group.members) == list(range(len(outputs)))
    own, vectors = groups[0].design, sum(group.vectors for group in groups)
    assert own.rows >= vectors * (8 if own.factors or own.extras else 4)
    assert 0 < own.features <= own.rows / 15


def fitted(rows, min_neighbours):
    """Bob has outliers and a rare category. Return his fit, its group, the vectors of his normal
    model, and Alice's features."""
    random = np.random.default_rng(0)
    diagnosis, b = random.random(rows) < 0.3, random.standard_cauchy(rows)
    town = ["x", "x", *random.choice(["p", "q"], rows - 2)]
    y = with_gaps((diagnosis + random.standard_t(2, rows)).round(3), np.arange(rows) == 9)
    (target,) = targets_of(table_of({"b": b.round(3), "town": town, "y": y}))
    (group,) = design.grouped(rows, min_neighbours, [rule_on("ill")], [1])
    hers, shared = table_of({"ill": np.where(diagnosis, "yes", "no")}), np.arange(rows)
    features = alice.features(hers, shared, group.rule, group.design, min_neighbours)
    first = GroupFit([target], shared, group.design, min_neighbours, Relay())
    pairs = zip(first.matrices(), gram.alice_first_matrices(group.design, features), strict=True)
    (fit,) = first.fits([his.T @ own for his, own in pairs])
    return fit, group, first.matrices()[1], features


@pytest.mark.parametrize("min_neighbours", [0, 5, 20])
def test_no_combination_of_bobs_vectors_singles_out_a_record(min_neighbours):
    fit, group, normal, _ = fitted(600, min_neighbours)
    both = np.hstack((fit.rows.vectors(), normal))
    assert both.shape[1] == group.vectors
    assert leverages(both).max() < 0.9
    for vectors in (fit.rows.vectors(), normal):
        assert leverages(vectors).max() <= 1.001 / max(min_neighbours, 2)
        assert max(min_neighbours, 5) <= np.count_nonzero(~vectors.any(axis=1)) < 200


def test_two_groups_normal_sums_do_not_differ_by_one_outlier():
    numbers = np.random.default_rng(0).normal(size=(12, 400)).round(3)
    numbers[3, 77] = 25
    gaps = np.arange(400) % 20 == 0
    targets = targets_of(table_of({f"b{n}": with_gaps(own, gaps) for n, own in enumerate(numbers)}))
    sizes = design.Design(400, 4, 0, 0, 0, coordinates=1, linear=1)
    first, second = (
        GroupFit([targets[at]], np.arange(400), sizes, 20, Relay()).matrices()[1][:, :1]
        for at in (3, 4)
    )
    assert first[77] < second[77]
    assert leverages(first - second).max() <= 1 / 20


def test_no_normal_sums_are_opened_for_a_yes_or_no_column():
    number, category = (
        design.grouped(200, 5, [JointRule(own, {"a": 1.0})], [1])[0].design
        for own in (Strategy.MEAN, Strategy.MODE)
    )
    assert number.normal_sums
    assert not category.normal_sums


def test_the_opened_sums_do_not_solve_for_a_yes_or_no_column_of_alices():
    """Bob is even told the feature's two values. With as many vectors as records he succeeds."""
    fit, _, normal, features = fitted(200, 0)
    feature = features[:, 0].astype(float)
    low, high = feature.min(), feature.max()

    def share_right(vectors):
        vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1)
        guesses = lsq_linear(vectors.T, vectors.T @ feature, (low, high)).x
        return np.mean((guesses > (low + high) / 2) == (feature == high))

    commoner = max(np.mean(feature == high), np.mean(feature == low))
    assert share_right(np.hstack((fit.rows.vectors(), normal))) < commoner + 0.1
    assert share_right(np.random.default_rng(0).normal(size=(200, 200))) == 1


def test_alices_features_give_no_record_a_leverage_above_the_minimum():
    random = np.random.default_rng(0)
    towns = ["rare", "rare", *random.choice(["p", "q"], 397), "rare"]
    table = table_of({"town": towns, "a": random.standard_cauchy(400).round(3)})
    sizes, largest = design.Design(300, 20, 4, 1, 4), []
    for min_neighbours in (0, 5):
        own = alice.features(table, np.arange(400), rule_on("town", "a"), sizes, min_neighbours)
        weights = own.astype(float) @ np.linalg.pinv(own[:300].astype(float))
        largest.append(np.square(weights).sum(axis=1).max())
        assert np.count_nonzero(own.any(axis=1)) > 390
    assert largest[0] > 0.4 > 0.2001 > largest[1]


def test_no_product_in_the_search_singles_out_the_one_record_with_two_rare_labels():
    rows, random = np.arange(4000), np.random.default_rng(0)
    columns = {f"a{n}": random.normal(size=4000).round(3) for n in range(3)}
    columns |= {"p": np.where(rows < 200, "y", "n"), "q": np.where(abs(rows - 299) < 101, "y", "n")}
    table, ((_, scoring),) = table_of(columns), search.steps(4000, 20, 5, [1])
    scored, details = scoring.alice_matrices(table, list(table.columns.values()), rows, 20)
    assert details.shape[1] == 5 * alice.SCORED_WAVES + 10
    assert leverages(np.hstack((scored, details))).max() <= 1.001 / 20


def test_a_plans_curve_finds_room_though_all_features_are_leading_ones():
    a, b = np.random.default_rng(0).normal(size=(2, 2000)).round(3)
    table, wave = table_of({"a": a, "b": b}), np.sin(4 * a)
    plain, sizes = rule_on("a", "b"), design.Design(2000, 20, 20, 1, 1)
    without, with_curve = (
        np.linalg.lstsq(alice.features(table, np.arange(2000), rule, sizes, 0), wave)[1]
        for rule in (plain, JointRule(plain.strategy, plain.predictors, ("a",)))
    )
    assert with_curve < 0.5 * without


def test_under_a_minimum_an_outlier_of_alices_is_not_made_average():
    a = np.append(np.random.default_rng(0).normal(size=299), 12).round(3)
    sizes = design.Design(300, 4, 0, 0, 0, coordinates=1, linear=1)
    line = alice.features(table_of({"a": a}), np.arange(300), rule_on("a"), sizes, 20)[:, 0]
    assert line[299] * np.sign(line @ a) > np.quantile(np.abs(line), 0.9)


def test_the_five_products_make_up_the_regressions_sums_and_fit_32_bits():
    """The worst case: most rows, every feature a whole deviation, and factors at their limit."""
    random, sizes = np.random.default_rng(0), design.Design(16384, 5, 2, 2, 1)
    features = random.choice([-16, 17], (sizes.rows, sizes.features)).astype(np.int8)
    columns = [
        gram.BobRows(
            np.column_stack((np.full(sizes.rows, 6), random.choice([-21, 21], (sizes.rows, 2)))),
            random.choice([-128, 128], (sizes.rows, sizes.additive(outputs))),
        )
        for outputs in (1, 3)
    ]
    pairs = zip(gram.bob_matrices(columns), gram.alice_matrices(sizes, features), strict=True)
    sums = [his.T.astype(np.int64) @ hers for his, hers in pairs]
    assert [own.shape for own in sums] == [
        (s.bob_columns, s.alice_columns) for s in sizes.sums([1, 3])
    ]
    assert 1 << 30 < max(np.abs(own).max() for own in sums) < 1 << 31
    for own, found in zip(columns, gram.assembled(sizes, columns, sums), strict=True):
        assert np.array_equal(found, gram.in_the_clear(sizes, features, own))


def test_the_ridge_keeps_a_block_that_matters_and_drops_one_that_does_not():
    random = np.random.default_rng(0)
    variables, slopes = random.normal(size=(500, 60)), np.append(np.ones(10), np.zeros(50))
    rows = np.column_stack((variables, variables @ slopes + random.normal(size=500)))
    found = ridge.solve(rows.T @ rows, 1, 500, (slopes == 0).astype(int), np.ones(60))[0][:, 0]
    plain = np.linalg.lstsq(variables, rows[:, -1])[0]
    assert found[:10] == pytest.approx(1, abs=0.15)
    assert np.linalg.norm(found[10:]) < 0.3 * np.linalg.norm(plain[10:])


def test_the_ridge_finds_the_one_family_that_matters_within_a_block():
    random, families = np.random.default_rng(0), np.arange(80) // 8 + 1
    variables, slopes = random.normal(size=(150, 80)), 0.5 * (families == 3)
    rows = np.column_stack((variables, variables @ slopes + random.normal(size=150)))
    job = rows.T @ rows, 1, 150, np.zeros(80, int), np.ones(80)
    (plain, evidence), (found, same) = ridge.solve(*job), ridge.solve(*job, families)
    assert np.linalg.norm(found[:, 0] - slopes) < 0.7 * np.linalg.norm(plain[:, 0] - slopes)
    assert same == evidence
