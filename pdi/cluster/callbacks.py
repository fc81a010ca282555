"""Connections from a party's workers back to the process that gave them their tasks.

That process listens on one port. A task carries a `Ticket` with two random passwords, one for each
direction, which are compared before anything else is read. Where the cluster has Dask's TLS, these
connections use it too, with the same certificates and in the same roles: a worker is the server.
"""

import contextlib
import functools
import hmac
import pickle
import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pdi.errors import PdiError, reason
from pdi.net.address import Address
from pdi.net.channel import without_delay
from pdi.remote.listener import Listener

_PASSWORD_BYTES = 32
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Ticket:
    address: Address
    worker_context: Callable[[], ssl.SSLContext] | None
    """Called on the worker, since no key travels."""
    password: bytes = field(repr=False)
    answer: bytes = field(repr=False)

    def connect(self) -> socket.socket:
        try:
            with contextlib.ExitStack() as stack:
                plain = socket.create_connection(self.address, _PATIENCE_SECONDS)
                connection = without_delay(stack.enter_context(plain))
                if self.worker_context:
                    secure = self.worker_context().wrap_socket(plain, server_side=True)
                    connection = stack.enter_context(secure)
                connection.sendall(self.password)
                if not hmac.compare_digest(_password_from(connection), self.answer):
                    raise ConnectionError("the job is over")
                connection.settimeout(None)
                stack.pop_all()
        except OSError as error:
            raise PdiError(
                f"a worker cannot reach pdi at {self.address}: {reason(error)}"
            ) from error
        return connection


class Callbacks:
    def __init__(
        self,
        host: str,
        context: ssl.SSLContext | None,
        worker_context: Callable[[], ssl.SSLContext] | None,
    ) -> None:
        self._context, self._worker_context = context, worker_context
        self._offers: dict[Ticket, Callable[[socket.socket], None]] = {}
        self._listener = Listener(Address(host, 0), self._attend)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._listener.close(1)

    @contextlib.contextmanager
    def offering(
        self, attend: Callable[[socket.socket], None], *, once: bool = False
    ) -> Iterator[Ticket]:
        """Until the block ends, call `attend` in a thread for each connection with the ticket."""
        password, answer = (secrets.token_bytes(_PASSWORD_BYTES) for _ in range(2))
        ticket = Ticket(self._listener.address, self._worker_context, password, answer)
        unused = threading.Semaphore()

        def admit(connection: socket.socket) -> None:
            if not once or unused.acquire(blocking=False):
                connection.sendall(answer)
                connection.settimeout(None)
                attend(connection)

        self._offers[ticket] = admit
        try:
            yield ticket
        finally:
            del self._offers[ticket]

    def _listen(self) -> None:
        while not self._closing.is_set():
            self._listener.poll()

    def _attend(self, plain: socket.socket, origin: Address) -> None:
        plain.settimeout(_PATIENCE_SECONDS)
        with self._context.wrap_socket(plain) if self._context else plain as connection:
            password = _password_from(connection)
            for ticket, admit in self._offers.copy().items():
                if hmac.compare_digest(password, ticket.password):
                    self._listener.admit()
                    admit(connection)


@dataclass(frozen=True)
class Proxy:
    """Stands in for an object whose process passes each connection to `answer_call`."""

    _ticket: Ticket

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method.startswith("_"):
            raise AttributeError(method)
        return functools.partial(self._call, method)

    def _call(self, method: str, *arguments: Any) -> Any:
        with self._ticket.connect() as connection, connection.makefile("rb") as replies:
            try:
                connection.sendall(pickle.dumps((method, arguments)))
                result, error = pickle.load(replies)
            except (OSError, EOFError, pickle.UnpicklingError) as loss:
                raise PdiError(f"a worker lost its connection to pdi: {reason(loss)}") from loss
        if error:
            raise error
        return result


def answer_call(held: object, connection: socket.socket) -> None:
    with (
        contextlib.suppress(EOFError, pickle.UnpicklingError),  # the worker was lost
        connection.makefile("rb") as calls,
    ):
        method, arguments = pickle.load(calls)
        try:
            reply = pickle.dumps((getattr(held, method)(*arguments), None))
        except Exception as error:
            reply = pickle.dumps((None, error))
        connection.sendall(reply)


def _password_from(connection: socket.socket) -> bytes:
    data = b""
    while len(data) < _PASSWORD_BYTES and (more := connection.recv(_PASSWORD_BYTES - len(data))):
        data += more
    return data
