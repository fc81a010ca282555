"""Carrying other programs' TCP connections inside the channel.

What crosses the tunnel is counted and shaped like every other message, and the parties need no
second port between them. One end accepts connections; the other makes the matching ones.
"""

import contextlib
import socket
import struct
import threading
from collections.abc import Callable
from enum import IntEnum

from pdi.errors import PeerError
from pdi.net.channel import Channel, hang_up, without_delay
from pdi.net.link import Outbox, in_background

MAX_STREAMS = 32
_ENVELOPE = struct.Struct("<BB")
_LARGEST_PIECE = 1 << 20
_POLL_SECONDS = 0.01
_DRAIN_SECONDS = 5.0


class _Kind(IntEnum):
    OPEN = 0
    DATA = 1
    CLOSE = 2
    SUCCEEDED = 3
    FAILED = 4


class Tunnel:
    """One thread calls `relay`, while another waits for the local program and calls `finish`."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._connections: list[socket.socket] = []
        self._outboxes: list[Outbox] = []
        self._threads: list[threading.Thread] = []
        self._finishing = threading.Event()

    def accept_from(self, listener: socket.socket) -> None:
        listener.settimeout(_POLL_SECONDS)
        self._threads.append(in_background(lambda: self._accept(listener)))

    def relay(self, connect: Callable[[], socket.socket] | None) -> bool:
        """Deliver the peer's traffic until its program has ended; return whether that succeeded."""
        while True:
            envelope, data = self._channel.receive_enveloped(_ENVELOPE.size, _LARGEST_PIECE)
            kind, stream = _ENVELOPE.unpack(envelope)
            if kind in (_Kind.SUCCEEDED, _Kind.FAILED):
                return bool(kind == _Kind.SUCCEEDED)
            if kind == _Kind.OPEN and connect and stream == len(self._outboxes) < MAX_STREAMS:
                self._pump(self._register(connect()))
            elif kind == _Kind.DATA and stream < len(self._outboxes):
                self._outboxes[stream].put(data)
            elif kind == _Kind.CLOSE and stream < len(self._outboxes):
                self._outboxes[stream].finish()
            else:
                raise PeerError("the peer sent a message that does not belong in the tunnel")

    def finish(self, *, succeeded: bool) -> None:
        """Forward all that the local program wrote, then tell the peer that it has ended."""
        self._finishing.set()
        if succeeded:
            # The program has exited, so a connection that stays open belongs to another process.
            self._join(_DRAIN_SECONDS)
            self.close()
            self._join(None)
        self._send(_Kind.SUCCEEDED if succeeded else _Kind.FAILED)

    def close(self) -> None:
        self._finishing.set()
        for connection, outbox in zip(self._connections, self._outboxes, strict=False):
            outbox.finish()
            hang_up(connection)

    def _join(self, timeout: float | None) -> None:
        for thread in self._threads:  # the one that accepts comes first, and may add more
            thread.join(timeout)

    def _accept(self, listener: socket.socket) -> None:
        while not self._finishing.is_set() and len(self._outboxes) < MAX_STREAMS:
            try:
                connection, _ = listener.accept()
            except TimeoutError:
                continue
            except OSError:  # closed, because the job has failed
                return
            stream = self._register(connection)
            self._send(_Kind.OPEN, stream)
            self._pump(stream)

    def _register(self, connection: socket.socket) -> int:
        self._connections.append(without_delay(connection))
        self._outboxes.append(Outbox(connection))
        return len(self._outboxes) - 1

    def _pump(self, stream: int) -> None:
        def forward() -> None:
            buffer = memoryview(bytearray(_LARGEST_PIECE))
            with contextlib.suppress(OSError):  # a reset ends the stream like a close
                while size := self._connections[stream].recv_into(buffer):
                    self._send(_Kind.DATA, stream, bytes(buffer[:size]))
            self._send(_Kind.CLOSE, stream)

        self._threads.append(in_background(forward))

    def _send(self, kind: _Kind, stream: int = 0, data: bytes = b"") -> None:
        self._channel.send(data, envelope=_ENVELOPE.pack(kind, stream))
