"""Running the measured processes.

A child's peak memory starts from its parent's, so this process holds no table and loads no kernel.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from pdi import cleanup
from pdi.errors import PdiError, printable
from pdi.net.channel import loopback_pair

_POLL_SECONDS = 0.005
_PEAK_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Command:
    words: Sequence[str]
    descriptors: Sequence[int] = ()
    environment: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    seconds: float
    peak_bytes: int
    """Of the process, or of a child of it if that is more."""
    printed: str
    complaints: str

    @property
    def answer(self) -> Any:
        """What a task returned."""
        return json.loads(self.printed.splitlines()[-1])


def pdi(*words: str) -> list[str]:
    return [sys.executable, "-P", "-m", "pdi", *words]


def task(name: str, /, **arguments: object) -> list[str]:
    """Return the command that calls `module.function` of this package."""
    return [sys.executable, "-P", "-m", "pdi.bench.task", name, json.dumps(arguments)]


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def run(directory: Path, words: Sequence[str], **environment: str) -> Outcome:
    return together(directory, [Command(words, environment=environment)])[0]


def connected(directory: Path, name: str, connections: int, **arguments: object) -> list[Outcome]:
    """Run a task as Alice and as Bob, joined by so many loopback connections."""
    with contextlib.ExitStack() as stack:
        pairs = [[stack.enter_context(end) for end in loopback_pair()] for _ in range(connections)]
        commands = []
        for party in range(2):
            own = [pair[party].fileno() for pair in pairs]
            commands.append(Command(task(name, party=party, descriptors=own, **arguments), own))
        return together(directory, commands)


def together(directory: Path, commands: Sequence[Command]) -> list[Outcome]:
    """Start them all, and end the others as soon as one fails."""
    with contextlib.ExitStack() as stack:
        running, outcomes, started = {}, {}, time.perf_counter()
        for number, command in enumerate(commands):
            files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(2)]
            running[number] = _start(directory, command, *files), files
            stack.enter_context(cleanup.ending(running[number][0]))
        while running:
            time.sleep(_POLL_SECONDS)
            for number, (process, (printed, complaints)) in list(running.items()):
                ended, status, usage = os.wait4(process.pid, os.WNOHANG)
                if not ended:
                    continue
                process.returncode, seconds = status, time.perf_counter() - started
                if status:
                    raise PdiError(f"a measured process failed: {_last_words(status, complaints)}")
                peak = usage.ru_maxrss * _PEAK_UNIT
                outcomes[number] = Outcome(seconds, peak, _text(printed), _text(complaints))
                del running[number]
    return [outcomes[number] for number in range(len(commands))]


def _start(
    directory: Path, command: Command, printed: IO[bytes], complaints: IO[bytes]
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        command.words,
        cwd=directory,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **command.environment},
        stdin=subprocess.DEVNULL,
        stdout=printed,
        stderr=complaints,
        pass_fds=command.descriptors,
    )


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")


def _last_words(status: int, complaints: IO[bytes]) -> str:
    if os.WIFSIGNALED(status):
        return f"it was ended by signal {os.WTERMSIG(status)}, as when memory runs out"
    return printable(_text(complaints).strip().rpartition("\n")[2]) or "it said nothing"
