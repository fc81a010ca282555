"""The channel inside TLS: its records, its heartbeats and its ends."""

import contextlib
import os
import queue
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.relay import Relay
from support.sites import LONG, Sites, patient, wait_until

from pdi.errors import InputError, PeerError, RefusedError
from pdi.net.address import Address
from pdi.net.carrier import WINDOW, Kind, SecureChannel, Timeouts

HEADER = struct.Struct("<BI")
AMOUNTS = st.integers(0, 12) | st.sampled_from([WINDOW, WINDOW + 1, 2**32 - 1])
NEARLY_RECORDS = st.lists(st.builds(HEADER.pack, st.integers(0, 5), AMOUNTS) | st.binary())


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    return Sites(tmp_path_factory.mktemp("sites"))


@pytest.fixture
def wire(sites):
    """Alice's and Bob's ends of a TLS connection, and the relay between them."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        Relay(listener.getsockname()) as relay,
        ThreadPoolExecutor(1) as pool,
    ):
        server = sites.credentials("alice", "bob").server_context
        alice = pool.submit(lambda: server.wrap_socket(listener.accept()[0], server_side=True))
        client = sites.credentials("bob", "alice").client_context
        with client.wrap_socket(socket.create_connection(relay.address)) as bob, alice.result():
            yield alice.result(), bob, relay


class Dripping(socket.socket):
    """Stands for a TLS connection from which at most `most` bytes can be read at once."""

    def recv(self, size):
        return super().recv(min(size, self.most))


def outcome(data, most=1 << 14):
    """Return what a job gets from a peer that sends `data` and no more, and how that ends."""
    near, far = socket.socketpair()
    connection = Dripping(fileno=near.detach())
    connection.most = most
    with far:
        far.sendall(data)
        far.shutdown(socket.SHUT_WR)
        with SecureChannel(connection, None, patient(heartbeat=LONG)) as channel:
            arrived = b"".join(iter(lambda: channel.connection.recv(1 << 14), b""))
    assert len(arrived) <= len(data)
    assert channel._credit <= WINDOW
    return arrived, str(channel.failure)


@settings(max_examples=300)
@given(NEARLY_RECORDS)
def test_any_bytes_parse_or_are_a_peer_error_however_they_are_cut(pieces):
    whole = b"".join(pieces)
    assert outcome(whole) == outcome(whole, most=1)


@pytest.mark.parametrize(
    "data",
    [
        HEADER.pack(Kind.DATA, WINDOW + 1),
        HEADER.pack(Kind.DATA, 1) + b"x" + HEADER.pack(Kind.DATA, WINDOW),
        HEADER.pack(Kind.TAKEN, 1),
        HEADER.pack(Kind.END, 1),
        HEADER.pack(0, 0),
    ],
)
def test_a_record_beyond_what_was_granted(data):
    assert "impossible kind or length" in outcome(data)[1]


def test_nothing_after_the_farewell_reaches_the_job():
    last, late = (HEADER.pack(Kind.DATA, 4) + word for word in (b"last", b"late"))
    assert outcome(last + HEADER.pack(Kind.END, 0) + late) == (b"last", "None")


def test_both_may_send_more_than_the_window_at_once(wire):
    data = os.urandom(WINDOW + 12_345)

    def exchange(connection):
        with SecureChannel(connection, None, patient()) as channel:
            channel.send(data)
            assert channel.receive_bytes(len(data)) == data
        return channel.bytes, channel.round_trips, channel.failure

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(exchange, wire[:2])) == [(2 * len(data), 1, None)] * 2


def test_a_peer_that_computes_while_the_sending_backs_up_is_alive(wire):
    alice_end, bob_end, relay = wire
    timeouts, size = patient(heartbeat=0.02, silence=1), WINDOW + (4 << 20)
    with (
        SecureChannel(alice_end, None, timeouts) as alice,
        SecureChannel(bob_end, None, timeouts) as bob,
    ):
        bob.send(bytes(size))
        wait_until(lambda: len(relay.to_alice) >= WINDOW)
        time.sleep(1.5 * timeouts.silence)
        assert len(relay.to_alice) < size
        assert alice.receive_bytes(size) == bytes(size)
    assert (alice.failure, bob.failure) == (None, None)


@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_loss_is_noticed_at_both_ends_with_full_windows_and_nobody_reading(wire, fault):
    *ends, relay = wire
    timeouts, losses = patient(heartbeat=0.01, grace=0), queue.SimpleQueue()
    with contextlib.ExitStack() as stack:
        for end in ends:
            channel = stack.enter_context(SecureChannel(end, None, timeouts, losses.put))
            channel.send(bytes(WINDOW + (1 << 20)))
        wait_until(lambda: min(len(relay.to_alice), len(relay.to_bob)) >= WINDOW)
        assert losses.empty()
        if fault == "stall":
            relay.stalled.set()
            timeouts.silence = 0.05
        else:
            relay.cut()
        for _ in ends:
            assert ("nothing has come" in str(losses.get(timeout=LONG))) == (fault == "stall")


def test_a_peer_that_has_finished_is_no_loss(wire):
    alice_end, bob_end, _ = wire
    losses = []
    with SecureChannel(bob_end, None, patient(heartbeat=0.01, grace=0), losses.append) as bob:
        with SecureChannel(alice_end, None, patient()) as alice:
            alice.send(b"last")
        time.sleep(0.1)
        assert bob.receive_bytes(4) == b"last"
    assert (losses, alice.failure, bob.failure) == ([], None, None)


@pytest.mark.parametrize(
    ("error", "heard"),
    [
        (RefusedError("not today"), "the peer refused: not today"),
        (InputError("row 7 holds 'Smith'"), "the peer broke off the job; the reason is shown at"),
    ],
)
def test_last_words_arrive_and_only_a_refusal_says_why(wire, error, heard):
    alice_end, bob_end, _ = wire
    read = threading.Event()

    def leave():
        with SecureChannel(alice_end, None, patient()) as alice:
            alice.send(b"last")
            read.wait(LONG)
            raise error

    with ThreadPoolExecutor(1) as pool, SecureChannel(bob_end, None, patient()) as bob:
        pool.submit(leave)
        bob.send(bytes(1 << 20))
        assert bob.receive_bytes(4) == b"last"
        read.set()
        with pytest.raises(PeerError, match=heard):
            bob.receive_bytes(1)


def test_a_busy_peer_hears_of_a_failure_past_a_full_window(wire):
    alice_end, bob_end, _ = wire
    losses = queue.SimpleQueue()
    with SecureChannel(alice_end, None, patient(grace=0), losses.put):
        bob = SecureChannel(bob_end, None, patient(heartbeat=0.01))
        with contextlib.suppress(InputError), bob:
            bob.send(bytes(2 * WINDOW))
            raise InputError
        assert "broke off" in str(losses.get(timeout=LONG))


def test_a_changed_bit_ends_the_job(wire):
    alice_end, bob_end, relay = wire
    relay.tamper = True
    with SecureChannel(alice_end, None, patient()) as alice:
        bob_end.sendall(HEADER.pack(Kind.TAKEN, 0))
        with pytest.raises(PeerError, match="damaged"):
            alice.receive_bytes(1)


def test_the_default_timeouts_notice_a_dead_peer_within_30_seconds():
    defaults = Timeouts()
    assert defaults.silence + 2 * defaults.heartbeat + 2 * defaults.grace < 30


@pytest.mark.parametrize("text", ["lab.example:7300", "0.0.0.0:0", "[::1]:65535"])
def test_an_address_reads_back(text):
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize("text", ["", "7300", ":1", "h:", "h:65536", "::1:5", "a..b:1", "x://h:1"])
def test_what_is_not_an_address(text):
    with pytest.raises(InputError, match="is not HOST:PORT"):
        Address.parse(text)
