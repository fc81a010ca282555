"""The handshake, Alice's hook, Bob's checkpoints and the dry run."""

import pytest
from support.helpers import bob_of, converse, run_job, table_of
from support.hooks import Keeper, Recorder
from support.populations import parts

from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan
from pdi.config.policy import Policy
from pdi.crypto.session import BOB, Session
from pdi.errors import PeerError, RefusedError
from pdi.hooks import Checkpoint
from pdi.job import api
from pdi.job.alice import attend
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols import handshake
from pdi.rules.radius.horizontal import paper
from pdi.rules.radius.vertical import neighbours, radius_join

pytestmark = pytest.mark.usefixtures("reused_base_ots")

every_split = pytest.mark.parametrize("split", list(Split))
TABLE = {"a": [1, 1, 1], "y": [None, 2, 4]}


FILL = {"fill": "radius"}


@pytest.mark.parametrize(
    ("served", "asked", "complaint"),
    [
        ({"split": Split.HORIZONTAL}, {}, "Bob asks for vertical, and Alice serves horizontal"),
        ({"plan": Plan({"a": 2.0})}, {}, "plans differ: .* Bob brings another"),
        ({"backend": Backend.YAO}, {}, "Bob offers embedded, and Alice serves yao"),
        ({"min_neighbours": 3}, {"min_neighbours": 4}, "minimum .* which is 3"),
        ({"min_neighbours": 3}, {"access": Access.PLAIN}, "requires 3 neighbours"),
    ],
)
def test_a_mismatch_is_named_at_both_ends(served, asked, complaint):
    def bob(channel):
        options = Options(radii={"a": 1.0}, backend=Backend.EMBEDDED, **asked)
        with pytest.raises((PeerError, RefusedError), match=complaint):
            bob_of(table_of(TABLE), options).impute(channel)
        heard.append(True)

    heard, limits = [], {"exact": True, "allow_plain": True} | served
    split = limits.pop("split", Split.VERTICAL)
    guard = Guard(Service(Policy(**limits), table_of(TABLE), split))
    with pytest.raises(RefusedError, match=complaint):
        converse(lambda channel: attend(channel, guard), bob)
    assert heard


def test_another_version_is_named():
    with pytest.raises(RefusedError, match="Bob speaks version 6, and Alice 8"):
        converse(lambda c: api.serve(c, table_of(TABLE)), lambda c: c.send_json({"version": 6}))


@pytest.mark.parametrize(
    ("split", "messages"),
    [
        (Split.VERTICAL, [3]),
        (Split.VERTICAL, [FILL, {"column": None, "strategy": "mean", "size": 9}]),
        (Split.VERTICAL, [FILL, {"column": None, "strategy": "mode", "size": 2}, 10**12]),
        (Split.HORIZONTAL, [["number"]]),
        (
            Split.HORIZONTAL,
            [["number"] * 2, FILL, {"column": "y", "strategy": "mean", "gaps": 10**9}],
        ),
        (
            Split.HORIZONTAL,
            [["number"] * 2, FILL, {"column": "y", "strategy": "mean", "gaps": 1}, [10**9]],
        ),
        (
            Split.HORIZONTAL,
            [
                ["number"] * 2,
                FILL,
                {"column": "y", "strategy": "mean", "gaps": 1},
                [0],
                [1],
                {"firsts": [0], "lengths": [1 << 25], "draws": 1},
            ],
        ),
    ],
)
def test_an_impossible_step_is_refused_before_anything_is_sized_by_it(split, messages):
    def bob(channel):
        options = Options(split=split, radii={"a": 1.0}, backend=Backend.EMBEDDED)
        handshake.bob(
            channel,
            table_of(TABLE),
            options,
            ["a", "y"],
            frozenset(Strategy),
            targets=["y"],
            dry_run=False,
        )
        Session(channel, BOB)
        for message in messages:
            channel.send_json(message)
        while True:
            channel.receive_json()

    def alice(channel):
        with pytest.raises(PeerError, match="that this version cannot read"):
            api.serve(channel, table_of(TABLE), split)

    with pytest.raises(PeerError, match="closed the connection"):
        converse(alice, bob)


def test_a_job_that_only_plans_cannot_fill():
    def bob(channel):
        options = Options(radii={"a": 1.0}, backend=Backend.EMBEDDED, draws=0)
        handshake.bob(channel, table_of(TABLE), options, ["a"], frozenset(Strategy), dry_run=False)
        Session(channel, BOB)
        channel.send_json(FILL)

    with pytest.raises(PeerError, match="a step of the job that this version cannot read"):
        converse(lambda channel: api.serve(channel, table_of(TABLE)), bob)


@every_split
def test_the_hook_is_charged_for_the_search_too_and_told_what_the_report_lists(split):
    alice, bob, _ = parts(split, 120 if split is Split.VERTICAL else 400)
    hook = Recorder()
    report = run_job(alice, bob, hook=hook, split=split, columns=("y",)).report
    assert hook.cells == (11 if split is Split.VERTICAL else 41) + report["cells_filled"]
    for party, facts in report["disclosed"].items():
        assert [fact for learner, fact in hook.events if learner == party] == facts


@every_split
def test_a_resumed_job_asks_only_for_the_rest(monkeypatch, split):
    monkeypatch.setattr(neighbours, "FIELDS_PER_BATCH", dict.fromkeys(Protocol, 240))
    monkeypatch.setattr(paper, "TAGS_PER_BATCH", 250)
    for module in (radius_join, paper):
        monkeypatch.setattr(module, "BATCHES_PER_STAGE", 1)
    measured = [row + 0.5 for row in range(30)]  # whole numbers would look like a key
    alice = {"a": measured, "y": list(range(30))}
    bob = {"a": measured, "y": [None if row % 3 == 0 else row for row in range(30)]}
    protocol = Protocol.BATCH if split is Split.VERTICAL else Protocol.PAPER
    options, keeper, hook = (
        {"split": split, "radii": {"a": 4}, "protocol": protocol},
        Keeper(),
        Recorder(),
    )
    whole = run_job(alice, bob, save=keeper.save, **options)
    first = keeper.saved[0]
    assert 0 < (done := len(first.settled)) < 10
    assert run_job(alice, bob, hook=hook, checkpoint=first, **options).fills == whole.fills
    assert hook.cells == 10 - done


def test_a_resumed_job_keeps_its_searched_plan():
    alice, bob, _ = parts(Split.HORIZONTAL, 400)
    options, keeper = {"split": Split.HORIZONTAL, "columns": ("y",)}, Keeper()
    whole = run_job(alice, bob, save=keeper.save, **options)
    resumed = run_job(alice, bob, checkpoint=Checkpoint(keeper.saved[0].plan), **options)
    assert resumed.fills == whole.fills
    assert "search" not in resumed.report["phases"]


@every_split
@pytest.mark.parametrize("rule", [{}, {"radii": {"a": 1, "b": 1}}], ids=["searched", "radius"])
@pytest.mark.own_base_ots
def test_a_dry_run_computes_nothing_and_is_roughly_right(split, rule):
    alice, bob, _ = parts(split, 600)
    job, hook = {"split": split, "columns": ("y",), "backend": Backend.EMBEDDED, **rule}, Recorder()
    _, (preview, spent) = converse(
        lambda channel: api.serve(channel, table_of(alice), split, hook),
        lambda channel: (bob_of(table_of(bob), Options(**job)).preview(channel), channel.bytes),
    )
    report = run_job(alice, bob, **job).report
    assert (hook.cells, preview["cells"]) == (0, report["cells_filled"] + report["cells_unfilled"])
    assert spent < 1000
    assert preview["disclosed"] == report["disclosed"]
    assert 0.6 < preview["expected_bytes"] / report["bytes"] < 1.7
