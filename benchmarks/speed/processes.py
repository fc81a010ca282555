"""Running each measured piece of work in a fresh process.

A child's peak memory starts from its parent's, so the children come from a small fork server, and
not from this process, which holds the tables.
"""

import contextlib
import multiprocessing
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

from pdi.errors import PdiError, printable
from pdi.net.channel import loopback_pair

_PEAK_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Outcome:
    answer: Any
    seconds: float
    """With the imports that the work needs."""
    peak_bytes: int
    """Of the process, or of a child of it if that is more."""


def together(*calls: Callable[[], object]) -> list[Outcome]:
    """Start them all in the current directory, and end the others as soon as one fails."""
    server = multiprocessing.get_context("forkserver")
    outcomes: dict[Connection, Outcome] = {}
    with contextlib.ExitStack() as stack:
        readers, started = [], time.perf_counter()
        for call in calls:
            reader, writer = map(stack.enter_context, server.Pipe(duplex=False))
            process = server.Process(target=_work, args=(call, writer))
            process.start()
            stack.callback(process.join)
            stack.callback(process.terminate)
            writer.close()
            readers.append(reader)
        while len(outcomes) < len(calls):
            ready: Any = wait([reader for reader in readers if reader not in outcomes])[0]
            try:
                answer, peak = ready.recv()
            except EOFError:
                answer, peak = "it ended without a word, as when memory runs out", None
            if peak is None:
                raise PdiError(f"a measured process failed: {printable(answer)}")
            outcomes[ready] = Outcome(answer, time.perf_counter() - started, peak)
    return [outcomes[reader] for reader in readers]


def run(function: Callable[..., object], *arguments: object) -> Outcome:
    return together(partial(function, *arguments))[0]


def connected(function: Callable[..., object], connections: int, *more: object) -> list[Outcome]:
    """Call function(party, its ends of so many loopback connections, *more) as Alice and Bob. Each
    end is yielded only when the other party asks for its own, so that their clocks start alike."""
    with contextlib.ExitStack() as stack:
        pairs = [[stack.enter_context(end) for end in loopback_pair()] for _ in range(connections)]
        ends = enumerate(zip(*pairs, strict=True))
        return together(*(partial(function, party, map(_met, own), *more) for party, own in ends))


def pdi(*words: str, **environment: str) -> Outcome:
    """Run a whole command."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **environment}
    return together(partial(command, sys.executable, "-P", "-m", "pdi", *words, env=environment))[0]


def command(*words: object, **options: Any) -> str:
    """Return what a program prints, first as its output and then as its errors."""
    done = subprocess.run(
        list(map(str, words)), input="", capture_output=True, errors="replace", **options
    )
    if done.returncode:
        raise PdiError(done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}")
    return str(done.stdout + done.stderr)


def free_ports() -> list[int]:
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return [one.getsockname()[1], two.getsockname()[1]]


def _met(connection: socket.socket) -> socket.socket:
    connection.sendall(b".")
    connection.recv(1)
    return connection


def _work(call: Callable[[], object], parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # unwinding ends a command too
    try:
        answer = call()
    except Exception as error:
        parent.send((str(error) or repr(error), None))
    else:
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        parent.send((answer, _PEAK_UNIT * max(usage.ru_maxrss for usage in usages)))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
