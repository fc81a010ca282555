import contextlib
import socket
import struct
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import converse, table_of

from pdi.config.options import Options
from pdi.errors import PeerError, RefusedError
from pdi.hooks import PolicyHook
from pdi.job import api
from pdi.net import tunnel
from pdi.net.channel import Channel, loopback_pair
from pdi.net.link import Link
from pdi.rules.radius.vertical import queries


def test_both_may_send_much_at_once_and_it_is_one_flight():
    def exchange(channel):
        channel.send(np.arange(1 << 21))
        total = channel.receive((1 << 21,)).sum()
        return total, channel.bytes, channel.round_trips

    expected = (sum(range(1 << 21)), 2 * 8 << 21, 1)
    assert converse(exchange, exchange) == (expected, expected)


def ask(channel, times=3, size=1):
    for _ in range(times):
        channel.send(bytes(size))
        channel.send(b"")
        channel.receive_bytes(1)
    return channel.round_trips


def answer(channel, times=3, size=1):
    for _ in range(times):
        channel.receive_bytes(size)
        channel.receive_bytes(0)
        channel.send(b"!")


def test_round_trips_count_dependent_messages():
    assert converse(answer, ask)[1] == 3


def test_an_emulated_link_is_never_faster_than_asked():
    link = Link(bits_per_second=8e6, round_trip_seconds=0.05)
    started = time.monotonic()
    converse(lambda c: answer(c, 2, 100_000), lambda c: ask(c, 2, 100_000), link=link)
    assert time.monotonic() - started >= 2 * (0.05 + 0.1)


def test_an_array_may_change_once_it_is_sent():
    def send(channel):
        array = np.ones(1000, np.uint64)
        channel.send(array)
        array[:] = 0

    assert converse(send, lambda c: c.receive((1000,)), link=Link(1e9, 0.05))[1].all()


@pytest.mark.parametrize(
    ("message", "complaint"),
    [(b"toolong", "7 bytes where 4 were"), (None, "closed the connection")],
)
def test_a_wrong_or_missing_frame(message, complaint):
    with pytest.raises(PeerError, match=complaint):
        converse(lambda c: message and c.send(message), lambda c: c.receive_bytes(4))


@contextlib.contextmanager
def fed(data):
    near, far = socket.socketpair()
    with far, Channel(near) as channel:
        far.sendall(data)
        far.shutdown(socket.SHUT_WR)
        yield channel


SIZES = st.integers(0, 20) | st.integers(0, 2**64 - 1)
FRAMES = st.builds(struct.pack, st.just("<IQ"), st.integers(0, 2), SIZES) | st.binary()
READS = [
    lambda channel: channel.receive((2,)),
    lambda channel: channel.receive_bits(9),
    lambda channel: channel.receive_enveloped(2, 8),
    Channel.receive_json,
]


@settings(max_examples=300)
@given(st.lists(FRAMES), st.sampled_from(READS))
def test_any_bytes_end_in_a_printable_peer_error(pieces, read):
    def read_on(channel):
        while True:
            read(channel)

    with fed(data := b"".join(pieces)) as channel:
        with pytest.raises(PeerError) as caught:
            read_on(channel)
        assert channel.bytes <= len(data)
    assert str(caught.value).isprintable()


@pytest.mark.parametrize("flight", [0, 1])
def test_a_huge_frame_is_refused_before_it_is_allocated(flight):
    with fed(struct.pack("<IQ", flight, 2**55)) as channel, pytest.raises(PeerError, match="where"):
        channel.receive_json()


def test_a_refusal_reaches_the_peer_short_harmless_and_uncounted():
    near, far = socket.socketpair()
    with Channel(near) as channel:
        with pytest.raises(RefusedError), Channel(far):
            raise RefusedError("no\n\x1b[2J\u202e" + "o" * 5000)
        with pytest.raises(PeerError, match=r"^the peer refused: no\?\?\[2J\?o{1990}$"):
            channel.receive_bytes(4)
        assert (channel.bytes, channel.round_trips) == (0, 0)


@pytest.mark.parametrize("message", [b"\xff", b"[]", b"{}", b'{"radii": 3}'])
def test_garbage_for_a_handshake(message):
    with pytest.raises(PeerError, match=r"not JSON|cannot read"):
        converse(lambda c: api.serve(c, table_of({"a": [1]})), lambda c: c.send(message))


@pytest.mark.parametrize("count", [[1], 0, 10**12, 1])
def test_an_impossible_list_of_gaps(count):
    def receive(channel):
        party = SimpleNamespace(channel=channel, options=Options(), hook=PolicyHook())
        queries.alice(party, shared=5, bits_of=None)

    def send(channel):
        channel.send_json(count)
        channel.send(np.array([5], np.uint32))

    with pytest.raises(PeerError, match="not shared" if count == 1 else "a number of gaps"):
        converse(receive, send)


def test_an_idle_stranger_does_not_keep_the_tunnel_open(monkeypatch):
    monkeypatch.setattr(tunnel, "_DRAIN_SECONDS", 0.05)
    near, far = loopback_pair()
    opened = threading.Event()

    def alice(channel):
        with contextlib.closing(tunnel.Tunnel(channel)) as end:
            return end.relay(lambda: opened.set() or near)

    def bob(channel):
        with (
            socket.create_server(("127.0.0.1", 0)) as listener,
            socket.create_connection(listener.getsockname()),
        ):
            end = tunnel.Tunnel(channel)
            end.accept_from(listener)
            assert opened.wait(60)
            end.finish(succeeded=True)

    with far:
        assert converse(alice, bob)[0] is True
