"""A pool of Dask workers, behind an ordinary `dask scheduler`."""

import contextlib
import functools
import ipaddress
import itertools
import os
import pickle
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import distributed
from distributed.comm import get_local_address_for

from pdi import __version__
from pdi.cluster.callbacks import Callbacks
from pdi.cluster.pool import Item, Pool, Result
from pdi.errors import InputError, PdiError, PeerError, reason, trying_to
from pdi.net.address import Address
from pdi.net.carrier import SecureChannel
from pdi.net.channel import Channel
from pdi.net.link import Link, in_background, shut
from pdi.remote.server import release_memory

_WORKER_SECONDS = 60
"""How long the first worker may take to join."""
_POLL_SECONDS = 0.05
_PIECE = 1 << 18
_TLS_ADVICE = (
    "a cluster that is not on loopback needs Dask's TLS: start it with --protocol tls and its "
    "certificates, give a tls:// address, and set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY"
)


@contextlib.contextmanager
def connected(scheduler: str) -> Iterator["DaskPool"]:
    scheme, address = _checked(scheduler)
    security = distributed.Security(require_encryption=scheme == "tls")
    with trying_to("use the certificates of Dask's TLS"):
        context = security.get_connection_args("client")["ssl_context"] if scheme == "tls" else None
    if scheme == "tls" and context is None:
        raise InputError(f"pdi has no certificate for {scheduler}; {_TLS_ADVICE}")
    try:
        client = distributed.Client(
            f"{scheme}://{address}", security=security, set_as_default=False
        )
    except (OSError, RuntimeError) as error:
        raise PdiError(f"cannot reach the scheduler {scheduler}: {reason(error)}") from error
    with contextlib.closing(client):
        _check_cluster(client, scheduler)
        callbacks = Callbacks()
        with callbacks.listening(client, get_local_address_for(f"{scheme}://{address}")):
            yield DaskPool(client, callbacks)


class DaskPool(Pool):
    def __init__(self, client: Any, callbacks: Callbacks) -> None:
        self._client, self._callbacks = client, callbacks

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], step: str, at_once: int = 0
    ) -> list[Result]:
        waiting, results = enumerate(items), dict[int, Result]()
        running: dict[Any, int] = {}
        finishing = distributed.as_completed(loop=self._client.loop)
        try:
            while len(results) < len(items):
                self.watcher.advance(step, len(results), len(items))
                room = (at_once or len(items)) - len(running)
                for place, item in itertools.islice(waiting, room):
                    running[future := self._submit(task, item)] = place
                    finishing.add(future)
                future = next(finishing)
                results[running.pop(future)] = _result(future)
                future.release()  # or Dask would run it again if its worker were lost
        finally:
            for future in running:
                future.release()
        return [results[place] for place in range(len(items))]

    def sharing(self, held: object) -> contextlib.AbstractContextManager[None]:
        return self._callbacks.offering(held)

    def converse(self, channel: Channel, task: Callable[[Channel], None]) -> None:
        with self.sharing(line := _Line(channel.connection)):
            future = self._submit(_converse, task, line, channel.link)
            try:
                while not future.done():
                    if isinstance(channel, SecureChannel) and channel.failure:
                        raise channel.failure
                    time.sleep(_POLL_SECONDS)
                _result(future)
            finally:
                future.release()

    def require_visible(self, path: Path, remedy: str) -> None:
        for worker, seen in self._client.run(os.path.exists, path.absolute()).items():
            if not seen:
                raise InputError(f"the worker at {worker} cannot see {path.absolute()}; {remedy}")

    def _submit(self, task: Callable[..., object], *arguments: object) -> Any:
        """The task travels as bytes, so the scheduler neither loads pdi nor shows its arguments."""
        call = self._callbacks.pickled(functools.partial(_run, task, *arguments))
        try:
            return self._client.submit(
                lambda: pickle.loads(call)(), key=f"pdi-{secrets.token_hex(16)}"
            )
        except (OSError, RuntimeError, CancelledError) as error:
            raise PdiError(f"the scheduler was lost: {reason(error)}") from error


def _run(task: Callable[..., object], *arguments: object) -> tuple[object, object]:
    """An error may quote the table, so it is returned, which keeps it out of Dask's logs."""
    try:
        return task(*arguments), None
    except (PdiError, MemoryError, OSError) as error:
        return None, error
    finally:
        release_memory()


def _result(future: Any) -> Any:
    try:
        result, error = future.result()
    except distributed.KilledWorker as killed:
        raise PdiError(
            "several workers died on one task; if their memory ran out, raise --memory-limit or "
            "give each one thread"
        ) from killed
    except CancelledError as cancelled:
        raise PdiError("the scheduler was lost, or it cancelled a task") from cancelled
    if error:
        raise error
    return result


class _Line:
    """The connection to the peer, which stays in the command's process while a worker uses it."""

    def __init__(self, connection: socket.socket) -> None:
        self.recv, self.sendall = connection.recv, connection.sendall
        self._unused = threading.Semaphore()

    def claim(self) -> None:
        """Dask runs a lost worker's task again, but it cannot join a session that has begun."""
        if not self._unused.acquire(blocking=False):
            raise PeerError("the worker that ran this job was lost")


def _converse(task: Callable[[Channel], None], line: _Line, link: Link | None) -> None:
    """Run the task on one end of a socket pair, and join the other end to the line."""
    line.claim()
    near, far = socket.socketpair()
    sender = in_background(lambda: _copy(far, line, far))
    in_background(lambda: _copy(line, far, far))
    failure = None
    with far:
        with Channel(near, link) as channel:
            channel.remote = True
            try:
                task(channel)
            except Exception as error:  # the command's own channel tells the peer, and not this one
                failure = error
        sender.join()
    if failure:
        raise failure


def _copy(source: socket.socket | _Line, sink: socket.socket | _Line, far: socket.socket) -> None:
    """When either direction ends, so does the other, which wakes the task."""
    with contextlib.suppress(OSError, PdiError):
        while data := source.recv(_PIECE):
            sink.sendall(data)
    shut(far)


def _checked(given: str) -> tuple[str, Address]:
    scheme, _, rest = given.rpartition("://")
    if scheme not in ("", "tcp", "tls"):
        raise InputError(f"--scheduler takes tcp://HOST:PORT or tls://HOST:PORT, not {given!r}")
    address = Address.parse(rest)
    if scheme != "tls" and not _is_loopback(address.host):
        raise InputError(f"{given} is not on loopback, and {_TLS_ADVICE}")
    return scheme or "tcp", address


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _check_cluster(client: Any, scheduler: str) -> None:
    """A scheduler that was reached on loopback may listen elsewhere too, and so may its workers."""
    _checked(client.scheduler_info()["address"])
    try:
        client.wait_for_workers(1, _WORKER_SECONDS)
    except TimeoutError as error:
        raise PdiError(f"the scheduler {scheduler} has no worker") from error
    # Tasks hold bytecode, which can crash another release of Python, so none is sent before this.
    _check_versions(client.get_versions(packages=["pdi"]))


def _check_versions(versions: dict[str, Any]) -> None:
    def python(packages: dict[str, str]) -> str:
        return "Python " + ".".join(packages["python"].split(".")[:2])

    def compare(who: str, found: str, wanted: str) -> None:
        if found != wanted:
            raise InputError(f"{who} has {found}; install {wanted} there")

    own = versions["client"]["packages"]
    compare("the scheduler", python(versions["scheduler"]["packages"]), python(own))
    for worker, reported in versions["workers"].items():
        _checked(worker)
        who, theirs = f"the worker at {worker}", reported["packages"]
        compare(who, python(theirs), python(own))
        compare(who, f"pdi {theirs['pdi']}" if theirs["pdi"] else "no pdi", f"pdi {__version__}")
