"""What crosses the wire depends on the public shape alone."""

import json
import re
from unittest import mock

import numpy as np
import pytest
from support.helpers import impute, sizes, transcript

from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.radii import SMALLEST_RADIUS
from pdi.crypto.session import ALICE
from pdi.engines.engine import Engine
from pdi.rules.joint import fitted
from pdi.tables.table import LARGEST_NUMBER

pytestmark = pytest.mark.usefixtures("reused_base_ots")

ROWS = 40


def private_data(seed, spread):
    """The shape is fixed: rows, shared IDs, shared gaps, 3 or 4 levels. All else varies."""
    random = np.random.default_rng(seed)

    def predictor():
        numbers = (random.normal(size=ROWS) * spread).round(3).tolist()
        return [None if random.random() < seed / 10 else number for number in numbers]

    ids = [f"{'x' * seed}patient{row}" for row in range(ROWS + 8)]
    alice = {"id": random.permutation(ids[8:]).tolist(), "a": predictor()}
    levels = ((random.random() + np.arange(3 + seed % 2) - 2) * 10**seed).round(seed).tolist()
    target = [levels[row % len(levels)] for row in range(ROWS)]
    for row in (*range(seed), *random.choice(range(8, ROWS), 5, replace=False)):
        target[row] = None
    return alice, {"id": ids[:ROWS], "b": predictor(), "y": target}


DATA = [private_data(0, spread=0), private_data(1, spread=1e6), private_data(3, spread=1)]


def rows_apart(seed, spread):
    """Horizontally the shape is: rows, gaps, Bob's ranges, decimals, and size classes."""
    random = np.random.default_rng(seed)

    def table(rows, levels):
        def column(cells):
            return [None if random.random() < seed / 10 else cell for cell in cells]

        numbers = (np.clip(random.normal(size=rows) * spread, -4, 4)).round(3).tolist()
        return {
            "a": column(numbers),
            "b": column(random.choice(["p", "q"], rows)),
            "y": random.choice(levels, rows).tolist(),
        }

    alice, bob = table(ROWS, [seed, 500, None][: 1 + seed]), table(12, [-seed, 7])
    bob["a"][-2:], bob["b"][-2:], bob["y"][:5] = [-4, 4], ["p", "q"], [None] * 5
    if seed == 1:  # a gap with no neighbour
        alice["a"], bob["a"] = [100] * ROWS, [0, *[4] * 10, -4]
    return alice, bob


HORIZONTAL = [rows_apart(0, spread=0), rows_apart(1, spread=3), rows_apart(3, spread=1)]
JOBS = {
    Split.VERTICAL: (DATA, {"a": 1, "b": 1}),
    Split.HORIZONTAL: (HORIZONTAL, {"a": 1, "b": "equal"}),
}


@pytest.mark.parametrize(
    ("split", "access"), [(Split.VERTICAL, Access.PLAIN), *((s, Access.BLIND) for s in Split)]
)
@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.parametrize("strategy", list(Strategy))
@pytest.mark.own_base_ots
def test_message_sizes_and_rounds_are_the_same(strategy, protocol, split, access):
    cases, radii = JOBS[split]
    options = {"strategy": strategy, "protocol": protocol, "access": access, "radii": radii}
    runs = [transcript(*data, split=split, columns=("y",), **options) for data in cases]
    assert len({report["cells_filled"] for _, report in runs}) > 1
    assert len(runs[0][0]["alice"]) > 5
    for sent, report in runs[1:]:
        assert sizes(sent) == sizes(runs[0][0])
        assert report["round_trips"] == runs[0][1]["round_trips"]


@pytest.mark.mpspdz
@pytest.mark.parametrize("split", list(Split))
@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.own_base_ots
def test_traffic_on_semi2k_is_the_same(protocol, split):
    cases, radii = JOBS[split]
    options = {"split": split, "protocol": protocol, "backend": Backend.SEMI2K, "columns": ("y",)}
    runs = [transcript(*data, radii=radii, strategy=Strategy.MEAN, **options) for data in cases[:2]]
    assert sizes(runs[0][0]) == sizes(runs[1][0])
    assert runs[0][1]["bytes"] == runs[1][1]["bytes"]
    assert runs[0][1]["bytes"] > sum(map(sum, sizes(runs[0][0]).values()))


def test_sizes_do_follow_the_public_shape():
    alice, bob = DATA[0]
    one_more_gap = list(bob["y"])
    one_more_gap[max(row for row, cell in enumerate(bob["y"]) if cell is not None)] = None
    runs = [transcript(alice, his, radii={"a": 1}) for his in (bob, bob | {"y": one_more_gap})]
    assert sizes(runs[0][0]) != sizes(runs[1][0])


@pytest.mark.parametrize("split", list(Split))
@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.parametrize("strategy", [Strategy.MODE, Strategy.SAMPLE])
@pytest.mark.own_base_ots
def test_long_messages_are_fresh_and_balanced_even_when_every_row_matches(
    strategy, protocol, split
):
    options = {"radii": {"a": 1}, "strategy": strategy, "protocol": protocol, "split": split}
    runs = [transcript(*JOBS[split][0][0], **options)[0] for _ in range(2)]
    for party in ("alice", "bob"):
        for first, second in zip(runs[0][party][1:], runs[1][party][1:], strict=True):
            if len(first) >= 256:
                assert 0.38 < share_of_differing_bits(first, second) < 0.62


def share_of_differing_bits(first, second):
    return np.unpackbits(np.frombuffer(first, np.uint8) ^ np.frombuffer(second, np.uint8)).mean()


def searchable(seed, split):
    """The shape is fixed, and Alice helps with every predictor. Each value is recognisable."""
    random = np.random.default_rng(seed)

    def table(rows):
        a, b, error = random.normal(size=(3, rows))
        kind = random.random(rows) < 0.3 + seed / 5
        numbers = {
            "a": a * 10**seed,
            "b": b,
            "y": (1 + seed) * abs(a) + b * (2 * kind - 1) + error / 5,
        }
        columns = {name: np.char.mod("%.7f", own).tolist() for name, own in numbers.items()}
        ids = [f"{'x' * seed}patient{row:03}" for row in random.permutation(rows)]
        return {"id": ids, "kind": np.where(kind, "secret kind", "private kind").tolist()} | columns

    alice = table(300)
    if split is Split.VERTICAL:
        bob = {"id": alice["id"], "b": alice.pop("b"), "y": alice.pop("y")}
    else:
        bob = table(100)
    for row in random.choice(100, 10, replace=False):
        bob["y"][row] = None
    return alice, bob


def is_json(message):
    try:
        json.loads(message)
    except ValueError:
        return False
    return True


def values_shown(sent, *tables):
    """Return the tables' IDs, labels and numbers that stand in the messages as text or floats."""
    wire = b"".join(sent["alice"] + sent["bob"])
    texts = {cell for table in tables for column in table.values() for cell in column if cell}
    runs = b"\0".join(re.findall(rb"[ -~]{8,}", wire))
    shown = {text for text in texts if text.encode() in runs}
    numbers = np.array([float(text) for text in texts if text[-1].isdigit() and "." in text])
    bits = numbers.view(np.uint64)
    for offset in range(8):
        words = np.frombuffer(wire, np.uint64, (len(wire) - offset) // 8, offset)
        words = words[np.isin(words.astype(np.uint16), bits.astype(np.uint16), kind="table")]
        shown |= set(numbers[np.isin(bits, words)])
    return shown


@pytest.mark.parametrize("split", list(Split))
@pytest.mark.own_base_ots
def test_a_default_search_shows_only_its_shape_and_its_plan(split):
    """What is not JSON is cryptography: it has the same size for other data, and looks fresh for
    the same data. The JSON holds the plan and the other listed disclosures, and no value. The one
    exception is Alice's list of the training records, by tags of IDs that Bob has himself."""
    cases = [searchable(seed, split) for seed in (0, 0, 1)]
    runs = [transcript(*data, split=split) for data in cases]
    assert [report["cells_filled"] for _, report in runs] == [10] * 3
    assert len({report["round_trips"] for _, report in runs}) == 1
    assert not values_shown(runs[0][0], *cases[0])
    tags = sorted(fitted.tags_of(cases[0][1]["id"]).tolist())
    for party in ("alice", "bob"):
        first, again, other = ([m for m in sent[party] if not is_json(m)] for sent, _ in runs)
        assert len(first) > 20
        assert list(map(len, first)) == list(map(len, other))
        for message, repeated in zip(first, again, strict=True):
            if len(message) == 8 * len(tags) and message == repeated:
                assert sorted(np.frombuffer(message, np.uint64).tolist()) == tags
                continue
            # Some words are sent wider than their values, so fewer than half of the bits differ.
            assert len(message) < 256 or share_of_differing_bits(message, repeated) > 0.3


@pytest.mark.parametrize("split", list(Split))
@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
def test_no_id_or_value_crosses_the_wire_under_the_papers_rule(split, protocol):
    alice, bob = searchable(0, split)
    sent, _ = transcript(alice, bob, split=split, protocol=protocol, radii={"a": 1, "b": 1})
    assert not values_shown(sent, alice, bob)
    slips = [bob["id"][3].encode(), b"x" + np.float64(alice["a"][5]).tobytes()]
    assert values_shown({"alice": slips, "bob": []}, alice, bob) == {
        bob["id"][3],
        float(alice["a"][5]),
    }


@pytest.mark.filterwarnings("error")
def test_no_radius_makes_alice_fail_on_her_largest_value():
    alice = {"a": [LARGEST_NUMBER, LARGEST_NUMBER, -LARGEST_NUMBER]}
    fills, _ = impute(alice, {"y": [None, 1, 5]}, radii={"a": SMALLEST_RADIUS})
    assert fills == {(0, "y"): "1"}


def test_disclosures_follow_the_mode():
    blind, plain = (impute(*DATA[0], radii={"a": 1}, access=a)[1]["disclosed"] for a in Access)
    assert "which IDs they share (32)" in set(blind["alice"]) & set(blind["bob"])
    assert plain["alice"] == blind["alice"]
    assert plain["bob"] == [*blind["bob"], "which records are each gap's neighbours"]
    options = {"radii": {"a": 1}, "split": Split.HORIZONTAL, "protocol": Protocol.PAPER}
    blind, plain = (impute(*HORIZONTAL[0], access=a, **options)[1]["disclosed"] for a in Access)
    assert plain == blind | {"alice": [*blind["alice"], "which of her rows match each gap"]}


def test_no_label_crosses_the_wire_under_the_papers_rule():
    alice = {"x": [0, 0, 9], "y": ["winner", "winner", "her secret"], "k": ["her kind"] * 3}
    bob = {"x": [0, 9], "y": [None, "his secret"], "k": [None, "his kind"]}
    options = {"radii": {"x": 1, "k": "equal"}, "split": Split.HORIZONTAL, "columns": ("y",)}
    for protocol in (Protocol.PAPER, Protocol.BATCH):
        sent, report = transcript(alice, bob, protocol=protocol, **options)
        assert report["cells_filled"] == 1
        assert not re.search(
            b"winner|secret|her kind|his kind", b"".join(sent["alice"] + sent["bob"])
        )


@pytest.mark.usefixtures("seeded_secrets")
@pytest.mark.parametrize("access", list(Access))
def test_what_alice_receives_predicts_the_neighbours_only_with_plain_access(access):
    """Alice lines up the bits of every message against her rows, alone and XORed with each share
    that a circuit gave her, and takes whichever agrees best with the true neighbour bits."""
    rows = 512
    near = np.random.default_rng(0).random(rows) < 0.5
    alice, bob = {"x": np.where(near, 0, 9).tolist(), "y": [1] * rows}, {"x": [0], "y": [None]}
    shares, run = [np.zeros(rows, np.uint8)], Engine.run

    def recording(engine, *arguments):
        output = run(engine, *arguments)
        if engine.party == ALICE and output.shape == (rows, 1):
            shares.append(output[:, 0].astype(np.uint8) & 1)
        return output

    with mock.patch.object(Engine, "run", recording):
        options = {"split": Split.HORIZONTAL, "protocol": Protocol.PAPER, "access": access}
        sent, _ = transcript(alice, bob, radii={"x": 1}, **options)
    best = 0
    for message in sent["bob"]:
        for order in ("big", "little"):
            bits = np.unpackbits(np.frombuffer(message, np.uint8), bitorder=order)
            planes = bits[: len(bits) // rows * rows]
            for guesses in (planes.reshape(-1, rows), planes.reshape(rows, -1).T):
                for share in shares:
                    best = np.abs(((guesses ^ share) == near).mean(axis=1) - 0.5).max(initial=best)
    assert len(shares) > 1
    # Among some 10^5 guesses, chance alone reaches about 0.1.
    assert best == 0.5 if access is Access.PLAIN else 0.05 < best < 0.15
