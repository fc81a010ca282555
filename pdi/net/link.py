"""Sending in the background, at the pace of an emulated link."""

import contextlib
import queue
import socket
import threading
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Link:
    bits_per_second: float
    round_trip_seconds: float


PROFILES = {
    "lan": Link(bits_per_second=10e9, round_trip_seconds=0.002),
    "metro": Link(bits_per_second=1e9, round_trip_seconds=0.015),
    "wan": Link(bits_per_second=100e6, round_trip_seconds=0.100),
}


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
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    def put(self, data: bytes) -> None:
        with self._lock:
            due = 0.0
            if self._link:
                start = max(time.monotonic(), self._link_free_at)
                self._link_free_at = start + 8 * len(data) / self._link.bits_per_second
                due = self._link_free_at + self._link.round_trip_seconds / 2
            self._queue.put((due, data))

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
