"""What Bob makes of Alice's private model."""

import functools
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from support.helpers import table_of, write_csv
from support.private_model import column_of, imputer_of, model_of

from pdi.config.reading import Reading
from pdi.crypto.primitives import prg
from pdi.evidence.private_model import fitting
from pdi.horizontal import network
from pdi.models.completion import Normal
from pdi.privacy import encoding
from pdi.privacy.noise import Budget, deviation
from pdi.tables.table import read_table


def site(rows, seed):
    a, b, noise = np.random.default_rng(seed).normal(size=(3, rows))
    return {
        "a": (50 + 5 * a).round(1).tolist(),
        "b": b.round(2).tolist(),
        "y": (a * b + a + 0.2 * noise).round(2).tolist(),
        "k": np.where(b > 0.5, "high", np.where(b > -0.5, "middle", "low")).tolist(),
    }


BOB = site(300, 1)


def hiding(name, known, columns=BOB):
    return columns | {name: [*columns[name][:known], *[None] * (300 - known)]}


def error(imputer, columns, known, truth=BOB):
    fills = np.array(column_of(imputer.fills(), columns, "y"), float)
    return np.sqrt(np.mean(np.square(fills - truth["y"][known:])))


def seed_the_noise(patch, seed=0):
    """These tests are about Bob's use of a model. Other tests draw its noise from OpenDP."""
    random, generator = np.random.default_rng(seed), np.random.default_rng

    def released(budget, exact, sensitivity, rho):
        budget.part(rho)
        return exact + np.rint(random.normal(0, sensitivity * deviation(rho), exact.shape))

    patch.setattr(Budget, "_released", released)
    patch.setattr(Budget, "common_labels", lambda _, counts, *limits: dict(counts))
    patch.setattr(prg, "random_bytes", random.bytes)
    patch.setattr(np.random, "default_rng", lambda seed=0: generator(0 if seed is None else seed))
    patch.setattr(fitting, "on_all_cores", map)


@functools.cache
def noised(seed):
    with pytest.MonkeyPatch.context() as patch:
        seed_the_noise(patch, seed)
        patch.setattr(network, "_STEPS", (40, 40))
        return model_of(site(4000, 0), epsilon=30)


@pytest.fixture
def model():
    return noised(0)


def test_her_model_teaches_what_his_few_rows_cannot(model):
    bob = hiding("y", 25)
    alone, helped = imputer_of(bob), imputer_of(bob, model)
    assert error(helped, bob, 25) < 0.7 * error(alone, bob, 25)
    moved = [np.array(column_of(own.fills(), bob, "y"), float).mean() for own in (helped, alone)]
    assert helped.shifts["y"].size == pytest.approx(moved[0] - moved[1], abs=0.05)
    assert not helped.warnings


@pytest.mark.parametrize("sign", [1, -1])
def test_draws_use_her_model_as_far_as_his_cells_bear_it_out(sign):
    """The gain varies with the noise of her model, so it is averaged over several."""
    truth = BOB | {"y": np.where(np.abs(BOB["b"]) > 0.7, sign, 1) * BOB["y"]}
    bob, errors = hiding("y", 22, hiding("k", 250, truth)), []
    for imputer in (imputer_of(bob), *(imputer_of(bob, noised(seed)) for seed in range(4))):
        drawn = [column_of(own, bob, "y") for own in islice(imputer.draws(0), 20)]
        errors.append(np.median(np.abs(np.array(drawn, float) - truth["y"][22:])))
    assert np.mean(errors[1:]) < (0.9 if sign == 1 else 1.1) * errors[0]
    assert imputer.shifts["k"].label in BOB["k"]
    assert abs(imputer.shifts["y"].size) < 0.3


def test_a_model_that_his_cells_contradict_does_no_harm(model):
    truth = BOB | {"y": [-y for y in BOB["y"]]}
    bob = hiding("y", 100, truth)
    alone, helped = (error(imputer_of(bob, *own), bob, 100, truth) for own in ([], [model]))
    assert helped < 1.05 * alone


def test_a_useless_partner_does_not_spoil_a_useful_one(model, monkeypatch):
    seed_the_noise(monkeypatch)
    useless = model_of(site(600, 2) | {"y": site(600, 3)["y"]})
    bob = hiding("y", 60)
    one, both = (error(imputer_of(bob, *own), bob, 60) for own in ([model], [useless, model]))
    assert both < 1.15 * one


@pytest.mark.parametrize("known", [0, 5, 60])
def test_another_row_gets_the_same_fill_alone_as_among_many(model, known):
    imputer = imputer_of(hiding("y", known, hiding("k", 200)), model)
    others = {name: [*own[:20], None, own[21]] for name, own in site(22, 5).items()}
    others |= {"y": [None] * 21 + [0.5], "k": [None, "low"] * 11}
    together = imputer.fills(table_of(others))
    for row in (0, 1, 20):
        pair = table_of({name: [own[row], own[21]] for name, own in others.items()})
        alone = {at: text for (_, at), text in imputer.fills(pair).items()}
        assert alone == {at: text for (own, at), text in together.items() if own == row} != {}


def test_columns_that_are_empty_at_bob_are_filled_and_drawn_from_her(model):
    bob = hiding("y", 0, hiding("k", 0, hiding("a", 270)))
    imputer = imputer_of(bob, model)
    assert error(imputer, bob, 0) < 0.5 * np.std(BOB["y"])
    assert np.mean(np.equal(column_of(imputer.fills(), bob, "k"), BOB["k"])) > 0.8
    assert "column 'y' has no known values" in imputer.warnings[0]
    first, second = islice(imputer.draws(7), 2)
    assert first == next(imputer.draws(7)) != second
    assert len(first) == 630
    drawn = np.array(column_of(first, bob, "y"), float)
    assert np.corrcoef(drawn, BOB["y"])[0, 1] > 0.6
    assert drawn.std() == pytest.approx(np.std(BOB["y"]), rel=0.3)


def test_draws_of_an_empty_column_differ_by_what_the_noise_leaves_in_doubt(monkeypatch):
    """Over 3,000 rows, independent draws alone would move the mean by under 0.03. The spread varies
    with the noise of Alice's model, so it is averaged over several."""
    bob, spreads = site(3000, 1) | {"y": [None] * 3000}, []
    seed_the_noise(monkeypatch)
    for _ in range(6):
        draws = islice(imputer_of(bob, model_of(site(1500, 0), epsilon=2)).draws(0), 40)
        spreads.append(np.std([np.array(column_of(own, bob, "y"), float).mean() for own in draws]))
    assert np.mean(spreads) > 0.07


@pytest.mark.parametrize(
    ("name", "his", "remedy"),
    [
        ("a", [round(2.2 * a, 1) for a in BOB["a"]], "--partner-unit a=FACTOR"),
        ("k", [k[0] for k in BOB["k"]], "--partner-label k=HIS=HERS"),
        ("k", [len(k) for k in BOB["k"]], "--partner-label k=HIS=HERS"),
    ],
)
@pytest.mark.parametrize("known", [5, 100])
def test_other_units_or_labels_are_named_and_not_used(model, name, his, remedy, known):
    bob = hiding(name, known, BOB | {name: his})
    imputer = imputer_of(bob, model)
    assert imputer.fills() == imputer_of(bob).fills()
    assert remedy in imputer.warnings[0]


def test_a_predictor_whose_labels_mean_the_opposite_is_not_used(model):
    swapped = {"high": "low", "middle": "middle", "low": "high"}
    bob = hiding("y", 0) | {"k": [swapped[k] for k in BOB["k"]]}
    imputer = imputer_of(bob, model)
    assert "the other way round" in imputer.warnings[0]


def test_even_a_few_values_can_refute_her_model():
    x = np.random.default_rng(0).normal(size=3000).round(2)
    bob = {"x": x[:100], "y": [*-x[:12], *[None] * 88]}
    imputer = imputer_of(bob, model_of({"x": x, "y": x}))
    assert imputer.fills() == imputer_of(bob).fills()
    assert "the other way round" in imputer.warnings[0]


def test_her_names_and_labels_are_matched_and_fills_keep_his_spelling(model, tmp_path):
    bob = {"A": BOB["a"], "other": BOB["b"], "k": [k.upper() for k in BOB["k"][:9]] + [None] * 291}
    reading = Reading(partner_name=("other=b",))
    fills = imputer_of(read_table(write_csv(tmp_path / "t.csv", bob), None, reading), model).fills()
    assert np.mean(np.equal(column_of(fills, bob, "k"), np.char.upper(BOB["k"][9:]))) > 0.8


def test_he_is_told_of_a_label_that_she_expects_and_he_never_has(model):
    bob = BOB | {"k": [None if k == "high" else k for k in BOB["k"]]}
    imputer = imputer_of(bob, model)
    assert "high" not in imputer.fills().values()
    assert "expects a label such as 'high'" in imputer.warnings[0]


def test_a_table_that_the_noise_drowns_leaves_him_to_his_own_model():
    bob, drowned = hiding("y", 50), model_of(site(10, 0), epsilon=0.5)
    assert imputer_of(bob, drowned).fills() == imputer_of(bob).fills()
    assert next(imputer_of(bob, drowned).draws(0)) == next(imputer_of(bob).draws(0))


@pytest.mark.parametrize(
    "bob",
    [
        {"y": [None, None, 0.5]},
        {"y": [None] * 3, "unknown to her": [1.5, 2.5, 0.5]},
        {"y": [None], "k": ["low"]},
        {"k": [None, "low", "low"], "y": [None] * 3},
        {"y": [None, *[1.0] * 30], "a": [50] * 31},
        {"y": [None, *range(-2, 3)] * 8, "k": ["low", "high"] * 24},
    ],
)
def test_a_tiny_table_is_filled_and_drawn(model, bob):
    imputer, gaps = imputer_of(bob, model), sum(own.count(None) for own in bob.values())
    assert len(imputer.fills()) == len(next(imputer.draws(0))) == gaps
    assert imputer.fills(table_of({name: BOB.get(name, BOB["b"])[:3] for name in bob})) == {}


def test_an_empty_column_of_any_type_gets_legal_values(monkeypatch):
    monkeypatch.setattr(network, "_MAX_LEVEL", 0)
    shared = np.random.default_rng(0).normal(size=4000)
    alice = {
        "x": shared.round(2),
        "narrow": (0.997 + 0.003 * shared).round(4),
        "tiny": np.char.mod("%.3e", np.exp(shared / 2) * 1e-9),
        "often zero": np.maximum(shared * 10, 0).round().astype(int),
        "day": (np.datetime64("2021-06-01") + (shared * 100).astype(int)).astype(str),
        "moment": (np.datetime64("2024-03-05T12:00:00") + (shared * 3e6).astype(int)).astype(str),
        "clock": [f"{int(12 + 2 * z):02}:30:00" for z in shared],
        "grade": np.array(list("abcdefghijkl"))[np.clip(6 + 2.5 * shared, 0, 11).astype(int)],
        "constant": [7] * 4000,
    }
    bob = {name: [None] * 200 for name in alice} | {"x": alice["x"][:200]}
    imputer, real = imputer_of(bob, model_of(alice, epsilon=30)), table_of(alice).columns
    for fills in (imputer.fills(), next(imputer.draws(0))):
        filled = table_of({name: column_of(fills, bob, name) for name in list(bob)[1:]}).columns
        assert set(filled.pop("constant").labels) == {"7"}
        assert set(filled.pop("grade").labels) <= set(real["grade"].labels)
        assert all(label.isdecimal() for label in filled["often zero"].labels)
        assert np.mean(filled["often zero"].numbers == 0) > 0.3
        for name, column in filled.items():
            assert column.kind is real[name].kind
            assert pd.Series(column.numbers).corr(pd.Series(real[name].numbers[:200])) > 0.7


def test_clipping_her_rows_does_not_narrow_the_distribution(monkeypatch):
    monkeypatch.setattr(network, "_MAX_LEVEL", 0)
    alice = dict(zip("abcd", np.random.default_rng(0).normal(size=(4, 5000)).round(2), strict=True))
    model = model_of(alice, epsilon=30)
    points = encoding.points(table_of(alice).columns, model.summaries)
    assert np.diag(model.normal.covariance) == pytest.approx(points.var(axis=0), rel=0.06)


def test_a_normal_distribution_is_conditioned_as_the_textbook_says():
    normal = Normal(np.array([1.0, 2, 3]), np.array([[4.0, 1, 2], [1, 1, 0], [2, 0, 3]]))
    points, left = np.tile([5.0, np.nan, np.nan], (5000, 1)), np.array([[0.75, -0.5], [-0.5, 2]])
    assert normal.completed(points)[0] == pytest.approx([5, 3, 5])
    assert normal.covariances(np.array([1, 2]), points)[0] == pytest.approx(left)
    assert normal.covariances(np.array([2]), points)[0, 0] == pytest.approx([2])
    drawn = normal.completed(points, np.random.default_rng(0).standard_normal(points.shape))
    assert np.cov(drawn[:, 1:].T) == pytest.approx(left, abs=0.1)
