"""A connection that carries messages, called frames, and counts their bytes and round trips.

The receiver always says what length it expects. To count round trips, each frame carries a *flight*
number: one more than the highest that its sender had received. The highest number is then the
length of the longest chain of dependent messages, and two flights make a round trip. The count is
exact unless several threads use one stream, as in the tunnel.
"""

import contextlib
import copy
import json
import math
import socket
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from pdi.arrays import Array, Bits, ceil_div
from pdi.errors import PeerError, RefusedError, reason
from pdi.net.inbox import LONGEST_REFUSAL, REFUSAL, Header, Inbox
from pdi.net.link import Link, Outbox, shut

_LARGEST_JSON = 1 << 20


@dataclass
class _Traffic:
    bytes: int = 0


class Channel:
    """One thread receives; any may send. Sending never blocks.

    A RefusedError that leaves the `with` block reaches the peer as a PeerError with its message.
    """

    remote = False
    """Whether the peer is another site, which rules out some back ends."""
    peer_key = ""
    """At Bob, the hash of the key that a remote Alice has shown."""
    handoff: Any = None
    """Between the two processes of `pdi run --keep-handoff`, the `Handoff` for their circuits."""

    def __init__(self, connection: socket.socket, link: Link | None = None) -> None:
        self.connection, self.link = connection, link
        self._inbox, self._outbox = Inbox(connection, self._lost), Outbox(connection, link)
        self._lock = threading.Lock()
        self._traffic = _Traffic()
        self._stream = self._flight_received = self._flight_sent = 0

    @property
    def round_trips(self) -> int:
        return ceil_div(max(self._flight_received, self._flight_sent), 2)

    def branch(self) -> Self:
        """Open a further stream, for another thread. Both parties open theirs in the same order."""
        branch = copy.copy(self)
        branch._stream = self._inbox.open_stream()
        return branch

    @contextlib.contextmanager
    def branching(self, branches: Sequence["Channel"]) -> Iterator[None]:
        """Let other threads use the branches, each until it calls `retire`. Their flight numbers
        start from this stream's, which afterwards continues from the highest of them."""
        for branch in branches:
            branch._flight_received = self._flight_received
            self._inbox.expect_reader(branch._stream, expected=True)
        yield
        self._flight_received = max(branch._flight_received for branch in (self, *branches))
        self._flight_sent = max(branch._flight_sent for branch in (self, *branches))

    def retire(self) -> None:
        """Declare that no thread will read this branch until the next `branching`."""
        self._inbox.expect_reader(self._stream, expected=False)

    def interrupt(self) -> None:
        """Make every thread that receives, on any branch, fail."""
        self._inbox.interrupt()

    def send(self, payload: bytes | Array, *, envelope: bytes = b"") -> None:
        """Send a copy of `payload`. An `envelope` goes before it, and is not counted as traffic."""
        if isinstance(payload, np.ndarray):
            body = np.ascontiguousarray(payload).reshape(-1).view(np.uint8).data
        else:
            body = memoryview(payload)
        with self._lock:
            self._flight_sent = self._flight_received + 1
            self._traffic.bytes += len(body)
            header = Header(self._flight_sent, self._stream, len(envelope) + len(body))
            self._outbox.put(b"".join((header.packed(), envelope, body)))

    def receive(self, shape: tuple[int, ...], dtype: DTypeLike = np.uint64) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        return self._receive_frame(size, size).view(dtype).reshape(shape)

    def receive_bytes(self, size: int) -> bytes:
        return self._receive_frame(size, size).tobytes()

    def receive_enveloped(self, envelope_size: int, limit: int) -> tuple[bytes, bytes]:
        """Return the envelope and a payload of at most `limit` bytes."""
        frame = self._receive_frame(envelope_size, envelope_size + limit, framing=envelope_size)
        return frame[:envelope_size].tobytes(), frame[envelope_size:].tobytes()

    def send_bits(self, bits: Array) -> None:
        self.send(np.packbits(bits.reshape(-1)))

    def receive_bits(self, count: int) -> Bits:
        return np.unpackbits(self.receive((ceil_div(count, 8),), np.uint8), count=count)

    def send_json(self, message: Any) -> None:
        self.send(json.dumps(message).encode())

    def receive_json(self) -> Any:
        try:
            return json.loads(self._receive_frame(0, _LARGEST_JSON).tobytes())
        except (ValueError, RecursionError) as error:
            raise PeerError("the peer sent a message that is not JSON") from error

    def _receive_frame(self, smallest: int, largest: int, framing: int = 0) -> Bits:
        flight, payload = self._inbox.take(self._stream, smallest, largest)
        with self._lock:
            self._flight_received = max(self._flight_received, flight)
            self._traffic.bytes += len(payload) - framing
        return payload

    def _lost(self, error: OSError | None) -> PeerError:
        return connection_lost(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if isinstance(error, RefusedError):
                words = str(error).encode(errors="replace")[:LONGEST_REFUSAL]
                self._outbox.put(Header(REFUSAL, 0, len(words)).packed() + words)
            self._outbox.finish()
            self._outbox.wait(parting_seconds(error))
        finally:
            hang_up(self.connection)

    @property
    def bytes(self) -> int:  # last, as it hides the type of that name
        """Payload sent and received, on all branches."""
        return self._traffic.bytes


def parting_seconds(error: BaseException | None) -> float | None:
    """How long the last frames may take to leave. After a failure the peer may not be reading."""
    if error is None:
        return None
    return 10.0 if isinstance(error, RefusedError) else 1.0


def connection_lost(error: OSError | None) -> PeerError:
    """A peer that closes with input unread resets the connection, and one without ends it."""
    if error is None or isinstance(error, ConnectionResetError):
        return PeerError("the peer closed the connection before the job was done")
    return PeerError(f"the connection to the peer failed: {reason(error)}")


def hang_up(connection: socket.socket) -> None:
    shut(connection)
    connection.close()


def without_delay(connection: socket.socket) -> socket.socket:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def loopback_pair() -> tuple[socket.socket, socket.socket]:
    """Return the two ends of a TCP connection that no other process can have joined."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        near = socket.create_connection(listener.getsockname())
        while True:
            far, address = listener.accept()
            if address == near.getsockname():
                return without_delay(near), without_delay(far)
            far.close()
