"""The `joint` rule in the clear: what it learns, and what its opened sums rest on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.helpers import table_of

from pdi.config.options import Options
from pdi.models.relay import Relay
from pdi.models.targets import bob_targets
from pdi.protocols import regression
from pdi.rules.joint import alice, design, gram, reference, ridge
from pdi.rules.joint.fit import Fit, solve


def with_gaps(cells, gaps):
    return [None if gap else cell for cell, gap in zip(cells.tolist(), gaps, strict=True)]


def targets_of(table):
    return bob_targets(table, Options(), lambda *_: None)


def errors(hers, his, truth, gaps, min_neighbours=0):
    """Return the RMSE of the rule's fills of `truth`, and of those of Bob's own model."""
    hers, his = table_of(hers), table_of(his | {"y": with_gaps(truth.round(3), gaps)})
    (target,) = targets = [own for own in targets_of(his) if own.column.name == "y"]
    fills = reference.filled(hers, his, targets, min_neighbours)["y"]
    alone = target.completed(target.column.gaps, [None] * len(fills))
    return [
        np.sqrt(np.mean(np.square(np.array(own, float) - truth[gaps]))) for own in (fills, alone)
    ]


def features_of(table, training, sizes, min_neighbours):
    """Return Alice's features of her first rows, which are the training records, and the rest."""
    offered = alice.Predictors(table, list(table.columns), np.arange(training), min_neighbours)
    return np.vstack((offered.fitted(sizes), offered.at(np.arange(table.rows))[training:]))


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
    monkeypatch.setattr(design, "FEWEST_ROWS", 600)
    monkeypatch.setattr(design, "MOST_ROWS", 600)
    a, b, noise = np.random.default_rng(0).normal(size=(3, 3000)).round(3)
    truth, ids, relay = (3 * a + b + 0.3 * noise).round(3), np.arange(3000), Relay()
    his = table_of({"id": ids, "b": b, "y": with_gaps(truth, ids % 12 == 0)})
    for step in (1, 3):
        hers = table_of({"id": ids[::step], "a": a[::step]})
        targets = bob_targets(his, Options(relays=step == 1), lambda *_: None, relay)
        fills = reference.filled(hers, his, targets, relay=relay)["y"]
        assert np.std(np.array(fills, float) - truth[::12]) < 0.6


@pytest.mark.parametrize(("regions", "rows"), [(50, 1500), (300, 6000)])
def test_a_region_at_alice_is_nearly_as_good_as_its_true_effect(regions, rows):
    random = np.random.default_rng(0)
    region, (a, b, noise) = random.integers(0, regions, rows), random.normal(size=(3, rows))
    hers = {"region": np.char.add("r", region.astype(str)), "a": a.round(3)}
    truth = random.normal(size=regions)[region] + 0.3 * noise
    gaps = random.random(rows) < 0.2
    best = np.sqrt(np.mean(np.square(0.3 * noise[gaps])))
    assert errors(hers, {"b": b.round(3)}, truth, gaps, 5)[0] < 1.1 * best


@pytest.mark.parametrize("hint", ["code", "place"])
@pytest.mark.parametrize(("regions", "rows"), [(50, 1500), (300, 6000)])
def test_alice_helps_with_every_label_of_a_target(regions, rows, hint):
    """She has each region under another name, or a point that is near its centre on a grid. The
    best guess is always right with the first, and 98 times in 100 with the second."""
    random = np.random.default_rng(0)
    region, gaps = random.integers(0, regions, rows), random.random(rows) < 0.1
    hers = {"code": np.char.add("c", random.permutation(regions)[region].astype(str))}
    if hint == "place":
        centres = np.array(np.divmod(region, round(regions**0.5)))
        points = centres + random.normal(0, 0.18, (2, rows))
        hers = dict(zip("uv", points.round(3), strict=True))
    names = np.char.add("r", region.astype(str))
    his = table_of({"b": random.normal(size=rows).round(3), "y": with_gaps(names, gaps)})
    fills = reference.filled(table_of(hers), his, targets_of(his), 5)["y"]
    assert np.mean(np.array(fills, str) == names[gaps]) > 0.9


def test_a_log_normal_column_is_filled_in_proportion_to_alices():
    random = np.random.default_rng(0)
    turnover, gaps = np.exp(random.normal(13, 1.6, 400)).round(), np.arange(400) % 4 == 0
    payroll = (0.2 * turnover * np.exp(random.normal(0, 0.3, 400))).round()
    his = table_of({"years": random.integers(1, 30, 400), "y": with_gaps(payroll, gaps)})
    fills = reference.filled(table_of({"turnover": turnover}), his, targets_of(his))["y"]
    assert np.abs(np.log(np.array(fills, float) / (0.2 * turnover[gaps]))).mean() < 0.15


def test_alice_counts_for_more_in_a_record_that_lacks_bobs_best_predictor():
    """The best estimates err by 0.267 with his predictor and by 0.573 without."""
    y, his, hers = np.random.default_rng(0).normal(size=(3, 4000))
    lacking, gaps = np.arange(4000) % 4 == 0, np.arange(4000) % 5 == 0
    job = {"a": (y + 0.7 * hers).round(3)}, {"b": with_gaps((y + 0.3 * his).round(3), lacking)}
    assert errors(*job, y, gaps)[0] < 1.05 * np.sqrt(0.75 * 0.267**2 + 0.25 * 0.573**2)


def test_alice_fills_the_gaps_in_a_predictor_from_her_others():
    """Without its copy, each missing trait would add 1 to the squared error: 1.5 on average."""
    random = np.random.default_rng(0)
    traits = random.normal(size=(1000, 6))
    columns = np.hstack((traits, traits + 0.1 * random.normal(size=traits.shape))).round(3).T
    hers = {f"a{n}": with_gaps(own, random.random(1000) < 0.25) for n, own in enumerate(columns)}
    unknowable = np.sqrt(6 * 0.25**2)
    assert errors(hers, {}, traits.sum(axis=1), np.arange(1000) % 5 == 0)[0] < 1.25 * unknowable


def test_odd_columns_leave_alices_features_uncorrelated_and_supported():
    random = np.random.default_rng(0)
    columns = {
        "same": [1] * 900,
        "empty": [None] * 900,
        "town": random.choice(["p", "q", "r"], 900),
        "wild": with_gaps(random.standard_t(8, 900).round(3), np.arange(900) % 9 == 0),
    }
    job = table_of(columns), 900, design.Design(900, 12, 4, 1, 2)
    assert np.corrcoef(features_of(*job, 0).T) == pytest.approx(np.eye(12), abs=0.25)
    assert leverages(features_of(*job, 20)).max() <= 1.001 / 20


def test_a_label_that_few_records_have_gets_no_indicator():
    towns = [f"t{n}" for n in [*np.repeat(np.arange(20), 5), 20, 20, 20, 20]]
    table, rows = table_of({"town": towns}), np.arange(104)
    assert alice.Predictors(table, ["town"], rows, 4).offer == design.Offer(0, (21,))
    assert alice.Predictors(table, ["town"], rows, 5).offer == design.Offer(0, (19,))  # not 4 left


@pytest.mark.parametrize(
    ("shared", "outputs", "most"),
    [(6500, [1], 23e6), (100_000, [1], 95e6), (100_000, [1] * 9 + [3], 95e6)],
)
def test_the_traffic_with_a_tenth_of_the_cells_missing(shared, outputs, most):
    rows = design.training_rows(shared, len(outputs))
    sizes = design.designed(rows, 5, design.Offer(14), outputs)
    shapes, gaps = list(map(sizes.shape, outputs)), [shared // 10] * len(outputs)
    answers = regression.answers_bytes(shapes, shared, gaps, sizes.rounding)
    assert regression.sums_bytes(gram.sizes(sizes, outputs)) + answers < most
    assert sizes.factors


@pytest.mark.parametrize("shared", [60, 61, 200, 1000, 8191, 100_000])
@pytest.mark.parametrize("outputs", [[1], [7], [1] * 10, [1, 3, 7] * 20])
def test_bobs_vectors_stay_far_fewer_than_the_records(shared, outputs):
    outputs = outputs[: design.admitted(shared, 5, outputs)]
    own = design.designed(design.training_rows(shared, len(outputs)), 5, design.Offer(2), outputs)
    assert own.rows >= sum(map(own.vectors, outputs)) * 4
    but_for_labels = sum(map(replace(own, slots=0).vectors, outputs))
    assert own.rows >= but_for_labels * (8 if own.factors or own.extras else 4)
    assert 0 < own.features <= own.rows / 15


def fitted(rows, min_neighbours):
    """Bob has outliers and a rare category. Return his vectors of each step, the design and
    Alice's features."""
    random = np.random.default_rng(0)
    diagnosis, b = random.random(rows) < 0.3, random.standard_cauchy(rows)
    town = ["x", "x", *random.choice(["p", "q"], rows - 2)]
    y = with_gaps((diagnosis + random.standard_t(2, rows)).round(3), np.arange(rows) == 9)
    (target,) = targets_of(table_of({"b": b.round(3), "town": town, "y": y}))
    sizes = design.designed(rows, min_neighbours, design.Offer(2), [1])
    hers = table_of({"ill": np.where(diagnosis, "yes", "no")})
    fit, sent = Fit(target.model, np.arange(rows), sizes, min_neighbours, Relay()), []
    features = features_of(hers, rows, sizes, min_neighbours)

    def summed(step, matrices):
        sent.append(np.hstack(matrices))
        return reference.summing(sizes, features)(step, matrices)

    solve([fit], summed)
    return sent, sizes, features


@pytest.mark.parametrize(("rows", "min_neighbours"), [(600, 0), (600, 5), (600, 20), (1200, 5)])
def test_no_combination_of_a_steps_vectors_singles_out_a_record(rows, min_neighbours):
    steps, sizes, _ = fitted(rows, min_neighbours)
    assert np.linalg.matrix_rank(np.hstack(steps)) <= sizes.vectors(1)
    for vectors in steps[not sizes.screened :]:
        assert leverages(vectors).max() <= 1.001 / max(min_neighbours, 2)
        assert max(min_neighbours, 5) <= np.count_nonzero(~vectors.any(axis=1)) < 200


def test_the_opened_sums_do_not_solve_for_a_yes_or_no_column_of_alices():
    """Bob is even told the feature's two values. With as many vectors as records he succeeds."""
    steps, _, features = fitted(200, 0)
    vectors, feature = np.hstack(steps), features[:, 0].astype(float)
    low, high = feature.min(), feature.max()

    def share_right(vectors):
        vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1)
        guesses = lsq_linear(vectors.T, vectors.T @ feature, (low, high)).x
        return np.mean((guesses > (low + high) / 2) == (feature == high))

    commoner = max(np.mean(feature == high), np.mean(feature == low))
    assert share_right(vectors) < commoner + 0.1
    assert share_right(np.random.default_rng(0).normal(size=(200, 200))) == 1


def test_alices_features_give_no_record_a_leverage_above_the_minimum():
    random = np.random.default_rng(0)
    towns = ["rare", "rare", *random.choice(["p", "q"], 397), "rare"]
    table = table_of({"town": towns, "a": random.standard_cauchy(400).round(3)})
    sizes, largest = design.Design(300, 20, 4, 1, 4), []
    for min_neighbours in (0, 5):
        own = features_of(table, 300, sizes, min_neighbours)
        weights = own.astype(float) @ np.linalg.pinv(own[:300].astype(float))
        largest.append(np.square(weights).sum(axis=1).max())
        assert np.count_nonzero(own.any(axis=1)) > 390
    assert largest[0] > 0.4 > 0.2001 > largest[1]


def test_under_a_minimum_an_outlier_of_alices_is_not_made_average():
    a = np.append(np.random.default_rng(0).normal(size=299), 12).round(3)
    line = features_of(table_of({"a": a}), 300, design.Design(300, 4, 0, 0, 0), 20)[:, 0]
    assert line[299] * np.sign(line @ a) > np.quantile(np.abs(line), 0.9)


@pytest.mark.parametrize("rows", [90, 16384])
def test_the_five_products_make_up_the_regressions_sums_and_fit_their_bits(rows):
    """The worst case: every feature over a whole deviation, and factors at their limit."""
    random, sizes = np.random.default_rng(0), design.Design(rows, 5, 2, 2, 1, (3, 2))
    labels = [16 * np.eye(own)[random.integers(0, own, rows)] for own in sizes.labels]
    signs = random.choice([-1, 1], (rows, 1))
    smooth = signs * (16 + (np.arange(rows) % 3 == 0))[:, None] * np.ones(5)
    smooth[:, 1::3] = random.choice([-16, 16], (rows, 2))
    features = np.hstack((smooth, *labels)).astype(np.int8)
    for outputs in (1, 3):
        scales = np.repeat([6, 21, 96], [1, 2, sizes.additive(outputs)])
        columns = scales * random.choice([-1, 1], (rows, len(scales)))
        columns[:, :2], columns[:, -1:] = scales[:2], 96 * signs
        matrices = gram.bob_matrices(sizes, outputs, columns)
        sums = reference.summing(sizes, features)(slice(1, None), matrices)
        for own, size in zip(sums, gram.sizes(sizes, [outputs])[1:], strict=True):
            assert own.shape == (size.bob_columns, size.alice_columns)
            assert 0.4 < np.abs(own).max() / 2 ** (size.bits - 1) < 1
            assert size.bits <= 32
        hers, his = gram.variables(sizes, outputs)
        variables = np.column_stack((np.ones(rows), features))[:, hers] * columns[:, his]
        assert np.array_equal(
            gram.assembled(sizes, outputs, columns, sums), variables.T @ variables
        )


def test_the_ridge_keeps_a_block_that_matters_and_drops_one_that_does_not():
    random = np.random.default_rng(0)
    variables, slopes = random.normal(size=(500, 60)), np.append(np.ones(10), np.zeros(50))
    rows = np.column_stack((variables, variables @ slopes + random.normal(size=500)))
    found = ridge.solve(rows.T @ rows, 1, 500, (slopes == 0).astype(int), np.ones(60))[0][:, 0]
    plain = np.linalg.lstsq(variables, rows[:, -1])[0]
    assert found[:10] == pytest.approx(1, abs=0.15)
    assert np.linalg.norm(found[10:]) < 0.3 * np.linalg.norm(plain[10:])


@pytest.mark.parametrize("seed", range(3))
def test_a_useless_alice_is_not_used_where_bobs_errors_differ_in_size(seed):
    *hers, b, c, noise = np.random.default_rng(seed).normal(size=(9, 2000)).round(3)
    truth = b + noise * (0.1 + 3 * (b > 1.5))
    job = {f"a{n}": own for n, own in enumerate(hers)}, {"b": b, "c": c}
    together, alone = errors(*job, truth, np.arange(2000) % 10 == 0)
    assert together == alone


def test_a_total_of_alices_gives_the_one_part_that_bob_lacks():
    """Alone, his other nine parts say nothing of it. With her total, each is needed."""
    parts = np.random.default_rng(0).normal(size=(10, 3000)).round(3)
    his = {f"b{n}": own for n, own in enumerate(parts[1:])}
    hers = {"total": parts.sum(axis=0).round(3)}
    assert errors(hers, his, parts[0], np.arange(3000) % 10 == 0)[0] < 0.2


def test_under_a_minimum_the_features_do_not_show_how_odd_one_record_is():
    random = np.random.default_rng(0)
    a, towns = random.normal(size=999).round(3), random.choice(["p", "q"], 999)

    def offer_and_features(number, town):
        table = table_of({"a": [*a, number], "town": [*towns, town]})
        offered = alice.Predictors(table, ["a", "town"], np.arange(1000), 5)
        return offered.offer, offered.fitted(design.Design(1000, 20, 4, 1, 4)).tolist()

    assert offer_and_features(6, None) == offer_and_features(1000, "alone")
