"""A channel over TLS that notices a dead peer, whatever the job is doing.

The channel works on one end of a socket pair, as on any socket. Threads carry the bytes between the
other end and the TLS connection, in *records*. A record is a kind and an amount; DATA is followed
by that many bytes. Each party's last record, its *farewell*, is END or ABORT. A party that receives
a farewell answers with END.

A party may compute for minutes without reading. If the peer's data filled the connection in that
time, no heartbeat could get past. So a party sends at most WINDOW bytes beyond what the other's job
has consumed, and the connection itself is always read. The TAKEN record, which reports what was
consumed, is also the heartbeat.
"""

import contextlib
import select
import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from pdi.errors import PeerError, RefusedError
from pdi.net.channel import Channel, connection_lost, parting_seconds
from pdi.net.link import Link, in_background, shut

WINDOW = 1 << 24
"""Large enough to keep a link of 1 Gbps busy at a round-trip time of 100 ms."""
_HEADER = struct.Struct("<BI")
_PIECE, _TLS_RECORD = 1 << 18, 1 << 14
_NOT_YET = (ssl.SSLWantReadError, ssl.SSLWantWriteError, BlockingIOError)


class Kind(IntEnum):
    DATA = 1
    TAKEN = 2
    END = 3
    ABORT = 4


@dataclass(kw_only=True)
class Timeouts:
    """In seconds. A lost peer ends a job after little more than silence + grace."""

    handshake: float = 15.0
    heartbeat: float = 1.0
    silence: float = 20.0
    grace: float = 3.0
    """How long a job has to notice a lost peer by itself, and to read what the peer sent last."""
    idle: float = 3600.0
    """How long a connection may carry only heartbeats. Until then, the peer may be computing."""


class SecureChannel(Channel):
    """If the peer is lost while the job is busy computing, another thread calls `on_loss`."""

    remote = True

    def __init__(
        self,
        connection: ssl.SSLSocket,
        link: Link | None,
        timeouts: Timeouts,
        on_loss: Callable[[PeerError], None] | None = None,
    ) -> None:
        near, self._job = socket.socketpair()
        super().__init__(near, link)
        self.failure: PeerError | None = None
        """After the `with` block, None means that the peer confirmed an orderly end."""
        self._tls, self._timeouts, self._on_loss = connection, timeouts, on_loss
        # OpenSSL serves one thread at a time, so no thread may block inside it.
        connection.setblocking(False)
        self._in_tls, self._in_record = threading.Lock(), threading.Lock()
        self._changed, self._left = threading.Condition(), threading.Event()
        self._arrived, self._taken = bytearray(), 0
        """Data that the job has yet to be handed, and how much it has had since the last TAKEN."""
        self._credit = self._peer_credit = WINDOW
        """How much data each party may still send."""
        self._farewell, self._farewell_sent, self._ended = Kind.END, False, False
        self._last_data = time.monotonic()
        self._listener = in_background(self._listen)
        self._helpers = [in_background(own) for own in (self._deliver, self._forward, self._report)]

    def _lost(self, error: OSError | None) -> PeerError:
        return PeerError(str(self.failure)) if self.failure else connection_lost(None)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._changed:
            # A refusal ends in order, so that a busy peer is not interrupted before it reads why.
            if error is not None and not isinstance(error, RefusedError):
                self._farewell = Kind.ABORT
            self._changed.notify_all()
        self._left.set()
        try:
            super().__exit__(kind, error, traceback)
            seconds = parting_seconds(error)
            self._listener.join(seconds and max(seconds, self._timeouts.grace))
        finally:
            shut(self._tls)
            for thread in (self._listener, *self._helpers):
                thread.join()
            self._tls.close()
            self._job.close()

    def _listen(self) -> None:
        """Take the peer's records until its farewell or a failure, and then end the connection."""
        try:
            farewell = self._obey_records()
            in_background(lambda: self._write(Kind.END)).join(self._timeouts.silence)
            if farewell == Kind.ABORT:
                raise PeerError("the peer broke off the job; the reason is shown at its end")
        except (PeerError, OSError) as error:
            self.failure = _explained(error)
            in_background(self._raise_alarm)
        finally:
            shut(self._tls)  # first, or the peer would get an END for a job that has failed
            with self._changed:
                self._ended = True
                self._changed.notify_all()
                shut(self._job, socket.SHUT_RD)

    def _obey_records(self) -> int:
        while True:
            kind, amount = _HEADER.unpack(self._read(_HEADER.size))
            if kind in (Kind.END, Kind.ABORT) and not amount:
                return int(kind)
            allowed = {Kind.DATA: self._peer_credit, Kind.TAKEN: WINDOW - self._credit}
            if amount > allowed.get(kind, -1):
                raise PeerError("the peer sent a record of an impossible kind or length")
            data = self._read(amount if kind == Kind.DATA else 0)
            with self._changed:
                self._arrived += data
                self._peer_credit -= len(data)
                self._credit += amount if kind == Kind.TAKEN else 0
                self._changed.notify_all()

    def _deliver(self) -> None:
        """Give the job all that arrives, and then the end of the stream."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._arrived or self._ended)
                piece = self._arrived[:_PIECE]
                del self._arrived[:_PIECE]
            if not piece:
                shut(self._job, socket.SHUT_WR)
                return
            with contextlib.suppress(OSError):  # the job is over
                self._job.sendall(piece)
            with self._changed:
                self._taken, self._last_data = self._taken + len(piece), time.monotonic()
                self._changed.notify_all()

    def _forward(self) -> None:
        """Send all that the job writes, and then the farewell. ABORT waits for no busy peer."""
        with contextlib.suppress(ConnectionResetError):  # the job ended with something unread
            while True:
                with self._changed:
                    self._changed.wait_for(
                        lambda: self._credit or self._ended or self._farewell is Kind.ABORT
                    )
                if not (data := self._job.recv(min(self._credit, _PIECE))):
                    break
                with self._changed:
                    self._credit, self._last_data = self._credit - len(data), time.monotonic()
                self._write(Kind.DATA, len(data), data)
        self._write(self._farewell)

    def _report(self) -> None:
        """Send TAKEN at every heartbeat, and sooner if the job has consumed much."""
        while not self._ended:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._ended or self._taken >= WINDOW // 8, self._timeouts.heartbeat
                )
                taken, self._taken = self._taken, 0
                self._peer_credit += taken
            self._write(Kind.TAKEN, taken)

    def _read(self, size: int) -> bytearray:
        """Silence is counted in heartbeats, so that a suspension of this process is only one."""
        data, silence, timeouts = bytearray(), 0.0, self._timeouts
        while len(data) < size:
            if time.monotonic() - self._last_data >= timeouts.idle:
                raise PeerError(f"neither party has sent any data for {timeouts.idle:g} s")
            if silence >= timeouts.silence:
                raise PeerError(
                    f"nothing has come from the peer for {timeouts.silence:g} s: it has stopped, "
                    "or the network between you has"
                )
            try:
                with self._in_tls:
                    if not (more := self._tls.recv(min(size - len(data), _TLS_RECORD))):
                        raise connection_lost(None)
                data += more
            except _NOT_YET:
                silence = 0 if self._ready(select.POLLIN) else silence + timeouts.heartbeat
        return data

    def _write(self, kind: Kind, amount: int = 0, data: bytes = b"") -> None:
        """If this fails, the listener meets the broken connection and reports it."""
        with self._in_record, contextlib.suppress(OSError):
            unsent = memoryview(b"" if self._farewell_sent else _HEADER.pack(kind, amount) + data)
            self._farewell_sent |= kind in (Kind.END, Kind.ABORT)
            while unsent:
                try:
                    with self._in_tls:
                        unsent = unsent[self._tls.send(unsent) :]
                except _NOT_YET:
                    self._ready(select.POLLOUT)

    def _ready(self, event: int) -> bool:
        """Wait for the connection, for at most one heartbeat."""
        (poll := select.poll()).register(self._tls, event)
        return bool(poll.poll(1000 * self._timeouts.heartbeat))

    def _raise_alarm(self) -> None:
        if self._on_loss and self.failure and not self._left.wait(self._timeouts.grace):
            self._on_loss(self.failure)


def _explained(error: PeerError | OSError) -> PeerError:
    if isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError | ssl.SSLSyscallError):
        return connection_lost(None)
    if isinstance(error, ssl.SSLError):
        return PeerError(f"data was damaged on its way to or from the peer ({error.reason})")
    return error if isinstance(error, PeerError) else connection_lost(error)
