"""Running a program on one of MP-SPDZ's virtual machines."""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Words, chunks
from pdi.config.backends import Backend, Gates
from pdi.crypto.session import Session
from pdi.engines.embedded.circuit import load
from pdi.engines.engine import Engine, Program
from pdi.engines.mpspdz import encoding, preprocessing, tuning
from pdi.engines.mpspdz.compiler import Compiled, compiled
from pdi.engines.mpspdz.handoff import Handoff
from pdi.engines.mpspdz.installation import Installation
from pdi.engines.mpspdz.vm import VirtualMachine
from pdi.errors import EngineError, PeerError


class MpSpdzEngine(Engine):
    """The engine of the binary domain."""

    def __init__(
        self,
        installation: Installation,
        backend: Backend,
        session: Session,
        handoff: Handoff | None = None,
    ) -> None:
        super().__init__(session.party)
        self._installation = installation
        self._backend = backend
        self._session = session
        self._keep = handoff.recorder(session.party, installation, backend) if handoff else None
        self._vm = VirtualMachine(installation.machine, session.channel, session.party)

    @property
    def _gates(self) -> Gates:
        return self._backend.gates

    def _evaluate(self, program: Program, inputs: Words, lanes: int) -> Words:
        most = tuning.max_binary_lanes(self._gates, load(program))
        runs = (
            self._run_binary(program, inputs[:, part], min(lanes - 64 * part.start, most))
            for part in chunks(inputs.shape[1], most // 64)
        )
        return np.hstack(list(runs))

    def _run_binary(self, program: Program, inputs: Words, needed: int) -> Words:
        lanes = tuning.binary_lanes(self._gates, needed)
        code = compiled(self._installation, program, lanes)
        options = tuning.binary_options(self._gates, load(program), lanes)
        text = encoding.wires_as_text(inputs, lanes)
        printed = self._execute(code, options, text, supply_triples=self._gates is Gates.SILENT)
        with self._reading_output():
            wires = encoding.wires_from_text(printed, sum(program.output_bits), lanes)
        return wires[:, : inputs.shape[1]]

    def _execute(
        self, code: Compiled, options: Sequence[str], text: bytes, *, supply_triples: bool
    ) -> bytes:
        """`options` are those for a virtual machine that makes its own triples."""
        self._meet_peer(code)
        if supply_triples:
            triples = preprocessing.binary_triples(self._session, code.bit_triples)
            printed = self._vm.run(
                code.directory, [code.name, *preprocessing.OPTIONS], text, triples
            )
        else:
            printed = self._vm.run(code.directory, [code.name, *options], text)
        if self._keep:
            self._keep(code, options, text, printed)
        return printed

    def _meet_peer(self, code: Compiled) -> None:
        """Wait until the peer has compiled too, because a virtual machine waits only a minute for
        the other. Not every one checks that both run the same code, so check that here."""
        version, channel = self._installation.version, self._session.channel
        digest = hashlib.sha256(version.encode() + self._installation.fingerprint)
        for tape in code.tapes:
            digest.update(tape.read_bytes())
        channel.send(digest.digest())
        if channel.receive_bytes(digest.digest_size) != digest.digest():
            raise PeerError(
                "the peer has another version of MP-SPDZ or of the circuits; install the same "
                f"commit on both sides (here: MP-SPDZ {version}), or use --backend embedded"
            )

    @contextlib.contextmanager
    def _reading_output(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            name = self._installation.machine.name
            raise EngineError(f"{name} printed something other than the output") from error


class ArithmeticEngine(MpSpdzEngine):
    """Runs a program's arithmetic version. Division and drawing have none, and stay binary."""

    multiplies = True

    @property
    def _gates(self) -> Gates:
        """In this domain a virtual machine does all its own preprocessing."""
        return Gates.SHARED if self._backend.gates is Gates.SILENT else self._backend.gates

    def run(self, program: Program, fields: Words, widths: Sequence[int]) -> Words:
        if program.arithmetic is None or not len(fields):
            return super().run(program, fields, widths)
        most = tuning.max_arithmetic_lanes(sum(map(encoding.limb_count, program.arithmetic.inputs)))
        parts = chunks(len(fields), most)
        return np.vstack([self._run_arithmetic(program, fields[part], widths) for part in parts])

    def _run_arithmetic(self, program: Program, fields: Words, widths: Sequence[int]) -> Words:
        signature, arithmetic = program.arithmetic, self._backend.arithmetic
        assert signature is not None
        assert arithmetic is not None
        lanes = tuning.rounded_lanes(len(fields))
        code = compiled(self._installation, program, lanes, arithmetic.modulus)
        text = encoding.limbs_as_text(fields, widths, signature.inputs[self.party], lanes)
        options = tuning.arithmetic_options(self._backend)
        printed = self._execute(code, options, text, supply_triples=False)
        with self._reading_output():
            output = encoding.limbs_from_text(printed, signature.outputs[self.party], lanes)
        return output[: len(fields)]
