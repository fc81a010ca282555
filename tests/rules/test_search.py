"""Searched plans: the protocols against the reference, what they gain, and their edges."""

import tomllib
from random import Random

import numpy as np
import pytest
from support.helpers import impute, run_job, table_of
from support.populations import parts, population

from pdi.config.choices import Protocol, Search, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.models.targets import bob_targets
from pdi.rules.forest.reference import horizontal
from pdi.rules.joint import reference as joint
from pdi.rules.radius import adaptive

pytestmark = pytest.mark.usefixtures("reused_base_ots")

every_split = pytest.mark.parametrize("split", list(Split))


def in_the_clear(split, alice, bob, name, least=0):
    """Return the rule, its texts and those of Bob's own model."""
    table = table_of(bob)
    (target,) = bob_targets(table, Options(split=split, columns=(name,)), lambda *_: None)
    if split is Split.HORIZONTAL:
        rule, texts = horizontal(table_of(alice), table, target, least)
    else:
        rules = joint.searched(table_of(alice), [target])
        rule, texts = (
            rules[name],
            joint.filled(table_of(alice), table, [target], least)[name],
        )
    return rule, texts, target.model.alone(target.column.gaps)


def error(texts, truth):
    if isinstance(truth[0], str):
        return np.mean(np.array(texts) != truth[::5])
    return np.sqrt(np.mean((np.array(texts, float) - truth[::5]) ** 2))


@every_split
@pytest.mark.parametrize("name", ["y", "kind"])
def test_alice_helps_when_her_data_matters(split, name):
    alice, bob, truth = parts(split, 1500, hidden=[name])
    _, texts, alone = in_the_clear(split, alice, bob, name)
    assert error(texts, truth[name]) < 0.9 * error(alone, truth[name])


def test_alices_trees_are_not_trusted_for_a_predictor_that_the_gaps_lack():
    alice, bob, truth = parts(Split.HORIZONTAL, 1500, hidden=["y"])
    alice["copy"], bob["copy"] = alice["y"], bob["y"]
    _, texts, alone = in_the_clear(Split.HORIZONTAL, alice, bob, "y")
    assert error(texts, truth["y"]) < 1.03 * error(alone, truth["y"])


@every_split
def test_alice_does_no_harm_when_her_data_is_noise(split):
    noise = {name: population(1500, seed)[name] for seed, name in enumerate(population(1), 1)}
    alice, bob, truth = parts(split, 1500, noise)
    _, texts, alone = in_the_clear(split, alice, bob, "y")
    assert error(texts, truth["y"]) < 1.01 * error(alone, truth["y"])


def test_a_shifted_population_is_corrected_for():
    shifted = population(1500)
    shifted["y"] = [round(value + 50, 1) for value in shifted["y"]]
    alice, bob, truth = parts(Split.HORIZONTAL, 1500, shifted)
    rule, texts, alone = in_the_clear(Split.HORIZONTAL, alice, bob, "y")
    assert 49 < rule.offset < 51
    assert error(texts, truth["y"]) < error(alone, truth["y"])


@every_split
def test_a_saved_plan_gives_the_same_answers_with_no_search(split):
    alice, bob, _ = parts(split, 120 if split is Split.VERTICAL else 600)
    job = {"split": split, "columns": ("y",)}
    planned, searched = run_job(alice, bob, draws=0, **job), run_job(alice, bob, **job)
    assert (planned.fills, planned.plan) == ({}, searched.plan)
    again = run_job(alice, bob, plan=parse_plan(plan_text(planned.plan)), **job)
    assert again.fills == searched.fills
    assert "search" in set(searched.report["phases"]) - set(again.report["phases"])
    with pytest.raises(InputError, match="no rule for column 'kind'"):
        run_job(alice, bob, split=split, plan=planned.plan)
    with pytest.raises(InputError, match="fills 'y' by mean, not by mode"):
        run_job(alice, bob, plan=planned.plan, strategy=Strategy.MODE, **job)


@every_split
def test_draws_are_observed_values_that_differ_and_follow_the_data(split):
    alice, bob, truth = parts(split, 300 if split is Split.VERTICAL else 1200)
    result = run_job(alice, bob, split=split, draws=2, columns=("y",))
    first, second = ([float(text) for _, text in sorted(fills.items())] for fills in result.draws)
    assert first != second
    assert {*first, *second} <= {*bob["y"], *alice.get("y", ())}
    assert np.corrcoef(np.add(first, second), truth["y"][::5])[0, 1] > 0.55


def test_the_papers_search_starts_decays_and_stops_as_it_says():
    tried = []

    def distance_from_best(radii):
        tried.append(radii.get("x"))
        return abs(radii.get("x", 1000) - 17)

    assert adaptive.search({"x": 10.0}, distance_from_best) == {"x": 17}
    assert tried == [3.5, 10, 17, 24, 31, 36, None]


@every_split
def test_the_papers_search_keeps_what_matters_and_leaves_no_gap(split):
    alice, bob, truth = parts(split, 240 if split is Split.VERTICAL else 1200)
    alice.pop("group"), bob.pop("kind"), bob.pop("group", None)
    result = run_job(alice, bob, split=split, search=Search.PAPER, columns=("y",))
    radii = result.plan.rules["y"].radii
    assert radii["a"] < min(3, radii.get("useless", 9))
    texts = [text for _, text in sorted(result.fills.items())]
    assert error(texts, truth["y"]) < 0.6 * np.std(truth["y"])


def test_ids_and_free_text_are_no_predictors():
    random, rows = np.random.default_rng(0), 60
    table = {
        "serial": random.permutation(rows) + 1000,
        "ascending": np.cumsum(random.integers(1, 99, rows)),
        "card": random.integers(10**8, 10**9, rows),
        "patient_id": random.integers(0, 500, rows),
        "note": [f"seen on day {row % 50}" for row in range(rows)],
        "constant": [1] * rows,
        "income": random.choice(10**5, rows, replace=False),
        "weight": random.normal(size=rows),
        "town": random.choice(list("abcdefghij"), rows),
    }
    assert [column.name for column in predictors(table_of(table))] == ["income", "weight", "town"]


def awkward(rows):
    cells = {
        "one_value": [None] * 5 + ["7"],
        "constant": [123456789012345678, None, 123456789012345678] * 2,
        "text": ["ann", "bo", None, "cy", "di", None],
        "whole": [1, 2, None, 100, 4, None],
        "float": ["0.1234567890123456", None, "1.2345678901234567e-05", "-2.5", None, "3"],
        "day": ["2024-02-27", None, "2024-03-02", "2024-03-01", None, "2024-02-28"],
    }
    random = Random(0)  # blanks that always came together would look like skipped questions
    return {
        name: column + random.sample(column * (rows // 6 - 1), rows - 6)
        for name, column in cells.items()
    }


EXTREMES = {"empty": [None] * 72, "vast": [1e200, -1e200, 0, 1, None, 1e-300] * 12}


@pytest.mark.parametrize("strategy", [None, Strategy.SAMPLE])
@pytest.mark.parametrize(
    ("split", "alice", "rows"),
    [
        (Split.VERTICAL, {"id": [2, 9]}, 6),
        (Split.VERTICAL, {"id": range(72), **EXTREMES}, 72),
        (Split.HORIZONTAL, {"id": [0], **{name: [None] for name in awkward(6)}}, 6),
        (Split.HORIZONTAL, {"id": range(72), **awkward(72)}, 36),
    ],
    ids=["only-ids", "extremes", "one-empty-row", "alike"],
)
@pytest.mark.filterwarnings("error")
def test_no_gap_stays_empty_or_leaves_its_range(split, alice, rows, strategy):
    bob = {"id": range(rows), **awkward(rows)}
    named = tuple(awkward(6))  # or the blanks beside a single value would be taken to mean none
    fills, report = impute(alice, bob, split=split, strategy=strategy, columns=named)
    assert (report["cells_filled"], report["cells_unfilled"]) == (15 * rows // 6, 0)
    assert (fills[0, "one_value"], fills[1, "constant"]) == ("7", "123456789012345678")
    assert fills[2, "text"] in bob["text"]
    assert 1 <= int(fills[2, "whole"]) <= 100
    assert -2.5 <= float(fills[1, "float"]) <= 3
    assert "2024-02-27" <= fills[1, "day"] <= "2024-03-02"


def test_mode_with_hundreds_of_categories():
    bob = {"b": [row // 6 for row in range(1200)], "y": [f"c{row // 6}" for row in range(1200)]}
    bob["y"][900] = None
    assert impute({"a": [0] * 1200}, bob)[0] == {(900, "y"): "c150"}


def test_a_column_that_is_empty_at_bob_is_filled_from_alices_rows_alone():
    alice, bob, truth = parts(Split.HORIZONTAL, 600)
    rows = len(bob["y"])
    fills, _ = impute(
        alice, bob | {"y": [None] * rows, "kind": [None] * rows}, split=Split.HORIZONTAL
    )
    for name, most in (("y", 7), ("kind", 0.3)):
        assert error([fills[row, name] for row in range(0, rows, 5)], truth[name]) < most


@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
def test_a_draw_with_no_neighbour_and_no_model_comes_from_all_of_alices_rows(protocol):
    alice = {"x": [0.5, 1.5] * 200, "y": [10, 20] * 200}
    bob = {"x": [0.5, 0.5, 1.5, 1.5] * 4 + [99.5], "y": [None] * 17}
    fills, _ = impute(
        alice, bob, split=Split.HORIZONTAL, strategy=Strategy.SAMPLE, protocol=protocol
    )
    assert [fills[row, "y"] for row in range(4)] == ["10", "10", "20", "20"]
    assert fills[16, "y"] in ("10", "20")


def test_a_column_with_no_value_is_counted_and_left():
    fills, report = impute({"a": [1, 2]}, {"y": [None, None], "z": [3, None]})
    assert fills == {(1, "z"): "3"}
    assert (report["columns"]["y"]["strategy"], report["cells_unfilled"]) == (None, 2)


PLAN = """version = 1
split = "horizontal"

[column."a \\"b\\".é"]
rule = "forest"
strategy = "mean"
blend = 0.5
offset = -1e-07

[column."a \\"b\\".é".predictors]  # What Alice's trees may use, each with [centre, spread]
"x" = [50.0, 1e+20]
"sex" = "equal"

[column."z"]
rule = "radius"
strategy = "mode"

[column."z".radius]
"x" = 2.5
"""


def test_a_plan_reads_back_as_it_was_written():
    plan = parse_plan(PLAN)
    assert plan.rules['a "b".é'].predictors == {"x": (50, 1e20), "sex": "equal"}
    assert tomllib.loads(plan_text(plan)) == tomllib.loads(PLAN)
    assert parse_plan(plan_text(Plan({"a\x7f\nb": 1.0}))) == Plan({"a\x7f\nb": 1.0})


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("blend = 0.5", "blend = 2", "é.blend' is wrong: expected a number <= 1"),
        ("blend = 0.5", "blend = 0.5\nblent = 1", "unknown key 'column.a .*blent'"),
        ("forest", "nearest", "é.rule' must be one of .*forest"),
        ("[50.0, 1e+20]", "[50.0, 0]", "predictors.x.1.' is wrong: expected a number >= 1e-100"),
        ("[50.0, 1e+20]", "nan", "predictors.x' is wrong: expected a text or a list"),
        ('"equal"', '"equally"', "predictors.sex' is wrong: .*equal"),
        ("blend = 0.5", "blend = nan", "é.blend' is wrong"),
        ("blend = 0.5", "", "é.blend' is missing"),
        ('"sex"', "sex.at.birth", "predictors.sex' is wrong: .* a name with a dot needs quotes"),
        ('"mode"', "[]", "'column.z.strategy' must be one of"),
        ("version = 1", "version = 4", "version = 1"),
        ('split = "horizontal"', "", "'split' must be one of"),
    ],
)
def test_bad_plans(old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_plan(PLAN.replace(old, new))
