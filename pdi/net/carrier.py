"""A channel over TLS that notices a dead peer, whatever the job is doing.

One thread, the carrier, is the only user of the TLS connection. It never blocks on it, and passes
the job's bytes to and from a socket pair, on whose other end the channel works as on any socket.
"""

import contextlib
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType

from pdi.errors import PeerError, RefusedError
from pdi.net.channel import Channel, connection_lost, parting_seconds
from pdi.net.link import Link
from pdi.net.records import Kind, Records

_PIECE = 1 << 18
_NOT_YET = (ssl.SSLWantReadError, ssl.SSLWantWriteError, BlockingIOError)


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
    """A channel over TLS. If the peer is lost while the job is busy computing, `on_loss` is called
    from another thread."""

    remote = True

    def __init__(
        self,
        connection: ssl.SSLSocket,
        link: Link | None,
        timeouts: Timeouts,
        on_loss: Callable[[PeerError], None] | None = None,
    ) -> None:
        near, far = socket.socketpair()
        self._carrier = _Carrier(connection, far, timeouts, on_loss)
        self._grace = timeouts.grace
        super().__init__(near, link)

    @property
    def failure(self) -> PeerError | None:
        """After the `with` block, None means that the peer confirmed an orderly end."""
        return self._carrier.failure

    def _lost(self, error: OSError | None) -> PeerError:
        return PeerError(str(self.failure)) if self.failure else connection_lost(None)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # A refusal ends in order, so that a busy peer is not interrupted before it reads why.
        orderly = error is None or isinstance(error, RefusedError)
        self._carrier.leave(Kind.END if orderly else Kind.ABORT)
        try:
            super().__exit__(kind, error, traceback)
            seconds = parting_seconds(error)
            self._carrier.wait(seconds and max(seconds, self._grace))
        finally:
            self._carrier.close()


class _Carrier:
    def __init__(
        self,
        connection: ssl.SSLSocket,
        job: socket.socket,
        timeouts: Timeouts,
        on_loss: Callable[[PeerError], None] | None,
    ) -> None:
        self.failure: PeerError | None = None
        self._connection, self._job = connection, job
        self._timeouts, self._on_loss = timeouts, on_loss
        self._records = Records()
        self._farewell = Kind.END
        self._left = threading.Event()
        self._last_beat = self._last_data = time.monotonic()
        self._silent_for = 0.0
        connection.setblocking(False)
        job.setblocking(False)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def leave(self, farewell: Kind) -> None:
        """Set the farewell record, END or ABORT, that follows the job's last byte."""
        self._farewell = farewell
        self._left.set()

    def wait(self, timeout: float | None) -> None:
        self._thread.join(timeout)

    def close(self) -> None:
        self._cut()
        self._thread.join()
        self._connection.close()
        self._job.close()

    def _cut(self) -> None:
        with contextlib.suppress(OSError):  # this bypasses TLS, so any thread may do it
            socket.socket.shutdown(self._connection, socket.SHUT_RDWR)

    def _run(self) -> None:
        try:
            self._carry()
        except PeerError as error:
            self._fail(error)
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError):
            self._fail(connection_lost(None))
        except ssl.SSLError as error:
            self._fail(
                PeerError(f"data was damaged on its way to or from the peer ({error.reason})")
            )
        except OSError as error:
            self._fail(connection_lost(error))
        finally:
            self._cut()
            self._hand_over()

    def _carry(self) -> None:
        records = self._records
        while records.outgoing or not records.farewell_heard:
            if self._await_work():
                self._silent_for = 0.0
                self._receive()
            self._exchange_with_job()
            self._keep_time()
            with contextlib.suppress(*_NOT_YET):
                while records.outgoing:
                    del records.outgoing[: self._connection.send(records.outgoing)]
        self._fail(None)

    def _await_work(self) -> bool:
        """Return whether the peer has sent something."""
        records, read, write = self._records, selectors.EVENT_READ, selectors.EVENT_WRITE
        with selectors.PollSelector() as selector:
            selector.register(self._connection, read | (write if records.outgoing else 0))
            if events := (read if self._room() else 0) | (write if records.arrived else 0):
                selector.register(self._job, events)
            ready = selector.select(self._last_beat + self._timeouts.heartbeat - time.monotonic())
        return any(key.fileobj is self._connection and events & read for key, events in ready)

    def _receive(self) -> None:
        # Each call returns one whole TLS record, so none is left where polling cannot see it.
        with contextlib.suppress(*_NOT_YET):
            for _ in range(16):
                if not (data := self._connection.recv(1 << 14)):
                    raise connection_lost(None)
                self._records.feed(data)
                if self._records.farewell_heard:
                    return

    def _room(self) -> int:
        records = self._records
        return 0 if records.outgoing or records.farewell_sent else min(records.credit, _PIECE)

    def _exchange_with_job(self) -> None:
        records = self._records
        if records.arrived:
            try:
                records.take(self._job.send(records.arrived))
                self._last_data = time.monotonic()
            except BlockingIOError:
                pass
            except OSError:  # the job is over
                records.take(len(records.arrived))
        if room := self._room():
            try:
                data = self._job.recv(room)
            except BlockingIOError:
                return
            except ConnectionResetError:  # it ended with something unread
                data = b""
            if data:
                records.send(data)
                self._last_data = time.monotonic()
            else:
                records.part(self._farewell)
        elif self._farewell is Kind.ABORT and not records.credit:  # do not wait for a busy peer
            records.part(Kind.ABORT)

    def _keep_time(self) -> None:
        timeouts, now = self._timeouts, time.monotonic()
        if now - self._last_beat < timeouts.heartbeat:
            return
        if self._silent_for >= timeouts.silence:
            raise PeerError(
                f"nothing has come from the peer for {timeouts.silence:g} s: it has stopped, or "
                "the network between you has"
            )
        if now - self._last_data >= timeouts.idle:
            raise PeerError(f"neither party has sent any data for {timeouts.idle:g} s")
        # If this process was itself suspended, only a part of that time counts as silence.
        self._silent_for += min(now - self._last_beat, timeouts.silence / 4)
        self._last_beat = now
        if not self._records.outgoing:
            self._records.beat()

    def _fail(self, error: PeerError | None) -> None:
        """Record why the connection ended. A farewell from the peer overrides `error`."""
        if self._records.farewell_heard is Kind.ABORT:
            error = PeerError("the peer broke off the job; the reason is shown at its end")
        if error and self._records.farewell_heard is not Kind.END:
            self.failure = error
            threading.Thread(target=self._raise_alarm, args=(error,), daemon=True).start()

    def _raise_alarm(self, error: PeerError) -> None:
        if self._on_loss and not self._left.wait(self._timeouts.grace):
            self._on_loss(error)

    def _hand_over(self) -> None:
        """Give the job all that has arrived, and then the end of the stream."""
        with contextlib.suppress(OSError):
            self._job.shutdown(socket.SHUT_RD)
            self._job.setblocking(True)
            self._job.sendall(self._records.arrived)
            self._job.shutdown(socket.SHUT_WR)
