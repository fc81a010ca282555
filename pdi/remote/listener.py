"""Alice's listening port, and the bounds on what strangers can cost her."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable

from pdi.errors import InputError, reason
from pdi.net.address import Address
from pdi.net.channel import without_delay
from pdi.net.link import shut

MAX_WAITING = 64
_POLL_SECONDS = 0.05
_LINGER_SECONDS = 1.0


class Listener:
    """Gives each connection a thread. Of those not yet admitted, the oldest makes way for the
    newest, so that idle strangers cannot lock a peer out."""

    def __init__(self, address: Address, attend: Callable[[socket.socket, Address], None]) -> None:
        self._listener = _listen(address)
        self.address = Address(*self._listener.getsockname()[:2])
        self._attend = attend
        self._lock = threading.Lock()
        self._open: dict[threading.Thread, socket.socket] = {}
        self._waiting: list[threading.Thread] = []

    def poll(self) -> None:
        """Take one connection, if it comes soon."""
        try:
            connection, origin = self._listener.accept()
        except TimeoutError:
            return
        except OSError:  # it was reset in the queue, or descriptors are short for now
            time.sleep(_POLL_SECONDS)
            return
        arguments = (connection, Address(*origin[:2]))
        thread = threading.Thread(target=self._host, args=arguments, daemon=True)
        with self._lock:
            if len(self._waiting) == MAX_WAITING:
                shut(self._open[self._waiting.pop(0)])
            self._open[thread] = connection
            self._waiting.append(thread)
            thread.start()

    def admit(self) -> None:
        """Let the calling thread's connection stay for as long as it likes."""
        with self._lock, contextlib.suppress(ValueError):
            self._waiting.remove(threading.current_thread())

    def close(self, seconds: float) -> None:
        """Cut every connection, and give the threads some time to clean up."""
        self._listener.close()
        with self._lock:
            threads = list(filter(threading.Thread.is_alive, self._open))
            for connection in self._open.values():
                shut(connection)
        deadline = time.monotonic() + seconds
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _host(self, connection: socket.socket, origin: Address) -> None:
        try:
            # TLS takes over the socket that it is given, and this one must stay to be cut.
            with contextlib.suppress(OSError), without_delay(connection).dup() as twin:
                self._attend(twin, origin)
                _linger(connection)
        finally:
            self.admit()
            with self._lock:
                self._open.pop(threading.current_thread()).close()


def _listen(address: Address) -> socket.socket:
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
        family, *_, local = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(local, family=family)
    except OSError as error:
        cause = reason(error).partition(" (while attempting")[0]
        raise InputError(f"cannot listen on {address}: {cause}") from error
    listener.settimeout(_POLL_SECONDS)
    return listener


def _linger(connection: socket.socket) -> None:
    """Closing with input unread resets the connection, and the peer might miss a TLS alert."""
    connection.shutdown(socket.SHUT_WR)
    connection.settimeout(_LINGER_SECONDS)
    deadline = time.monotonic() + _LINGER_SECONDS
    while connection.recv(1 << 14) and time.monotonic() < deadline:
        pass
