"""The emulated network."""

import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support.backends import machines
from support.helpers import converse

from pdi.config.backends import Backend
from pdi.crypto.session import ALICE, BOB
from pdi.engines import backends
from pdi.engines.mpspdz import compiler, installation
from pdi.errors import InputError
from pdi.net import link
from pdi.net.link import PROFILES, Link, Outbox, parse_link
from pdi.protocols import programs


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lan", Link(10e9, 0.002)),
        ("metro", Link(1e9, 0.015)),
        ("wan", Link(100e6, 0.1)),
        ("50Mbps,40ms", Link(50e6, 0.04)),
        ("2.5 Gbit/s, 250 us", Link(2.5e9, 0.00025)),
        ("64kbit,1s", Link(64e3, 1)),
        ("9600bps,0ms", Link(9600, 0)),
    ],
)
def test_networks_by_name_or_by_figures(text, expected):
    assert parse_link(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "",
        "moon",
        "50Mbps",
        "50,40",
        "5MBps,4ms",
        "-1Mbps,4ms",
        "0Mbps,4ms",
        "1Mbps,11s",
        "4ms,1Mbps",
    ],
)
def test_what_is_no_network(text):
    with pytest.raises(InputError, match="--network"):
        parse_link(text)


def arrivals(monkeypatch, shape, messages):
    """Send at time 0 of a clock that moves only by sleeping; return each write's time and size."""
    writes, clock = [], SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(link, "time", clock)
    idle = SimpleNamespace(start=lambda: None)
    monkeypatch.setattr(
        link, "threading", SimpleNamespace(Lock=threading.Lock, Thread=lambda **_: idle)
    )
    connection = SimpleNamespace(
        sendall=lambda data: writes.append((clock.now, len(data))),
        shutdown=lambda how: None,
    )
    outbox = Outbox(connection, shape)
    for message in messages:
        outbox.put(message)
    outbox.finish()
    outbox._drain()
    return writes


@pytest.mark.parametrize("shape", [*PROFILES.values(), Link(1e6, 0.3)])
def test_each_byte_arrives_after_its_turn_on_the_link_and_half_the_round_trip(monkeypatch, shape):
    times, sizes = zip(*arrivals(monkeypatch, shape, [b"a", bytes(10**6), b"z"]), strict=True)
    assert sum(sizes) == 10**6 + 2
    due = np.cumsum(sizes) * 8 / shape.bits_per_second + shape.round_trip_seconds / 2
    assert times == pytest.approx(due)
    assert np.diff(times).max() < 0.021


@pytest.mark.parametrize("backend", machines(Backend.SEMI_BIN, Backend.YAO))
@pytest.mark.parametrize("shape", [Link(1e10, 0.06), Link(1.5e5, 0)], ids=["delay", "rate"])
def test_the_machines_own_traffic_is_shaped(backend, shape):
    program, inputs = programs.locate(3), np.zeros((1, 2), np.uint64)
    compiler.compiled(installation.find(backend), program, 64)

    def play(channel, party):
        widths = (3, 1) if party == ALICE else (3,)
        engine = backends.start(backend, SimpleNamespace(channel=channel, party=party))
        engine.run(program, inputs[:, : len(widths)], widths)
        return channel.bytes, channel.round_trips

    started = time.monotonic()
    _, (sent, trips) = converse(lambda c: play(c, ALICE), lambda c: play(c, BOB), link=shape)
    seconds = time.monotonic() - started
    assert sent > 15_000
    assert trips > 4
    assert seconds >= (trips - 1) * shape.round_trip_seconds
    assert seconds >= sent / 2 * 8 / shape.bits_per_second  # the busier direction has half or more
