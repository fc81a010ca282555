"""Sending in the background, at the pace of an emulated link."""

import contextlib
import math
import queue
import re
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from pdi.errors import InputError


@dataclass(frozen=True)
class Link:
    """An emulated network link. Each direction has the whole rate and half the round-trip time."""

    bits_per_second: float
    round_trip_seconds: float


PROFILES = {
    "lan": Link(bits_per_second=10e9, round_trip_seconds=0.002),
    "metro": Link(bits_per_second=1e9, round_trip_seconds=0.015),
    "wan": Link(bits_per_second=100e6, round_trip_seconds=0.100),
}

_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"
# The case of the b matters: 10 MBps would be eight times 10 Mbps.
_RATE_AND_DELAY = re.compile(rf"{_NUMBER}([kKmMgG]?)(?:bps|bit|bit/s)\s*,{_NUMBER}(us|ms|s)\s*")
_RATES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_PER_SECOND = {"us": 1e6, "ms": 1e3, "s": 1}
_SLOWEST = Link(bits_per_second=1e3, round_trip_seconds=10)
_PIECE_SECONDS = 0.02


def parse_link(text: str) -> Link:
    """Read a profile's name, or RATE,RTT such as `50Mbps,40ms`."""
    if text in PROFILES:
        return PROFILES[text]
    found = _RATE_AND_DELAY.fullmatch(text)
    if found is None:
        raise InputError(
            f"--network takes {', '.join(PROFILES)} or RATE,RTT such as 50Mbps,40ms "
            f"(in bps, kbps, Mbps or Gbps, and us, ms or s), not {text!r}"
        )
    rate = float(found[1]) * _RATES[found[2].lower()]
    delay = float(found[3]) / _PER_SECOND[found[4]]
    if not _SLOWEST.bits_per_second <= rate < math.inf or delay > _SLOWEST.round_trip_seconds:
        raise InputError(f"--network needs at least 1kbps and at most 10s, not {text!r}")
    return Link(rate, delay)


def in_background(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def shut(connection: socket.socket, how: int = socket.SHUT_RDWR) -> None:
    """End a connection, waking any thread that is blocked on it. This bypasses any TLS."""
    with contextlib.suppress(OSError):  # it has ended already
        socket.socket.shutdown(connection, how)


class Outbox:
    """Writes to a socket from a thread, so that both ends may send at once without deadlock.

    A write that fails is dropped with all that follows: the reader of the same socket meets the
    broken connection and reports it.
    """

    def __init__(self, connection: socket.socket, link: Link | None = None) -> None:
        self._connection = connection
        self._link = link
        self._link_free_at = 0.0
        self._lock = threading.Lock()
        self._queue: queue.SimpleQueue[tuple[float, bytes] | None] = queue.SimpleQueue()
        self._thread = in_background(self._drain)

    def put(self, data: bytes) -> None:
        with self._lock:
            if self._link is None:
                self._queue.put((0.0, data))
                return
            self._link_free_at = max(time.monotonic(), self._link_free_at)
            # A long message arrives bit by bit, so its reader never takes the link for dead.
            size = math.ceil(self._link.bits_per_second / 8 * _PIECE_SECONDS)
            for start in range(0, len(data), size):
                piece = data[start : start + size]
                self._link_free_at += 8 * len(piece) / self._link.bits_per_second
                self._queue.put((self._link_free_at + self._link.round_trip_seconds / 2, piece))

    def finish(self) -> None:
        """Close the sending direction once everything queued has gone."""
        self._queue.put(None)

    def wait(self, timeout: float | None = None) -> None:
        self._thread.join(timeout)

    def _drain(self) -> None:
        with contextlib.suppress(OSError):
            for due, data in iter(self._queue.get, None):
                if (delay := due - time.monotonic()) > 0:
                    time.sleep(delay)
                self._connection.sendall(data)
            self._connection.shutdown(socket.SHUT_WR)
