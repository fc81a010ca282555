"""`--hide-query` and `--min-neighbours`."""

import numpy as np
import pytest
from support.helpers import ENGINES, assert_matches_reference, impute, run_job, sizes, transcript
from support.hooks import Recorder
from support.populations import parts

from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import parse_plan
from pdi.errors import InputError
from pdi.protocols import aggregate
from pdi.protocols.party import Party
from pdi.rules.forest import model as forest
from pdi.rules.forest import protocol as forest_protocol

every_split = pytest.mark.parametrize("split", list(Split))
RADII = {"a": 2, "b": 2}


def tables(split, gaps):
    """`gaps` maps each of Bob's columns to its empty rows."""
    random = np.random.default_rng(0)
    alice = {"id": list(range(3, 43)), "a": random.integers(0, 6, 40).tolist()}
    bob = {"id": list(range(40)), **{name: random.integers(0, 4, 40).tolist() for name in "by"}}
    if split is Split.HORIZONTAL:
        alice |= {name: random.integers(0, 4, 40).tolist() for name in "by"}
        bob["a"] = random.integers(0, 6, 40).tolist()
    for name, rows in gaps.items():
        bob[name] = [None if row in rows else cell for row, cell in enumerate(bob[name])]
    return alice, bob


@every_split
@pytest.mark.parametrize("strategy", list(Strategy))
@pytest.mark.usefixtures("reused_base_ots")
def test_hidden_queries_give_the_references_answers(split, strategy):
    alice, bob = tables(split, {"y": (0, 5, 39), "b": (5, 6)})
    fills, _ = assert_matches_reference(
        alice, bob, radii=RADII, strategy=strategy, split=split, hide_query=True
    )
    assert len(fills) == 5


@pytest.mark.mpspdz
@every_split
def test_hidden_queries_give_the_references_answers_on_semi2k(split):
    alice, bob = tables(split, {"y": (0, 5, 39)})
    options = {
        "split": split,
        "hide_query": True,
        "backend": ENGINES[1].values[0],
        "min_neighbours": 2,
    }
    assert len(assert_matches_reference(alice, bob, radii=RADII, **options)[0]) == 3


@every_split
def test_hiding_changes_no_answer_of_a_searched_plan(split):
    alice, bob, _ = parts(split, 120 if split is Split.VERTICAL else 400)
    columns = ("b", "y", "kind")
    openly, hidden = (
        run_job(alice, bob, split=split, columns=columns, hide_query=hide) for hide in (False, True)
    )
    assert hidden.fills == openly.fills != openly.alone()


def alices_view(alice, bob, **options):
    hook = Recorder()
    sent, _ = transcript(alice, bob, hook=hook, **options)
    readable = [
        message for message in sent["bob"] if message[:2] in (b'{"', b'"v') and message.isascii()
    ]
    return sizes(sent), readable, hook.events


@pytest.mark.parametrize(
    ("split", "protocol", "other_gaps"),
    [
        (Split.VERTICAL, Protocol.BATCH, {"y": (0, 1, 7, 8, 9, 20, 21)}),
        (Split.HORIZONTAL, Protocol.BATCH, {"a": (7, 8, 9), "b": (1,)}),
        (Split.HORIZONTAL, Protocol.PAPER, {"a": (7, 8, 9), "b": (1,)}),
    ],
)
@pytest.mark.parametrize("strategy", [Strategy.MEAN, Strategy.SAMPLE])
def test_alices_whole_view_is_alike_for_other_gaps(split, protocol, other_gaps, strategy):
    options = {"split": split, "protocol": protocol, "strategy": strategy, "radii": RADII}
    cases = [tables(split, gaps) for gaps in ({"y": (5, 30)}, other_gaps)]
    first, second = (alices_view(*case, hide_query=True, **options) for case in cases)
    assert first == second
    assert ("charge", 16) in first[2]


def test_without_the_flag_alices_view_shows_the_gaps():
    cases = [tables(Split.HORIZONTAL, {name: (5, 30)}) for name in "yb"]
    first, second = (alices_view(*case, split=Split.HORIZONTAL, radii=RADII) for case in cases)
    assert first[1] != second[1]


def test_a_horizontal_search_shows_alice_no_column_with_gaps(monkeypatch):
    """Bob's scales are his columns' whatever the gaps. Of `y` he first has too few for a trial."""
    monkeypatch.setattr(forest_protocol, "TRIAL_ROWS", 40)
    monkeypatch.setattr(forest, "scale_of", lambda *_: (2.0, 1.0))
    options = {"split": Split.HORIZONTAL, "hide_query": True}
    cases = [tables(Split.HORIZONTAL, gaps) for gaps in ({"y": range(25)}, {"a": range(26)})]
    first, second = (alices_view(*case, **options) for case in cases)
    assert first == second
    assert b"[column." in b"".join(first[1])


def test_a_complete_column_that_could_not_be_filled_does_not_stop_hiding():
    bob = {"x": [0] * 300, "name": [f"n{row}" for row in range(300)], "y": [None] + [4] * 299}
    for strategy in (None, Strategy.MEAN):
        options = {"split": Split.HORIZONTAL, "hide_query": True, "strategy": strategy}
        assert impute(bob, bob, radii={"x": 1}, **options)[0] == {(0, "y"): "4"}


@pytest.fixture
def opened(monkeypatch):
    """All the rows that a circuit or an opening gives Bob in the clear."""
    rows, read, open_to_bob = [], aggregate._read, Party.open_to_bob

    def keep(party, output):
        rows.extend(row for row in output.tolist() if party.is_bob and any(row))
        return output

    monkeypatch.setattr(aggregate, "_read", lambda party, output: read(party, keep(party, output)))
    monkeypatch.setattr(Party, "open_to_bob", lambda party, *a: keep(party, open_to_bob(party, *a)))
    return rows


@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.parametrize("strategy", [Strategy.MODE, Strategy.SAMPLE])
@pytest.mark.usefixtures("reused_base_ots")
def test_misses_and_padding_open_nothing(opened, protocol, strategy):
    alice = {"x": [0, 5, 9, 9], "y": [1234, 8000, 9000, 9000]}
    bob = {"x": [0, 3, 9, 20], "y": [None, None, None, 7]}
    options = {"split": Split.HORIZONTAL, "protocol": protocol, "strategy": strategy}
    fills, _ = impute(alice, bob, radii={"x": 1}, min_neighbours=2, hide_query=True, **options)
    assert fills == {(2, "y"): "9000"}
    assert len(opened) == 1


def test_padding_opens_nothing_of_alices_trees(released_to_bob):
    alice = {"x": list(range(40)), "y": [300] * 39 + [9000]}
    plan = 'version = 1\nsplit = "horizontal"\n[column.y]\nrule = "forest"\nstrategy = "mean"\n'
    options = {"split": Split.HORIZONTAL, "hide_query": True, "columns": ("y",)}
    impute(alice, {"x": [1, 2], "y": [None, 5]}, plan=parse_plan(plan + "blend = 1"), **options)
    assert len(released_to_bob) > np.count_nonzero(released_to_bob) == 1


@pytest.mark.parametrize(
    ("split", "protocol"),
    [
        (Split.VERTICAL, Protocol.BATCH),
        (Split.HORIZONTAL, Protocol.BATCH),
        (Split.HORIZONTAL, Protocol.PAPER),
    ],
)
@pytest.mark.parametrize("strategy", list(Strategy))
@pytest.mark.usefixtures("reused_base_ots")
def test_nothing_below_the_minimum_is_released(split, protocol, strategy):
    """Gap n has n neighbours that depend on Alice, and two that do not."""
    groups = [group for group in range(5) for _ in range(group)]
    alice = {"id": range(15), "a": [*range(5), *groups]}
    bob = {"id": range(17), "y": [None] * 5 + list(range(12))}
    if split is Split.HORIZONTAL:
        alice["y"] = bob["y"][:15]
        bob = {"id": range(7), "a": [*range(5), None, None], "y": [None] * 5 + [10, 11]}
    options = {"split": split, "protocol": protocol, "strategy": strategy, "columns": ("y",)}
    fills, _ = assert_matches_reference(
        alice, bob, radii={"a": "equal"}, min_neighbours=3, **options
    )
    assert set(fills) == {(3, "y"), (4, "y")}


@every_split
@pytest.mark.parametrize("strategy", [Strategy.MEAN, Strategy.SAMPLE])
def test_below_the_minimum_a_searched_plan_gives_bobs_own_estimate(split, strategy):
    alice, bob, _ = parts(split, 120 if split is Split.VERTICAL else 400)
    options = {"split": split, "columns": ("y",), "strategy": strategy}
    plan = run_job(alice, bob, draws=0, **options).plan
    result = run_job(alice, bob, plan=plan, hook=Recorder(min_neighbours=1000), **options)
    assert (result.report["min_neighbours"], result.report["cells_unfilled"]) == (1000, 0)
    if strategy is Strategy.MEAN:
        assert result.fills == result.alone()
    assert strategy is Strategy.MEAN or set(map(float, result.fills.values())) <= set(bob["y"])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"access": Access.PLAIN, "hide_query": True}, "would defeat --hide-query"),
        ({"access": Access.PLAIN, "min_neighbours": 2}, "would defeat --min-neighbours"),
        ({"protocol": Protocol.PAPER, "hide_query": True}, "cannot do --hide-query"),
    ],
)
def test_options_that_cannot_go_together(options, complaint):
    with pytest.raises(InputError, match=complaint):
        Options(**options)
