"""Whole jobs under the `joint` rule: against the reference, resumed, hidden and refused."""

import numpy as np
import pytest
from support.helpers import by_name, converse, run_job, sizes, table_of, transcript
from support.hooks import Keeper, Recorder
from support.populations import parts, population

from pdi.config.backends import Backend
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.errors import InputError, PeerError
from pdi.job import api
from pdi.models.relay import Relay
from pdi.models.targets import bob_targets
from pdi.net.channel import Channel
from pdi.protocols import regression
from pdi.rules.joint import design, reference, search
from pdi.rules.joint.entry import JointRule

PLAN = 'version = 2\nsplit = "vertical"\n[column.y]\nrule = "joint"\nstrategy = "mean"\n'


def overlapping(rows):
    """Alice lacks Bob's first ten records, has hers in another order, and has gaps too."""
    alice, bob, _ = parts(Split.VERTICAL, rows)
    alice["a"] = [None if row % 11 == 3 else cell for row, cell in enumerate(alice["a"])]
    alice["id"] = [*range(rows, rows + 10), *range(10, rows)]
    return {name: cells[::-1] for name, cells in alice.items()}, {"id": range(rows), **bob}


def in_the_clear(alice, bob, min_neighbours):
    hers, his = table_of(alice), table_of(bob)
    targets = bob_targets(his, Options(), lambda *_: None)
    rules = reference.searched(hers, his, targets, min_neighbours)
    texts = reference.filled(hers, his, targets, rules, min_neighbours)
    return rules, {
        (row, name): text
        for name in texts
        for row, text in zip(his.column(name).gaps.tolist(), texts[name], strict=True)
    }


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (1100, {}),
        (700, {"hide_query": True, "workers": 2, "min_neighbours": 5}),
        (90, {"min_neighbours": 5}),
        pytest.param(400, {"backend": Backend.SEMI2K}, marks=pytest.mark.mpspdz),
    ],
)
def test_the_protocol_finds_the_references_plan_and_answers(monkeypatch, rows, options):
    monkeypatch.setattr(design, "LARGE_TABLE", 1000)
    alice, bob = overlapping(rows)
    result = run_job(alice, bob, **options)
    rules, fills = in_the_clear(alice, bob, options.get("min_neighbours", 0))
    assert result.plan.rules == rules
    assert by_name(bob, result.fills) == fills
    alone = by_name(bob, result.alone())
    changed = {cell for cell in fills if fills[cell] != alone[cell]}
    assert {name for _, name in changed} == {"y", "kind"}
    assert min(row for row, _ in changed) == 10


def test_the_protocol_finds_the_references_details_and_resumes_its_second_pass(monkeypatch):
    monkeypatch.setattr(design, "LARGE_TABLE", 500)
    monkeypatch.setattr(design, "_LADDER", [design.Design(600, 24, 6, 1, 3)])
    monkeypatch.setattr(regression, "QUERIES_PER_STAGE", 250)
    random = np.random.default_rng(0)
    a, gaps = random.normal(size=(5, 600)).round(2), random.random((2, 600)) < 0.3
    x = a[0] * a[1] + np.sin(4 * a[2]) + 0.3 * random.normal(size=600)
    columns = np.where(gaps, None, np.round([x, x + 0.3 * random.normal(size=600)], 3))
    alice = {"id": range(600), **{f"a{n}": own for n, own in enumerate(a)}}
    bob, keeper = {"id": range(600), "x": [*columns[0]], "y": [*columns[1]]}, Keeper()
    result = run_job(alice, bob, watcher=keeper)
    rules, fills = in_the_clear(alice, bob, 0)
    assert (rules["x"].curves, rules["x"].pairs) == (("a2",), (("a0", "a1"),))
    assert result.plan.rules == rules
    assert by_name(bob, result.fills) == fills

    halfway = next(saved for saved in keeper.saved if saved.settled)
    assert 0 < len(halfway.settled) < 250  # the others wait for their record's second gap
    assert run_job(alice, bob, checkpoint=halfway).fills == result.fills

    keeper = Keeper()
    hidden = run_job(alice, bob, watcher=keeper, plan=result.plan, hide_query=True)
    assert hidden.fills == result.fills
    assert {len(saved.settled) for saved in keeper.saved} == {0, gaps.sum()}


def test_further_rows_for_an_id_are_filled_and_open_no_more_sums():
    random = np.random.default_rng(0)
    alice, ids = {"id": range(80), "a": random.normal(size=80).round(2)}, np.arange(480) % 80
    truth = (10 * alice["a"][ids] + random.normal(size=480)).round(2)
    bob = {"id": ids, "y": [None if row % 7 == 0 else y for row, y in enumerate(truth)]}
    first, repeated = Recorder(min_neighbours=5), Recorder(min_neighbours=5)
    once = run_job(alice, {name: cells[:80] for name, cells in bob.items()}, hook=first).fills
    fills = by_name(bob, run_job(alice, bob, hook=repeated).fills)
    assert fills == in_the_clear(alice, bob, 5)[1]
    assert np.std([float(text) - truth[row] for (row, _), text in fills.items()]) < 3
    assert repeated.cells - len(fills) == first.cells - len(once)


def test_a_job_before_a_further_partner_leaves_the_references_estimates():
    alice, bob = overlapping(300)
    hers, his, hook, relays = table_of(alice), table_of(bob), Recorder(), (Relay(), Relay())
    options = Options(backend=Backend.EMBEDDED, id_column="id", relays=True)
    _, result = converse(
        lambda channel: api.serve(channel, hers, hook=hook),
        lambda channel: api.impute(channel, his, options, relay=relays[0]),
    )
    targets = bob_targets(his, options, lambda *_: None, relays[1])
    texts = reference.filled(hers, his, targets, result.plan.rules, relay=relays[1])
    for name in ("y", "kind"):
        assert [by_name(bob, result.fills)[row, name] for row in range(0, 300, 5)] == texts[name]
        assert np.array_equal(*(relay.estimates[name] for relay in relays))
        changed = relays[0].estimates[name] != relays[0].models[name].estimates
        assert changed[10:].mean() > 0.99
        assert not changed[:10].any()
    assert hook.events[-1] == ("charge", 290 * 3)
    assert "that Bob has a further partner" in result.report["disclosed"]["alice"]


def test_a_job_that_was_cut_off_repeats_no_step_and_gives_the_same_answers(monkeypatch):
    monkeypatch.setattr(search, "MAX_GROUP", 1)
    monkeypatch.setattr(regression, "QUERIES_PER_STAGE", 50)
    alice, bob, _ = parts(Split.VERTICAL, 200)
    keeper, whole = Keeper(), Recorder()
    expected = run_job(alice, bob, watcher=keeper, hook=whole)
    first, second, *fits, gaps = (cells for kind, cells in whole.events if kind == "charge")
    assert (first, second, len(fits), gaps) == (4, 5, 2, 80)
    searching = keeper.saved[0]
    filling = next(saved for saved in keeper.saved if saved.settled)
    assert (list(parse_plan(searching.plan).rules), len(filling.settled)) == (["y"], 50)
    for checkpoint, cells in ((searching, second + sum(fits) + gaps), (filling, fits[1] + 30)):
        hook = Recorder()
        assert run_job(alice, bob, checkpoint=checkpoint, hook=hook).fills == expected.fills
        assert hook.cells == cells


def test_with_hidden_queries_no_size_depends_on_the_data():
    plan = parse_plan(PLAN + "predictors = {a = 1, group = 0.5}")
    views = []
    for seed, gaps in ((1, {3}), (2, {0, 1, 50, 51, 52, 119})):
        whole, hook = population(120, seed), Recorder()
        alice = {"a": whole["a"] if seed == 1 else [0, 1] * 60, "group": whole["group"]}
        bob = {"b": whole["b"], "y": [None if r in gaps else y for r, y in enumerate(whole["y"])]}
        sent, _ = transcript(alice, bob, plan=plan, hide_query=True, hook=hook)
        views.append((sizes(sent), hook.events))
    assert views[0] == views[1]


def test_columns_beyond_what_the_records_allow_are_left_to_bob_with_a_warning():
    random = np.random.default_rng(0)
    trait = random.normal(size=60)
    bob = {f"c{n}": [None, *(trait + random.normal(size=60)).round(3)[1:]] for n in range(7)}
    hook = Recorder()
    result = run_job({"a": trait.round(2)}, bob, hook=hook)
    assert [bool(rule.predictors) for rule in result.plan.rules.values()] == [True] * 5 + [
        False
    ] * 2
    assert [warning for warning in result.warnings if "'c5', 'c6'" in warning]
    assert len(result.fills) == 7
    assert hook.cells == 5 + 60 // 4 + 5


@pytest.mark.parametrize(
    "change",
    [
        {"outputs": [8]},
        {"outputs": [2]},
        {"outputs": [1, 1]},
        {"columns": ["b"]},
        {"wanted": [1]},
    ],
)
def test_alice_checks_the_columns_that_bob_announces(change):
    class Garbling(Channel):
        def send_json(self, value):
            super().send_json(
                value | change if isinstance(value, dict) and "wanted" in value else value
            )

    alice, bob, _ = parts(Split.VERTICAL, 80, hidden=["y"])
    hook, plan = Recorder(), parse_plan(PLAN + "predictors = {a = 1}")
    with pytest.raises(PeerError):
        run_job(alice, bob, Garbling, hook, plan=plan)
    assert hook.cells == 0


def test_the_dry_run_forecasts_the_traffic():
    alice, bob, _ = parts(Split.VERTICAL, 1500, hidden=["y"])
    plan = parse_plan(PLAN + "predictors = {a = 1, group = 1}")
    options = Options(backend=Backend.EMBEDDED, plan=plan)
    _, preview = converse(
        lambda channel: api.serve(channel, table_of(alice)),
        lambda channel: api.preview(channel, table_of(bob), options),
    )
    sent = run_job(alice, bob, plan=plan).report["bytes"]
    assert preview["expected_bytes"] == pytest.approx(sent, rel=0.15)


def test_a_plans_curves_and_pairs_are_written_and_read_back():
    plan = parse_plan(PLAN + 'predictors = {a = 1, b = 1}\ncurves = ["b"]\npairs = [["a", "b"]]')
    assert plan.rules["y"] == JointRule(Strategy.MEAN, {"a": 1, "b": 1}, ("b",), (("a", "b"),))
    assert parse_plan(plan_text(plan)) == plan


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('curves = ["c"]', "'column.y.curves' names 'c', which is not among the predictors"),
        ('curves = "a"', "'column.y.curves' is wrong: expected a list, got a text"),
        ('curves = ["a", "a", "a", "a", "a"]', "curves' is wrong: expected a list of length <= 4"),
        ('pairs = [["a", "c"]]', "names 'c', which is not among the predictors"),
        ('pairs = ["a", "b"]', "pairs.0.' is wrong: expected a list"),
        ('pairs = [["a", 1]]', "pairs.0..1.' is wrong: expected a text"),
        ("pairs = 1", "'column.y.pairs' is wrong: expected a list"),
    ],
)
def test_a_plan_with_bad_curves_or_pairs_is_refused(line, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_plan(PLAN + "predictors = {a = 1, b = 1}\n" + line)


def test_a_nearest_entry_becomes_a_joint_entry_on_the_same_columns():
    former = PLAN.replace("joint", "nearest").replace("version = 2", "version = 1")
    former += "predictors = {a = 1, group = 0.61}\n"
    plan = parse_plan(former + "corrections = {close = 1.9}")
    assert plan.rules == {"y": JointRule(Strategy.MEAN, {"a": 1, "group": 0.61})}
    assert plan_text(plan).startswith("version = 2")
    assert parse_plan(plan_text(plan)) == plan
    assert parse_plan(former).rules["y"].predictors == {}
    with pytest.raises(InputError, match=r"unknown key 'column.y.corrections.far'"):
        parse_plan(former + "corrections = {far = 1}")
    with pytest.raises(InputError, match=r"unknown key 'column.y.corrections'"):
        parse_plan(PLAN + "corrections = {close = 1}")
