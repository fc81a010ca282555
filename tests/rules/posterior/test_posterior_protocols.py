"""Whole jobs give exactly the draws of the cleartext reference."""

import itertools

import msgspec
import numpy as np
import pytest
from support.helpers import ENGINES, bob_of, by_name, run_job, sizes, table_of, transcript

from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.errors import InputError, PeerError, RefusedError
from pdi.hooks import Checkpoint, PolicyHook
from pdi.rules.posterior import reference
from pdi.rules.posterior.horizontal import fitting

pytestmark = pytest.mark.usefixtures("reused_base_ots")

SPLITS = pytest.mark.parametrize("split", list(Split))


def people(rows, seed, first=0):
    random = np.random.default_rng(seed)
    health, age = random.standard_normal((2, rows))
    noisy = health + 0.5 * random.standard_normal((4, rows))
    return {
        "id": [f"p{number}" for number in range(first, first + rows)],
        "age": np.rint(50 + 10 * age).astype(int).tolist(),
        "score": (20 + 3 * noisy[0] + age).round(1).tolist(),
        "grade": np.array(["low", "mid", "high"])[np.digitize(noisy[1], [-0.5, 0.5])].tolist(),
        "lab": (7 + noisy[2]).round(2).tolist(),
        "ward": np.where(noisy[3] > 0, "east", "west").tolist(),
    }


def holed(columns, names, seed=0, share=0.25):
    random = np.random.default_rng(seed)
    gaps = {n: [None if random.random() < share else c for c in columns[n]] for n in names}
    return columns | gaps


def parties(split, seed=0):
    """Vertically Alice lacks Bob's first 30 records, and has hers in another order."""
    bob = people(240, seed)
    if split is Split.HORIZONTAL:
        return holed(people(600, seed + 100, 1000), ["lab"]), holed(bob, ["score", "grade"])
    alice = {name: bob[name][:29:-1] for name in ("id", "lab", "ward")}
    bob = {name: bob[name] for name in ("id", "age", "score", "grade")}
    return holed(alice, ["lab"], share=0.1), holed(bob, ["score", "grade"])


def expected(split, alice, bob, count, seed, **options):
    table = table_of(bob)
    draws = getattr(reference, split)(table_of(alice), table, seed, **options)
    return [
        {
            (row, name): str(value)
            for name, values in drawn.items()
            for row, value in zip(table.columns[name].gaps.tolist(), values, strict=True)
        }
        for drawn in itertools.islice(draws, count)
    ]


def drawn(alice, bob, **options):
    return [by_name(bob, fills) for fills in run_job(alice, bob, **options).draws]


class Counting(PolicyHook):
    def __init__(self, limit=10**9):
        self.cells, self.limit = 0, limit

    def charge(self, cells):
        self.cells += cells
        if self.cells > self.limit:
            raise RefusedError("too many cells")


@SPLITS
@pytest.mark.parametrize("minimum", [0, 8])
def test_a_job_gives_the_reference_draws(split, minimum):
    alice, bob = parties(split)
    found = drawn(alice, bob, split=split, draws=3, seed=7, min_neighbours=minimum)
    assert found == expected(split, alice, bob, 3, 7, min_neighbours=minimum)
    assert len(found[0]) == bob["score"].count(None) + bob["grade"].count(None)
    assert found[0] != found[1]


@SPLITS
@pytest.mark.parametrize("backend", ENGINES)
def test_hiding_the_query_changes_no_draw(split, backend):
    alice, bob = parties(split)
    found = drawn(alice, bob, split=split, draws=2, seed=1, hide_query=True, backend=backend)
    assert found == expected(split, alice, bob, 2, 1)


@SPLITS
@pytest.mark.own_base_ots
def test_only_a_seed_repeats_the_draws_and_it_repeats_no_secret(split):
    alice, bob = parties(split)
    options = {"split": split, "strategy": Strategy.SAMPLE}
    assert drawn(alice, bob, **options) != drawn(alice, bob, **options)
    first, second = (transcript(alice, bob, seed=3, **options)[0] for _ in range(2))
    for party in ("alice", "bob"):
        assert max(first[party], key=len) != max(second[party], key=len)


@SPLITS
@pytest.mark.own_base_ots
def test_more_draws_cost_alice_nothing_more(split):
    alice, bob = parties(split)
    hooks = Counting(), Counting()
    few, many = (
        run_job(alice, bob, hook=hook, split=split, draws=count).report
        for hook, count in zip(hooks, (2, 9), strict=True)
    )
    assert few["bytes"] == many["bytes"]
    assert hooks[0].cells == hooks[1].cells >= 100
    with pytest.raises(RefusedError):
        run_job(alice, bob, hook=Counting(50), split=split, draws=2)


@SPLITS
def test_a_hidden_query_looks_the_same_wherever_the_gaps_are(split):
    alice, bob = parties(split)
    whole = {name: people(240, 0)[name] for name in bob}
    first, second = (holed(whole, ["score"], seed, 0.04) for seed in (1, 2))
    options = {"split": split, "draws": 2, "hide_query": True}
    assert first != second
    assert sizes(transcript(alice, first, **options)[0]) == sizes(
        transcript(alice, second, **options)[0]
    )


@SPLITS
def test_a_saved_plan_gives_the_same_draws(split):
    alice, bob = parties(split)
    searched = run_job(alice, bob, split=split, draws=2, seed=5)
    plan = parse_plan(plan_text(searched.plan))
    assert "lab" in plan.rules["score"].predictors
    assert run_job(alice, bob, split=split, draws=2, seed=5, plan=plan).draws == searched.draws


def plan_of(**predictors):
    entries = [
        f'[column.{name}]\nrule = "posterior"\nstrategy = "sample"\npredictors = {own}\n'
        for name, own in predictors.items()
    ]
    return parse_plan('version = 2\nsplit = "vertical"\n' + "".join(entries))


@pytest.mark.parametrize(
    "planned", [{"score": ["lab"], "grade": ["ward"]}, {"score": [], "grade": ["lab"]}]
)
def test_each_column_uses_only_its_planned_predictors(planned):
    alice, bob = parties(Split.VERTICAL)
    found = drawn(alice, bob, draws=2, seed=0, plan=plan_of(**planned))
    assert found == expected(Split.VERTICAL, alice, bob, 2, 0, planned=planned)
    assert found != expected(Split.VERTICAL, alice, bob, 2, 0)


def test_a_bad_plan_is_refused():
    with pytest.raises(InputError, match="predictors' is wrong: expected a list"):
        plan_of(score=3)
    with pytest.raises(InputError, match="'absent', which she does not offer"):
        run_job(*parties(Split.VERTICAL), plan=plan_of(score=["absent"], grade=[]))


@SPLITS
def test_a_finished_checkpoint_asks_nothing(split):
    alice, bob = parties(split)
    checkpoint, options = Checkpoint(), {"split": split, "draws": 2}
    first = run_job(alice, bob, checkpoint=checkpoint, **options)
    again = bob_of(table_of(bob), Options(id_column="id", **options), checkpoint).settled()
    assert again.draws == first.draws


def test_columns_that_are_empty_at_bob_come_from_alices_model():
    alice, bob = parties(Split.HORIZONTAL)
    truth = bob
    bob = bob | {"lab": [None] * 240, "ward": [None] * 240}
    result = run_job(alice, bob, split=Split.HORIZONTAL, draws=8, seed=4)
    found = [by_name(bob, fills) for fills in result.draws]
    assert found == expected(Split.HORIZONTAL, alice, bob, 8, 4)
    lab = np.array([float(own[row, "lab"]) for own in found for row in range(240)])
    east = [own[row, "ward"] == "east" for own in found for row in range(240)]
    hers = sorted(filter(None, alice["lab"]))
    assert hers[2] < lab.min() < lab.max() < hers[-3]
    assert lab.std() == pytest.approx(np.std(hers), rel=0.1)
    assert np.corrcoef(lab, truth["lab"] * 8)[0, 1] > 0.5
    assert np.corrcoef(lab, east)[0, 1] > 0.5
    assert any("'lab' has no known values" in warning for warning in result.warnings)


def test_free_text_of_alices_is_never_drawn():
    alice, bob = parties(Split.HORIZONTAL)
    alice["note"], bob["note"] = [f"seen by nurse {n}" for n in range(600)], [None] * 240
    result = run_job(alice, bob, split=Split.HORIZONTAL, draws=2)
    assert not [name for _, name in by_name(bob, result.fills) if name == "note"]
    assert any("'note'" in warning for warning in result.warnings)


@pytest.mark.parametrize("factor", [2.2, 10])
def test_a_column_in_another_unit_is_noticed_and_not_used(factor):
    alice, bob = parties(Split.HORIZONTAL)
    alice["score"] = [round(factor * value, 1) for value in alice["score"]]
    result = run_job(alice, bob, split=Split.HORIZONTAL, draws=2, seed=0)
    scores = [float(t) for (_, name), t in by_name(bob, result.fills).items() if name == "score"]
    assert set(scores) <= set(bob["score"])
    assert any("'score'" in warning and "unit" in warning for warning in result.warnings)


@SPLITS
@pytest.mark.parametrize("rows", [2, 9, 30])
def test_tiny_tables_are_drawn_from_their_own_values(split, rows):
    whole = people(rows, 0)
    alice = people(rows, 1) if split is Split.HORIZONTAL else {"id": whole["id"], "x": whole["lab"]}
    bob = whole | {name: [None, *whole[name][1:]] for name in ("score", "grade")}
    for fills in drawn(alice, bob, split=split, draws=2, seed=0, min_neighbours=5):
        assert fills[0, "grade"] in whole["grade"]
        assert 5 < float(fills[0, "score"]) < 35


def test_one_outlier_of_bobs_does_not_disqualify_a_predictor():
    alice = {"x": [0.5, 1.5] * 200, "y": [10, 20] * 200}
    bob = {"x": [0.5, 0.5, 1.5, 1.5] * 4 + [99.5], "y": [None] * 17}
    fills = drawn(alice, bob, split=Split.HORIZONTAL, draws=2, seed=0)[0]
    assert [fills[row, "y"] for row in range(17)] == ["10", "10", "20", "20"] * 4 + ["20"]


def test_what_alice_sees_vertically_does_not_depend_on_bobs_values():
    alice, bob = parties(Split.VERTICAL)
    random = np.random.default_rng(0)
    labels = [grade and str(random.choice(list("abcdefghijkl"))) for grade in bob["grade"]]
    curved = [
        score and (age - 50) ** 2 for score, age in zip(bob["score"], bob["age"], strict=True)
    ]
    other = bob | {"grade": labels, "score": curved}
    first, second = (transcript(alice, own, draws=2, hide_query=True)[0] for own in (bob, other))
    assert sizes(first) == sizes(second)


@pytest.mark.parametrize(
    ("split", "helps"), [(Split.VERTICAL, True), (Split.VERTICAL, False), (Split.HORIZONTAL, False)]
)
def test_draws_with_nothing_to_go_on_are_reported_unless_alice_informs_them(split, helps):
    x, y, hers = np.random.default_rng(0).standard_normal((3, 600)).round(2)
    alice = {"x": hers.tolist(), "y": x.tolist()}
    if split is Split.VERTICAL:
        alice = {"z": (hers + helps * y).round(2).tolist()}
    result = run_job(alice, holed({"x": x.tolist(), "y": y.tolist()}, ["y"]), split=split, draws=2)
    assert result.report["columns"]["y"]["check"]["no_better"] is (None if helps else True)
    assert any("column taken at random" in warning for warning in result.warnings) != helps


@pytest.mark.parametrize("visits", [1, 3])
def test_the_report_says_how_far_alice_moved_the_draws(visits):
    random = np.random.default_rng(0)
    hidden, ids = random.standard_normal(600).round(2), [f"p{n}" for n in range(600)]
    y = (np.repeat(hidden, visits) + random.normal(0, 0.5, 600 * visits)).round(2)
    gaps = np.repeat(random.logistic(size=600) < hidden, visits)
    bob = {"id": np.repeat(ids, visits).tolist(), "y": np.where(gaps, None, y).tolist()}
    report = run_job(
        {"id": ids, "a": hidden.tolist()}, bob, draws=5, seed=0, min_neighbours=5
    ).report
    shift = report["columns"]["y"]["shift"]
    assert shift["size"] == pytest.approx(y[gaps].mean() - y[~gaps].mean(), abs=0.2)
    assert 0 < shift["standard_error"] < 0.15


@pytest.mark.parametrize(
    "damage",
    [
        lambda hers: hers["mean"].pop(),
        lambda hers: hers["columns"].update(other=hers["columns"].pop("lab")),
        lambda hers: hers["columns"]["grade"].update(kind="number"),
    ],
)
def test_a_model_whose_parts_do_not_fit_is_refused(damage, monkeypatch):
    def damaged(*arguments, fitted=fitting.fitted):
        damage(hers := msgspec.to_builtins(fitted(*arguments)))
        return hers

    monkeypatch.setattr(fitting, "fitted", damaged)
    with pytest.raises(PeerError, match="a model"):
        run_job(*parties(Split.HORIZONTAL), split=Split.HORIZONTAL, draws=2)
