"""The `forest` rule: its protocol against its reference, and what its trees may show."""

from unittest import mock

import numpy as np
import pytest
from support.helpers import by_name, run_job, table_of
from support.hooks import Keeper, Recorder
from support.populations import parts

from pdi.config.backends import Backend
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.config.plan import parse_plan
from pdi.config.radii import EQUAL
from pdi.hooks import Checkpoint
from pdi.horizontal.blending import Blend
from pdi.models import groups
from pdi.models.targets import bob_targets
from pdi.rules.forest import evaluation, model, protocol
from pdi.rules.forest.entry import ForestRule
from pdi.rules.forest.reference import horizontal
from pdi.tables.table import Kind

pytestmark = pytest.mark.usefixtures("reused_base_ots")

HORIZONTAL = Split.HORIZONTAL


def with_holes(table, step, names=("a", "group")):
    holed = {
        name: [None if (row + shift) % step == 0 else cell for row, cell in enumerate(table[name])]
        for shift, name in enumerate(names)
    }
    return table | holed


def in_the_clear(alice, bob, name, minimum=0):
    table = table_of(bob)
    (target,) = bob_targets(table, Options(split=HORIZONTAL, columns=(name,)), lambda *_: None)
    rule, texts = horizontal(table_of(alice), table, target, minimum)
    return rule, *map(target.column.written, (texts, target.model.alone(target.column.gaps)))


@pytest.mark.parametrize(
    ("options", "rows_per_stage"),
    [
        ({}, 33),
        ({"hide_query": True, "min_neighbours": 5, "workers": 2}, 1 << 16),
        pytest.param({"backend": Backend.SEMI2K}, 1 << 16, marks=pytest.mark.mpspdz),
    ],
    ids=["stages across columns", "hidden", "semi2k"],
)
def test_the_protocol_finds_the_references_plan_and_answers(monkeypatch, options, rows_per_stage):
    monkeypatch.setattr(evaluation, "ROWS_PER_STAGE", rows_per_stage)
    alice, bob, _ = parts(HORIZONTAL, 800)
    bob = {name: cells[:45] for name, cells in bob.items()}  # so few that he needs her
    alice, bob = with_holes(alice, 7), with_holes(bob, 9)
    result = run_job(alice, bob, split=HORIZONTAL, columns=("y", "kind"), **options)
    fills = by_name(bob, result.fills)
    for name in ("y", "kind"):
        rule, texts, alone = in_the_clear(alice, bob, name, options.get("min_neighbours", 0))
        assert result.plan.rules[name] == rule
        assert [fills[row, name] for row in range(0, len(bob["y"]), 5)] == texts != alone


def share_of(hers, target):
    blend = Blend(target.column, target.model, Kind.NUMBER, 3)
    rule = ForestRule(target.strategy, {}, 0.5)
    return protocol.tried(rule, blend, np.arange(500), hers[None, :, None]).blend


@pytest.mark.parametrize(("her_error", "least", "most"), [(0.1, 0, 0.2), (0.01, 0.8, 1)])
def test_one_row_that_bob_gets_very_wrong_does_not_set_her_share(her_error, least, most):
    random = np.random.default_rng(0)
    y = random.normal(size=500).round(3)
    table = table_of({"x": np.arange(501) % 7, "y": [*y, None]})
    (target,) = bob_targets(table, Options(split=HORIZONTAL), lambda *_: None)
    target.model.estimates = target.model.truth + random.normal(0, 0.03, (501, 1))
    target.model.estimates[0] += 3
    assert least <= share_of(y + random.normal(0, her_error, 500), target) <= most


def test_a_few_large_values_that_she_misses_still_count_against_her():
    y = np.random.default_rng(0).normal(size=500).round(3)
    y[:2] = 200
    table = table_of({"x": np.arange(501) % 7, "y": [*y, None]})
    (target,) = bob_targets(table, Options(split=HORIZONTAL), lambda *_: None)
    target.model.estimates = target.model.truth / 2
    assert share_of(np.where(y < 200, y, 0), target) == 0


def test_alice_grows_the_trees_of_the_trial_only_once(monkeypatch):
    grow = mock.create_autospec(model.AliceForest.__init__, side_effect=model.AliceForest.__init__)
    monkeypatch.setattr(model.AliceForest, "__init__", grow)
    alice, bob, _ = parts(HORIZONTAL, 800, hidden=("y",))
    assert run_job(alice, bob, split=HORIZONTAL).plan.rules["y"].blend > 0
    assert grow.call_count == 1


def test_a_search_that_was_cut_off_is_not_charged_again(monkeypatch):
    monkeypatch.setattr(protocol, "COLUMNS_PER_GROUP", 1)
    alice, bob, _ = parts(HORIZONTAL, 400)
    keeper, first, second = Keeper(), Recorder(), Recorder()
    whole = run_job(alice, bob, split=HORIZONTAL, save=keeper.save, hook=first)
    plan = keeper.saved[0].plan
    assert list(parse_plan(plan).rules) == ["y"]
    resumed = run_job(alice, bob, split=HORIZONTAL, checkpoint=Checkpoint(plan), hook=second)
    assert (resumed.plan, resumed.fills) == (whole.plan, whole.fills)
    assert first.cells - second.cells == 41  # the 40 trial rows of y, and its questions


@pytest.mark.parametrize(("minimum", "asked"), [(0, True), (5, False)])
def test_no_question_singles_out_fewer_rows_than_the_minimum(minimum, asked):
    rare = np.arange(200) < 2
    table = table_of(
        {
            "x": np.where(rare, 30.5, np.linspace(-1, 1, 200)).round(2),
            "town": np.where(rare, "Ulm", "Bonn"),
            "y": np.where(rare, 900, np.arange(200) % 3),
        }
    )
    bins = [model.numeric_bins(table.columns["x"], (0, 1)), table.columns["town"].codes]
    rows = model.BinnedRows.of(table, {"x": (0, 1), "town": EQUAL}, bins)
    trees = model.AliceForest(rows, table.columns["y"], [], minimum)
    answers = rows.leaves(trees.questions)[..., None] >> np.arange(6) & 1
    fewer = np.minimum(answers.sum(axis=1), 200 - answers.sum(axis=1))
    assert (trees.questions != model.NO_QUESTION).any()
    assert (fewer[trees.questions != model.NO_QUESTION] < 5).any() == asked


def test_a_missing_predictor_is_completed_from_the_others():
    x = np.random.default_rng(0).normal(size=300).round(2)
    table = table_of({"x": x, "twin": [None, None, *x[2:]]})
    scales = dict.fromkeys(table.columns, (0, 1))
    bins = [model.numeric_bins(column, (0, 1)) for column in table.columns.values()]
    hidden = np.zeros(50, int)  # each row is to lack what the first does
    completed = model.BinnedRows.of(table, scales, bins).completed(np.arange(50), hidden).bins
    assert np.abs(completed[0].astype(int) - completed[1]).max() <= 1 < np.ptp(completed[0])


def test_nothing_that_few_of_bobs_subjects_have_is_offered_to_alice():
    """One patient, with six visits, has a rare diagnosis and the only dose that is not zero."""
    patient = np.repeat(np.arange(30), 6)
    diagnosis = np.where(patient == 0, "rare", np.where(patient % 2, "flu", "cold"))
    table = table_of({"id": patient, "diagnosis": diagnosis, "dose": 7300 * (patient == 0)})
    subjects = groups.subjects(table)
    assert sorted(model.common_keys(table.columns["diagnosis"], subjects, 0)) == ["cold", "flu"]
    assert model.common_keys(table.columns["diagnosis"], subjects, 15) == ["flu"]
    assert model.scale_of(table.columns["dose"], subjects, 0) == (0, 1)


def test_a_long_table_of_tests_gets_fills_typical_of_each_from_alice():
    random, usual = np.random.default_rng(0), np.array([0.9, 5.8, 75, 125, 250_000])
    test = np.arange(1050) % 5
    values = (usual[test] * np.exp(random.normal(0, 0.1, 1050))).round(2)
    columns = {"test": np.array(list("abcde"))[test], "y": values}
    alice, bob = ({n: own[rows] for n, own in columns.items()} for rows in np.s_[50:, :50])
    for known in (0, 25):
        bob["y"] = [*values[:known], *[None] * (50 - known)]
        fills = by_name(bob, run_job(alice, bob, split=HORIZONTAL).fills)
        found = [float(fills[row, "y"]) for row in range(known, 50)]
        assert found == pytest.approx(usual[test[known:50]], rel=0.1)


def test_sites_that_differ_by_the_luck_of_a_few_subjects_are_comparable():
    """Each has 10 patients of 30 visits. A tenth of the rows at each are of a label of its own."""
    patient, x = np.repeat(np.arange(10), 30), np.random.default_rng(0).normal(size=300).round(2)
    alice, bob = (
        {"id": patient, "blood": np.where(patient, "O", rare), "y": [None, *x[1:]]}
        for rare in ("AB", "B")
    )
    assert "labels differ" not in "".join(run_job(alice, bob, split=HORIZONTAL).warnings)
    alice["id"] = bob["id"] = range(300)
    assert "labels differ" in "".join(run_job(alice, bob, split=HORIZONTAL).warnings)


def test_a_predictor_of_another_kind_at_alice_is_set_aside():
    alice, bob, _ = parts(HORIZONTAL, 200, hidden=["y"])
    alice["b"] = ["high" if float(cell) > 0 else "low" for cell in alice["b"]]
    result = run_job(alice, bob, split=HORIZONTAL)
    assert "but text at the other party, so hers is not used" in "".join(result.warnings)
    assert "b" not in result.plan.rules["y"].predictors
    assert "a" in result.plan.rules["y"].predictors
