"""Whole jobs under the `joint` rule: against the reference, resumed, hidden and refused."""

import numpy as np
import pytest
from support.helpers import bob_of, by_name, converse, run_job, sizes, table_of, transcript
from support.hooks import Keeper, Recorder
from support.populations import parts, population

from pdi.config.backends import Backend
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.errors import PeerError
from pdi.job import api
from pdi.models.relay import Relay
from pdi.models.targets import bob_targets
from pdi.net.channel import Channel
from pdi.protocols import regression
from pdi.protocols.answers import padded
from pdi.rules.joint import reference
from pdi.rules.joint.entry import JointRule

pytestmark = pytest.mark.usefixtures("reused_base_ots")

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
    texts = reference.filled(hers, his, targets, min_neighbours)
    return reference.searched(hers, targets), {
        (row, name): text
        for name in texts
        for row, text in zip(his.column(name).gaps.tolist(), map(str, texts[name]), strict=True)
    }


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (300, {}),
        (500, {"workers": 2, "min_neighbours": 5}),
        (90, {"min_neighbours": 5}),
        pytest.param(400, {"backend": Backend.SEMI2K}, marks=pytest.mark.mpspdz),
    ],
)
def test_the_protocol_finds_the_references_plan_and_answers(rows, options):
    alice, bob = overlapping(rows)
    result = run_job(alice, bob, **options)
    rules, fills = in_the_clear(alice, bob, options.get("min_neighbours", 0))
    assert result.plan.rules == rules
    assert by_name(bob, result.fills) == fills
    alone = by_name(bob, result.alone())
    changed = {cell for cell in fills if fills[cell] != alone[cell]}
    assert {name for _, name in changed} == {"y", "kind"}
    assert min(row for row, _ in changed) == 10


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
    assert repeated.cells - padded(len(fills)) == first.cells - padded(len(once))


def test_a_job_before_a_further_partner_leaves_the_references_estimates():
    alice, bob = overlapping(300)
    hers, his, hook, relays = table_of(alice), table_of(bob), Recorder(), (Relay(), Relay())
    options = Options(backend=Backend.EMBEDDED, id_column="id", relays=True)
    _, result = converse(
        lambda channel: api.serve(channel, hers, hook=hook),
        lambda channel: bob_of(his, options, relay=relays[0]).impute(channel),
    )
    targets = bob_targets(his, options, lambda *_: None, relays[1])
    texts = reference.filled(hers, his, targets, relay=relays[1])
    for name in ("y", "kind"):
        assert [by_name(bob, result.fills)[row, name] for row in range(0, 300, 5)] == [
            *map(str, texts[name])
        ]
        assert np.array_equal(*(relay.estimates[name] for relay in relays))
        changed = relays[0].estimates[name] != relays[0].models[name].estimates
        assert changed[10:].mean() > 0.99
        assert not changed[:10].any()
    assert hook.events[-1] == ("charge", padded(290) * (1 + 3))
    assert "that Bob has a further partner" in result.report["disclosed"]["alice"]


def test_a_job_that_was_cut_off_asks_only_for_the_rest_and_gives_the_same_answers(monkeypatch):
    monkeypatch.setattr(regression, "QUERIES_PER_STAGE", 50)
    alice, bob, _ = parts(Split.VERTICAL, 200)
    keeper, whole = Keeper(), Recorder()
    expected = run_job(alice, bob, save=keeper.save, hook=whole)
    vectors, gaps = (cells for kind, cells in whole.events if kind == "charge")
    filling, hook = next(saved for saved in keeper.saved if saved.settled), Recorder()
    assert (gaps, len(filling.settled)) == (40 + 3 * 40, 40)
    assert run_job(alice, bob, checkpoint=filling, hook=hook).fills == expected.fills
    assert hook.cells == vectors + padded(0) + 3 * padded(40)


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
    assert [warning for warning in result.warnings if "'c5', 'c6'" in warning]
    assert len(result.fills) == 7
    assert hook.cells == 60 // 4 + 5 * padded(1)


@pytest.mark.parametrize(
    "change",
    [
        {"outputs": {"y": 8}},
        {"outputs": {"y": 3}},
        {"outputs": {"b": 1}},
        {"trained": 10},
        {"trained": 1 << 30},
    ],
)
def test_alice_checks_the_columns_that_bob_announces(change):
    class Garbling(Channel):
        def send_json(self, value):
            super().send_json(
                value | change if isinstance(value, dict) and "trained" in value else value
            )

    alice, bob, _ = parts(Split.VERTICAL, 80, hidden=["y"])
    hook, plan = Recorder(), parse_plan(PLAN + "predictors = {a = 1}")
    with pytest.raises(PeerError):
        run_job(alice, bob, Garbling, hook, plan=plan)
    assert hook.cells == 0


@pytest.mark.own_base_ots
def test_the_dry_run_forecasts_the_traffic():
    alice, bob, _ = parts(Split.VERTICAL, 1500, hidden=["y"])
    plan = parse_plan(PLAN + "predictors = {a = 1, group = 1}")
    options = Options(backend=Backend.EMBEDDED, plan=plan)
    _, preview = converse(
        lambda channel: api.serve(channel, table_of(alice)),
        lambda channel: bob_of(table_of(bob), options).preview(channel),
    )
    sent = run_job(alice, bob, plan=plan).report["bytes"]
    assert preview["expected_bytes"] == pytest.approx(sent, rel=0.15)


def test_an_earlier_plan_keeps_only_the_names_of_its_predictors():
    plan = parse_plan(
        PLAN + 'predictors = {a = 1, b = 0.3, c = 0}\ncurves = ["b"]\npairs = [["a", "b"]]'
    )
    assert plan.rules == {"y": JointRule(Strategy.MEAN, ("a", "b"))}
    assert plan_text(plan).startswith("version = 3")
    assert parse_plan(plan_text(plan)) == plan


def test_a_nearest_entry_becomes_a_joint_entry_on_the_same_columns():
    former = PLAN.replace("joint", "nearest").replace("version = 2", "version = 1")
    former += "predictors = {a = 1, group = 0.61}\n"
    plan = parse_plan(former + "corrections = {close = 1.9}")
    assert plan.rules == {"y": JointRule(Strategy.MEAN, ("a", "group"))}
    assert parse_plan(former).rules["y"].predictors == ()
    assert parse_plan(former + "corrections = {}").rules["y"].predictors == ()


def test_alice_is_told_the_same_whatever_bobs_values_are():
    """Each of her columns marks one person, and at one Bob these people stand out. The other has
    too few values among the shared records to learn from, and all his gaps in those."""
    random, ids, views = np.random.default_rng(0), np.arange(200), []
    alice = {"id": ids[:100], **{f"a{n}": np.where(ids[:100] == n, "x", "o") for n in range(14)}}
    for marked, gaps in ((ids < 6, ids >= 110), (ids < 0, ids < 90)):
        y = np.where(gaps, None, (50 * marked + random.normal(size=200)).round(2))
        told = []

        class Listening(Channel):
            def send_json(self, value, told=told):
                told.append(value)
                super().send_json(value)

        result = run_job(alice, {"id": ids, "y": y}, Listening)
        about_the_rule = next(at for at, own in enumerate(told) if own == {"search": "joint"})
        views.append((sorted(map(str, told[about_the_rule:])), result.report["bytes"]))
    assert views[0] == views[1]
    assert "Alice was not used for 'y': it has a value in only 10 of" in "".join(result.warnings)


def test_too_few_shared_records_are_reported():
    alice, bob, _ = parts(Split.VERTICAL, 50, hidden=["y"])
    result = run_job(alice, bob)
    assert result.fills == result.alone()
    assert "Alice was not used: 50 shared records cannot train" in "".join(result.warnings)


@pytest.mark.parametrize("further", [{}, {"ward": np.arange(400) % 19, "a": np.arange(400) % 7}])
def test_the_protocol_gives_each_of_many_labels_its_effect(further):
    random = np.random.default_rng(0)
    region, effects = np.arange(400) % 40, random.normal(size=40)
    alice = {"region": np.char.add("r", region.astype(str)), **further}
    alice |= {"ward": np.char.add("w", further["ward"].astype(str))} if further else {}
    y = (effects[region] + 0.1 * random.normal(size=400)).round(3)
    alice["id"], bob = range(400), {"id": range(400), "y": np.where(np.arange(400) % 9, y, None)}
    fills = by_name(bob, run_job(alice, bob).fills)
    assert fills == in_the_clear(alice, bob, 0)[1]
    assert np.std([float(text) - effects[row % 40] for (row, _), text in fills.items()]) < 0.06


def test_the_protocol_finds_each_of_many_labels_of_a_target():
    town = np.arange(400) % 40
    alice = {"id": range(400), "code": np.char.add("c", town.astype(str))}
    towns = np.char.add("t", (town * 7 % 40).astype(str))
    bob = {"id": range(400), "town": np.where(np.arange(400) % 9, towns, None)}
    result = run_job(alice, bob)
    assert by_name(bob, result.fills) == {(row, "town"): towns[row] for row in range(0, 400, 9)}
    assert "commonest labels" not in "".join(result.warnings)
