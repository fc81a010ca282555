"""A process whose ports only this one can reach.

MP-SPDZ's virtual machines listen on every interface and trust whoever connects. Where the system
allows it, each therefore gets a network of its own (see launcher.py). Elsewhere it shares the
host's.
"""

import functools
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from pdi.errors import EngineError
from pdi.net.tunnel import MAX_STREAMS

LOOPBACK = "127.0.0.1"
_SOCKETS = MAX_STREAMS + 1
_STARTUP_SECONDS = 60
# Linux delivers a connection only to a socket that listens. On macOS and the BSDs, a socket that is
# merely bound to 127.0.0.1 may take it from the process, which listens on the wildcard address.
_CAN_HOLD_PORTS = sys.platform == "linux"


class GoneError(Exception):
    """The process ended early; its exit status and last lines say why."""


@functools.cache
def obstacle() -> str | None:
    """Return why a process cannot have a network of its own here, or None if it can."""
    if sys.platform != "linux":
        return "only Linux has network namespaces"
    near, far = socket.socketpair()
    with near, far:
        _, complaint = _launch(far, 1, [], None).communicate()
        far.close()
        if near.recv(1):
            return None
    cause = complaint.decode(errors="replace").strip().lower()
    return f"this system refuses a network namespace ({cause})"


class Sandbox:
    """The process runs its command only after `release`, so its ports can be chosen first.

    It inherits the given file descriptors. When `stack` closes, so do it and all the sockets.
    """

    def __init__(
        self, stack: ExitStack, command: Sequence[str], cwd: Path, inherited: Sequence[int]
    ) -> None:
        self._stack, self._isolated = stack, obstacle() is None
        self._control, far = socket.socketpair()
        stack.enter_context(self._control)
        with far:
            self.process = _launch(far, _SOCKETS if self._isolated else 0, command, cwd, inherited)
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    def reserve_port(self) -> int:
        """Return a free port for the process to bind, and hold it so that no other job gets it."""
        holder = self._socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
        port = int(holder.getsockname()[1])
        if not _CAN_HOLD_PORTS:
            holder.close()
        return port

    def listen(self) -> socket.socket:
        listener = self._socket()
        listener.bind((LOOPBACK, 0))
        listener.listen()
        return listener

    def release(self) -> None:
        with suppress(ConnectionError):  # it has ended, and its status will say so
            self._control.sendall(b".")

    def connect(self, port: int) -> socket.socket:
        deadline = time.monotonic() + _STARTUP_SECONDS
        while self.process.poll() is None:
            connection = self._socket()
            if connection.connect_ex((LOOPBACK, port)) == 0:
                return connection
            if self._isolated:  # Linux lets a refused socket try again
                self._spare.append(connection)
            else:
                connection.close()
            if time.monotonic() > deadline:
                raise EngineError("MP-SPDZ's virtual machine did not listen within a minute")
            time.sleep(0.002)
        raise GoneError

    def _socket(self) -> socket.socket:
        if not self._isolated:
            return self._stack.enter_context(socket.socket())
        if not self._spare:
            raise GoneError
        return self._spare.pop()

    @functools.cached_property
    def _spare(self) -> list[socket.socket]:
        sent, descriptors, _, _ = socket.recv_fds(self._control, 1, _SOCKETS)
        spare = [self._stack.enter_context(socket.socket(fileno=each)) for each in descriptors]
        if sent and len(spare) < _SOCKETS:
            raise EngineError(
                "this process has too many open files to start MP-SPDZ's virtual machine"
            )
        return spare


def _launch(
    control: socket.socket,
    sockets: int,
    command: Sequence[str],
    cwd: Path | None,
    inherited: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    launcher = [sys.executable, "-I", "-S", str(Path(__file__).with_name("launcher.py"))]
    return subprocess.Popen(
        [*launcher, str(control.fileno()), str(sockets), *command],
        cwd=cwd,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        pass_fds=[control.fileno(), *inherited],
    )
