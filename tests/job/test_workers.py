"""Batches side by side: the same answers, on streams that share nothing."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.helpers import (
    ENGINES,
    assert_matches_reference,
    converse,
    in_sessions,
    run_job,
)

from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.definition import from_keywords
from pdi.config.options import Options
from pdi.errors import InputError, PeerError, RefusedError
from pdi.hooks import PolicyHook
from pdi.net import inbox
from pdi.protocols.workers import parallel_map
from pdi.rules.radius.vertical import neighbours, radius_join

pytestmark = pytest.mark.usefixtures("reused_base_ots")

RADII = {"a": 2, "b": 3}


def tables(split, seed=0, rows=90):
    random = np.random.default_rng(seed)
    numbers = {name: random.integers(0, 6, rows) for name in "ab"}
    numbers["y"] = 3 * numbers["a"] + random.integers(0, 3, rows)
    whole = {name: column.tolist() for name, column in numbers.items()}
    whole["y"][-14::2] = [None] * 7
    if split is Split.VERTICAL:
        return {"a": whole.pop("a")}, whole
    return tuple({n: c[part] for n, c in whole.items()} for part in (slice(40), slice(40, None)))


@pytest.mark.parametrize("split", list(Split))
@pytest.mark.parametrize(
    "options",
    [
        {"protocol": Protocol.BATCH, "strategy": Strategy.MEAN, "hide_query": True},
        {"protocol": Protocol.BATCH, "strategy": Strategy.SAMPLE},
        {"protocol": Protocol.PAPER, "strategy": Strategy.MODE, "min_neighbours": 3},
        {"protocol": Protocol.PAPER, "strategy": Strategy.SAMPLE, "access": Access.PLAIN},
    ],
    ids=["hidden", "sample", "paper", "plain"],
)
def test_three_workers_follow_the_reference(split, options):
    fills, report = assert_matches_reference(
        *tables(split), radii=RADII, split=split, columns=("y",), workers=3, **options
    )
    assert (report["workers"], len(fills) > 3) == (3, True)


@pytest.mark.parametrize("backend", ENGINES)
def test_each_worker_takes_several_stages_on_its_own_engine(monkeypatch, backend):
    monkeypatch.setattr(radius_join, "BATCHES_PER_STAGE", 2)
    monkeypatch.setattr(neighbours, "FIELDS_PER_BATCH", {Protocol.BATCH: 1})
    fills, _ = assert_matches_reference(
        *tables(Split.VERTICAL), radii=RADII, strategy=Strategy.MEAN, workers=2, backend=backend
    )
    assert len(fills) == 7


@pytest.mark.parametrize("split", list(Split))
def test_a_search_finds_and_fills_the_same(split):
    alone, workers = (run_job(*tables(split, rows=200), split=split, workers=n) for n in (1, 2))
    assert (workers.plan, workers.fills) == (alone.plan, alone.fills)
    assert workers.report["bytes"] > alone.report["bytes"]


def test_workers_overlap_their_round_trips_and_hide_the_data(monkeypatch):
    monkeypatch.setattr(radius_join, "BATCHES_PER_STAGE", 1)
    monkeypatch.setattr(neighbours, "FIELDS_PER_BATCH", {Protocol.BATCH: 400})

    def cost(seed, workers):
        data = tables(Split.VERTICAL, seed)
        report = run_job(*data, radii=RADII, strategy=Strategy.MEAN, workers=workers).report
        return report["round_trips"], report["bytes"]

    assert cost(0, 4) == cost(1, 4)
    assert cost(0, 4)[0] < cost(0, 1)[0] / 3


def test_alice_may_allow_fewer():
    class Two(PolicyHook):
        def admit(self, asked):
            return replace(asked, options=replace(asked.options, workers=2))

    result = run_job(*tables(Split.VERTICAL), hook=Two(), radii=RADII, workers=5)
    assert (result.report["workers"], result.warnings) == (2, ["Alice allows 2 of the 5 workers"])


@pytest.mark.parametrize("workers", [0, 65])
def test_too_few_or_too_many(workers):
    with pytest.raises(
        InputError, match=f"--workers takes a whole number from 1 up to 64, not {workers}"
    ):
        from_keywords(Options, {"workers": workers}, as_flags=True)


@pytest.mark.own_base_ots
def test_forked_sessions_share_no_ot_and_no_key():
    def sessions(session):
        return [session, *session.fork([session.channel.branch() for _ in range(2)])]

    def send(session):
        own = sessions(session)
        return [(s.ot_sender.take(5000), s.keys.fresh("x"), s.failure_bits()) for s in own]

    def receive(session):
        return [
            (s.ot_receiver.choice_bits(5000), s.ot_receiver.take(5000)) for s in sessions(session)
        ]

    sent, received = in_sessions(send, receive)
    blocks, keys, allowances = zip(*sent, strict=True)
    choices, chosen = (np.concatenate(parts) for parts in zip(*received, strict=True))
    assert len(np.unique(np.concatenate(blocks)[:, 0])) == 15_000
    assert ((np.concatenate(blocks) != chosen).any(axis=1) == choices).all()
    assert len({*keys}) == len({bits.tobytes() for bits, _ in received}) == 3
    assert allowances == (45, 43, 45)


def with_crew(channel, size=3):
    workers = [SimpleNamespace(channel=channel.branch()) for _ in range(size)]
    return SimpleNamespace(channel=channel, workers=workers)


@pytest.mark.parametrize("room", [0, 1000, 1 << 20])
def test_frames_reach_their_own_worker_in_order(monkeypatch, room):
    monkeypatch.setattr(inbox, "_ROOM", room)

    def exchange(worker, batch):
        for length in range(1, 40):
            worker.channel.send(bytes([batch.start]) * length**2)
        return [worker.channel.receive_bytes(length**2) for length in range(1, 40)]

    def play(channel):
        return list(parallel_map(with_crew(channel), exchange, 9, 1)), channel.round_trips

    for outcomes, round_trips in converse(play, play):
        assert [batch.start for batch, _ in outcomes] == list(range(9))
        assert all(set(b"".join(frames)) == {batch.start} for batch, frames in outcomes)
        assert round_trips == 2


def test_batches_do_run_at_the_same_time():
    barrier = threading.Barrier(3, timeout=60)

    def play(channel):
        return sorted(
            n for _, n in parallel_map(with_crew(channel), lambda *_: barrier.wait(), 3, 9)
        )

    assert converse(play, lambda _: None)[0] == [0, 1, 2]


@pytest.mark.parametrize("failure", [InputError("her cause"), RefusedError("her cause")])
def test_one_workers_failure_ends_all_that_wait(failure):
    errors = {}

    def wait(worker, batch):
        if batch.start == 2 and worker in errors["workers"]:
            raise failure
        worker.channel.receive_bytes(1)

    def alice(channel):
        errors["workers"] = (party := with_crew(channel)).workers
        ready.set()
        list(parallel_map(party, wait, 6, 1))

    def bob(channel):
        ready.wait(60)
        with pytest.raises(PeerError) as errors["bob"]:
            list(parallel_map(with_crew(channel), wait, 6, 1))

    ready = threading.Event()
    with pytest.raises(type(failure), match="her cause"):
        converse(alice, bob)
    assert ("her cause" in str(errors["bob"].value)) == isinstance(failure, RefusedError)


def test_a_frame_for_a_stream_that_is_not_open():
    with pytest.raises(PeerError, match="stream 1, which is not open"):
        converse(lambda c: c.branch().send(b"x"), lambda c: c.receive_bytes(1))


@pytest.mark.parametrize("spreading", [False, True])
def test_a_large_frame_that_nobody_will_read_is_an_error_and_no_hang(monkeypatch, spreading):
    monkeypatch.setattr(inbox, "_ROOM", 1000)

    def read(channel):
        party = with_crew(channel, 2)
        if spreading:  # the second worker has nothing to read, and ends
            list(parallel_map(party, lambda w, b: b.start or w.channel.receive_bytes(1), 2, 1))
        channel.receive_bytes(1)

    with pytest.raises(PeerError, match="2000 bytes on a stream that is idle"):
        converse(lambda c: with_crew(c, 2).workers[1].channel.send(bytes(2000)), read)
