"""Running a program on one of MP-SPDZ's virtual machines."""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pdi.arrays import Words, chunks
from pdi.config.backends import Backend, Domain, Gates
from pdi.crypto.session import Session
from pdi.engines.embedded.circuit import load
from pdi.engines.engine import Engine, Program
from pdi.engines.mpspdz import encoding, preprocessing, tuning, vm
from pdi.engines.mpspdz.compiler import Compiled, compiled
from pdi.engines.mpspdz.handoff import Handoff
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import EngineError, PeerError


class MpSpdzEngine(Engine):
    """In the arithmetic domain, a program that has no arithmetic version stays binary."""

    def __init__(
        self,
        installation: Installation,
        backend: Backend,
        session: Session,
        domain: Domain = Domain.BINARY,
    ) -> None:
        super().__init__(session)
        self._installation, self._backend, self._gates = installation, backend, backend.gates
        self.multiplies = domain is Domain.ARITHMETIC
        if self.multiplies and backend.gates is Gates.SILENT:
            self._gates = Gates.SHARED  # in this domain a virtual machine makes all its triples
        handoff: Handoff | None = session.channel.handoff
        self._keep = handoff.recorder(session.party) if handoff else None

    def run(self, program: Program, fields: Words, widths: Sequence[int]) -> Words:
        signature, arithmetic = program.arithmetic, self._backend.arithmetic
        if not (self.multiplies and signature and arithmetic and len(fields)):
            return super().run(program, fields, widths)
        most = tuning.max_arithmetic_lanes(sum(map(encoding.limb_count, signature.inputs)))
        entered, received = signature.inputs[self.party], signature.outputs[self.party]
        options, outputs = tuning.arithmetic_options(self._backend), []
        for part in chunks(len(fields), most):
            lanes = tuning.rounded_lanes(needed := len(fields[part]))
            code = compiled(self._installation, program, lanes, arithmetic.modulus)
            text = encoding.limbs_as_text(fields[part], widths, entered, lanes)
            read = partial(encoding.limbs_from_text, values=received, lanes=lanes)
            outputs.append(self._execute(code, options, text, read)[:needed])
        return np.vstack(outputs)

    def _evaluate(self, program: Program, inputs: Words, lanes: int) -> Words:
        most, outputs = tuning.max_binary_lanes(self._gates, load(program)), []
        for part in chunks(inputs.shape[1], most // 64):
            padded = tuning.binary_lanes(self._gates, min(lanes - 64 * part.start, most))
            code = compiled(self._installation, program, padded)
            options = tuning.binary_options(self._gates, load(program), padded)
            text = encoding.wires_as_text(inputs[:, part], padded)
            read = partial(encoding.wires_from_text, wires=sum(program.output_bits), lanes=padded)
            outputs.append(self._execute(code, options, text, read)[:, : part.stop - part.start])
        return np.hstack(outputs)

    def _execute(
        self, code: Compiled, options: Sequence[str], text: bytes, read: Callable[[bytes], Words]
    ) -> Words:
        """`options` are those for a virtual machine that makes its own triples."""
        self._meet_peer(code)
        given, triples = options, b""
        if self._gates is Gates.SILENT:
            given = preprocessing.OPTIONS
            triples = preprocessing.binary_triples(self._session, code.bit_triples)
        command = [str(self._installation.machine), code.name, *given]
        printed = vm.run(self._session, command, code.directory, text, triples)
        if self._keep:
            self._keep(code, options, text, printed)
        try:
            return read(printed)
        except ValueError as error:
            name = self._installation.machine.name
            raise EngineError(f"{name} printed something other than the output") from error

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
