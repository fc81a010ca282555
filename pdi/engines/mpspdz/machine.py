"""Running a compiled program on semi2k-party.x.

Each run has a private directory that is removed afterwards. Inputs and outputs go through pipes,
as one decimal number per wire and repetition. Bob's machine connects to Alice's through the
tunnel, so neither ever talks to the network.
"""

import contextlib
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from pdi import leftovers
from pdi.arrays import Words, ceil_div
from pdi.crypto.session import ALICE, BOB
from pdi.engines.embedded.circuit import load
from pdi.engines.engine import Engine, Program
from pdi.engines.mpspdz.compiler import compiled, lanes_for, last_words
from pdi.engines.mpspdz.installation import MACHINE, Installation
from pdi.errors import EngineError, PeerError, reason
from pdi.net.channel import Channel
from pdi.net.tunnel import Tunnel

_LOOPBACK = "127.0.0.1"
_STARTUP_SECONDS = 60


class Semi2kEngine(Engine):
    def __init__(self, installation: Installation, channel: Channel, party: int) -> None:
        super().__init__(party)
        self._installation = installation
        self._channel = channel

    def _evaluate(self, program: Program, inputs: Words) -> Words:
        lanes = lanes_for(64 * inputs.shape[1])
        repetitions = ceil_div(64 * inputs.shape[1], lanes)
        programs, name = compiled(self._installation, program, lanes)
        text = _as_text(inputs, lanes, repetitions)
        if self.party == BOB:
            text = b"%d\n" % repetitions + text
        # The machine makes triples in batches of 64 x this, and wastes most of the last one.
        batch = min(max(len(load(program).flags) * lanes * repetitions // (64 * 16), 50), 2400)
        options = [name, "--batch-size", str(batch), "--options", "softspoken=4"]
        printed = self._execute(programs, options, text)
        opened = _from_text(printed, sum(program.output_bits), lanes, repetitions)
        return opened[:, : inputs.shape[1]]

    def _execute(self, programs: Path, options: list[str], text: bytes) -> bytes:
        with contextlib.ExitStack() as stack:
            directory = stack.enter_context(leftovers.private_directory())
            own_port = peer_port = stack.enter_context(_reserved_port())
            tunnel = stack.enter_context(contextlib.closing(Tunnel(self._channel)))
            if self.party == BOB:
                listener = stack.enter_context(socket.create_server((_LOOPBACK, 0)))
                peer_port = listener.getsockname()[1]
                tunnel.accept_from(listener)
            _furnish(directory, programs, self.party, ports=(peer_port, own_port))

            waiter = stack.enter_context(ThreadPoolExecutor(1))
            process = self._start(directory, options)
            stack.enter_context(leftovers.ending(process))

            def supervise() -> tuple[bytes, bytes]:
                output = process.communicate(text)
                tunnel.finish(succeeded=process.returncode == 0)
                return output

            outcome = waiter.submit(supervise)
            connect = (lambda: _connect(process, own_port)) if self.party == ALICE else None
            with contextlib.suppress(_MachineGoneError):
                if not tunnel.relay(connect) and process.poll() is None:
                    raise PeerError(f"the peer's {MACHINE} failed")
            printed, complaints = outcome.result()
        if process.returncode:
            raise EngineError(
                f"{MACHINE} ended with status {process.returncode}: {last_words(complaints)}"
            )
        return printed

    def _start(self, directory: Path, options: list[str]) -> subprocess.Popen[bytes]:
        machine, pipe = self._installation.machine, subprocess.PIPE
        fixed = ["--player", str(self.party), "--ip-file-name", "hosts", "--output-file", "."]
        try:
            return subprocess.Popen(
                [machine, *options, *fixed], cwd=directory, stdin=pipe, stdout=pipe, stderr=pipe
            )
        except OSError as error:
            raise EngineError(f"cannot start {machine}: {reason(error)}") from error


class _MachineGoneError(Exception):
    """The machine ended before it listened; its exit status and last words say why."""


@contextlib.contextmanager
def _reserved_port() -> Iterator[int]:
    """Hold a free port without listening. The machine can bind it; no other job is given it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((_LOOPBACK, 0))
        yield holder.getsockname()[1]


def _furnish(directory: Path, programs: Path, party: int, ports: tuple[int, int]) -> None:
    (directory / "Programs").symlink_to(programs)
    (directory / "Player-Data").mkdir()
    (directory / "Player-Data" / f"Input-P{party}-0").symlink_to("/dev/stdin")
    (directory / "hosts").write_text("".join(f"{_LOOPBACK}:{port}\n" for port in ports))


def _connect(process: subprocess.Popen[bytes], port: int) -> socket.socket:
    deadline = time.monotonic() + _STARTUP_SECONDS
    while process.poll() is None:
        try:
            return socket.create_connection((_LOOPBACK, port))
        except ConnectionError:
            if time.monotonic() > deadline:
                raise EngineError(f"{MACHINE} did not listen within a minute") from None
            time.sleep(0.002)
    raise _MachineGoneError


def _as_text(planes: Words, lanes: int, repetitions: int) -> bytes:
    padded = np.pad(planes, ((0, 0), (0, repetitions * lanes // 64 - planes.shape[1])))
    numbers = padded.reshape(len(planes), repetitions, -1).swapaxes(0, 1).reshape(-1, lanes // 64)
    return b"".join(b"%d\n" % int.from_bytes(words.tobytes(), "little") for words in numbers)


def _from_text(text: bytes, wires: int, lanes: int, repetitions: int) -> Words:
    try:
        data = b"".join(
            int(line).to_bytes(lanes // 8, "little", signed=True) for line in text.split()
        )
        numbers = np.frombuffer(data, np.uint64).reshape(repetitions, wires, lanes // 64)
    except (ValueError, OverflowError) as error:
        raise EngineError(f"{MACHINE} printed something other than the program's output") from error
    return numbers.swapaxes(0, 1).reshape(wires, -1)
