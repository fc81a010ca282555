"""What crosses the wire depends on the public shape alone."""

import threading

import numpy as np
import pytest
from helpers import impute

from pdi.backends import Backend
from pdi.method.plan import SMALLEST_RADIUS
from pdi.net.channel import Channel
from pdi.options import Access, Protocol, Strategy
from pdi.tables.table import LARGEST_NUMBER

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


def transcript(alice, bob, **options):
    """Return each party's messages in order, the totals, and the number of cells filled."""
    sent = {"alice": [], "bob": []}

    class Recorder(Channel):
        def send(self, payload, *, envelope=b""):
            if not envelope:  # TCP cuts MP-SPDZ's stream into pieces at will
                data = payload if isinstance(payload, bytes) else payload.tobytes()
                sent[threading.current_thread().name].append(data)
            super().send(payload, envelope=envelope)

    _, report = impute(alice, bob, Recorder, columns=("y",), **options)
    return sent, report


def sizes(sent):
    return {party: [len(message) for message in messages] for party, messages in sent.items()}


@pytest.mark.parametrize("radii", [{"a": 1, "b": 1}, None], ids=["radius", "default"])
@pytest.mark.parametrize("access", list(Access))
@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.parametrize("strategy", list(Strategy))
def test_message_sizes_and_rounds_are_the_same(strategy, protocol, access, radii):
    options = {"strategy": strategy, "protocol": protocol, "access": access, "radii": radii}
    runs = [transcript(*data, **options) for data in DATA]
    assert len({report["cells_filled"] for _, report in runs}) > 1
    assert len(runs[0][0]["alice"]) > 5
    for sent, report in runs[1:]:
        assert sizes(sent) == sizes(runs[0][0])
        assert report["round_trips"] == runs[0][1]["round_trips"]


@pytest.mark.mpspdz
@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.parametrize("strategy", list(Strategy))
def test_traffic_on_semi2k_is_the_same(strategy, protocol):
    options = {"strategy": strategy, "protocol": protocol, "backend": Backend.SEMI2K}
    runs = [transcript(*data, radii={"a": 1, "b": 1}, **options) for data in DATA[:2]]
    assert sizes(runs[0][0]) == sizes(runs[1][0])
    assert runs[0][1]["bytes"] == runs[1][1]["bytes"]
    assert runs[0][1]["bytes"] > sum(map(sum, sizes(runs[0][0]).values()))


def test_sizes_do_follow_the_public_shape():
    alice, bob = DATA[0]
    one_more_gap = list(bob["y"])
    one_more_gap[max(row for row, cell in enumerate(bob["y"]) if cell is not None)] = None
    assert sizes(transcript(alice, bob)[0]) != sizes(
        transcript(alice, bob | {"y": one_more_gap})[0]
    )


@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
@pytest.mark.parametrize("strategy", list(Strategy))
def test_long_messages_are_fresh_and_balanced_even_when_every_row_matches(strategy, protocol):
    runs = [
        transcript(*DATA[0], radii={"a": 1}, strategy=strategy, protocol=protocol)[0]
        for _ in range(2)
    ]
    for party in ("alice", "bob"):
        for first, second in zip(runs[0][party][1:], runs[1][party][1:], strict=True):
            assert b"patient" not in first
            if len(first) >= 256:
                both = np.frombuffer(first, np.uint8) ^ np.frombuffer(second, np.uint8)
                assert 0.38 < np.unpackbits(both).mean() < 0.62


@pytest.mark.filterwarnings("error")
def test_no_radius_makes_alice_fail_on_her_largest_value():
    alice = {"a": [LARGEST_NUMBER, LARGEST_NUMBER, -LARGEST_NUMBER]}
    fills, _ = impute(alice, {"y": [None, 1, 5]}, radii={"a": SMALLEST_RADIUS})
    assert fills == {(0, "y"): "1"}


def test_disclosures_follow_the_mode():
    blind = transcript(*DATA[0])[1]["disclosed"]
    plain = transcript(*DATA[0], access=Access.PLAIN)[1]["disclosed"]
    assert "which IDs they share (32)" in set(blind["alice"]) & set(blind["bob"])
    assert "each mean before it is limited to its column's range" in blind["bob"]
    assert any("(5 in all)" in fact for fact in blind["alice"])
    assert plain["alice"] == blind["alice"]
    assert plain["bob"] == [*blind["bob"][:-1], "which records are each gap's neighbours"]
