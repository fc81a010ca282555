"""Running a program on one of MP-SPDZ's machines.

A machine reads and prints one decimal number per wire and repetition, whose bits are the lanes.
"""

import hashlib
from pathlib import Path

import numpy as np

from pdi.arrays import Words, ceil_div
from pdi.config.backends import Gates
from pdi.crypto.session import BOB
from pdi.engines.embedded.circuit import load
from pdi.engines.engine import Engine, Program
from pdi.engines.mpspdz.compiler import compiled
from pdi.engines.mpspdz.installation import Installation
from pdi.engines.mpspdz.tuning import Tuning, tune
from pdi.engines.mpspdz.vm import VirtualMachine
from pdi.errors import EngineError, PeerError
from pdi.net.channel import Channel


class MpSpdzEngine(Engine):
    def __init__(
        self, installation: Installation, gates: Gates, channel: Channel, party: int
    ) -> None:
        super().__init__(party)
        self._installation = installation
        self._gates = gates
        self._channel = channel
        self._machine = VirtualMachine(installation.machine, channel, party)

    def _evaluate(self, program: Program, inputs: Words, lanes: int) -> Words:
        tuning = tune(self._gates, load(program), lanes)
        programs, name = compiled(self._installation, program, tuning.lanes)
        text = _as_text(inputs, tuning)
        if self.party == BOB:
            text = b"%d\n" % tuning.repetitions + text
        self._meet_peer(programs)
        printed = self._machine.run(programs, [name, *tuning.options], text)
        try:
            return _from_text(printed, sum(program.output_bits), tuning)[:, : inputs.shape[1]]
        except ValueError as error:
            machine = self._installation.machine.name
            raise EngineError(f"{machine} printed something other than the output") from error

    def _meet_peer(self, programs: Path) -> None:
        """Wait until the peer has compiled too, because a machine waits only a minute for the
        other. Not every machine checks that both run the same code, so do that here."""
        version = self._installation.version
        digest = hashlib.sha256(version.encode())
        for tape in sorted(programs.glob("Bytecode/*.bc")):
            digest.update(tape.read_bytes())
        self._channel.send(digest.digest())
        if self._channel.receive_bytes(digest.digest_size) != digest.digest():
            raise PeerError(
                "the peer has another version of MP-SPDZ or of the circuits; install the same on "
                f"both sides (here: MP-SPDZ {version}), or use --backend embedded"
            )


def _as_text(planes: Words, tuning: Tuning) -> bytes:
    words, mask = ceil_div(tuning.lanes, 64), (1 << tuning.lanes) - 1
    padded = np.pad(planes, ((0, 0), (0, tuning.repetitions * words - planes.shape[1])))
    rows = padded.reshape(len(planes), tuning.repetitions, words).swapaxes(0, 1).reshape(-1, words)
    return b"".join(b"%d\n" % (int.from_bytes(row.tobytes(), "little") & mask) for row in rows)


def _from_text(text: bytes, wires: int, tuning: Tuning) -> Words:
    words, mask = ceil_div(tuning.lanes, 64), (1 << tuning.lanes) - 1
    data = b"".join((int(signed) & mask).to_bytes(8 * words, "little") for signed in text.split())
    numbers = np.frombuffer(data, np.uint64).reshape(tuning.repetitions, wires, words)
    return numbers.swapaxes(0, 1).reshape(wires, -1)
