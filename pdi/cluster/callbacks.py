"""Calls from a party's workers back to the process that gave them their tasks.

That process runs one of Dask's own servers, so the calls have the cluster's transport: its TLS and
certificates, and its way of noticing a machine that has gone silent.
"""

import asyncio
import contextlib
import functools
import io
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import distributed
from distributed.core import Server
from distributed.protocol.serialize import ToPickle
from distributed.utils import sync

from pdi import cleanup
from pdi.errors import PdiError, reason


class Callbacks:
    """Holds the objects whose methods workers may call, each under a random name."""

    address: str

    def __init__(self) -> None:
        self._held: dict[str, object] = {}
        # A call may block for as long as a job lasts, so none may have to wait for a thread.
        self._threads = ThreadPoolExecutor(sys.maxsize)

    @contextlib.contextmanager
    def listening(self, client: Any, address: str) -> Iterator[None]:
        async def start(directory: str) -> Any:
            server = Server({"call": self._call}, local_directory=directory, needs_workdir=False)
            await server.listen(address, **client.security.get_listen_args("client"))
            return server

        # Dask imports modules from a server's directory, so no other user may write there.
        with cleanup.private_directory() as directory:
            server = client.sync(start, str(directory))
            self.address = server.address
            try:
                yield
            finally:
                client.sync(server.close)
                self._threads.shutdown(wait=False)

    @contextlib.contextmanager
    def offering(self, held: object) -> Iterator[None]:
        name = secrets.token_hex(16)
        self._held[name] = held
        try:
            yield
        finally:
            del self._held[name]

    def pickled(self, task: object) -> bytes:
        """Return a task's bytes, in which a `Proxy` stands for each object that is held."""
        address, names = self.address, {id(own): name for name, own in self._held.copy().items()}

        class Pickler(pickle.Pickler):
            def reducer_override(self, own: object) -> Any:
                return (Proxy, (address, names[id(own)])) if id(own) in names else NotImplemented

        Pickler(file := io.BytesIO()).dump(task)
        return file.getvalue()

    async def _call(self, name: str, method: str, arguments: tuple[Any, ...]) -> Any:
        """An error may quote the table, so it is returned, which keeps it out of Dask's logs."""
        if name not in self._held:
            return ToPickle((None, PdiError("the job is over")))
        call = self._threads.submit(getattr(self._held[name], method), *arguments)
        try:
            return ToPickle((await asyncio.wrap_future(call), None))
        except Exception as error:
            return ToPickle((None, error))


class Proxy:
    """Stands in, on a worker, for an object that `Callbacks` holds."""

    def __init__(self, address: str, name: str) -> None:
        # Dask finds the worker only in the thread that unpickles the task, and not in its others.
        self._worker, self._address, self._name = distributed.get_worker(), address, name

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return functools.partial(self._call, method)

    def _call(self, method: str, *arguments: Any) -> Any:
        message = {"name": self._name, "method": method, "arguments": ToPickle(arguments)}
        try:
            result, error = sync(self._worker.loop, self._worker.rpc(self._address).call, **message)
        except OSError as loss:
            where = f"pdi at {self._address}"
            raise PdiError(f"a worker cannot reach {where}: {reason(loss)}") from loss
        if error:
            raise error
        return result
