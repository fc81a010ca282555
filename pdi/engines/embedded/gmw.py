"""Evaluating a circuit on XOR shares (Goldreich, Micali and Wigderson, with Beaver's triples).

An input is shared as (value, 0). Nothing leaves a party but operands masked by a fresh triple,
and shares of the printed wires. An AND gate costs two OTs and four bits per lane.
"""

import numpy as np

from pdi.arrays import Rows, Words, ceil_div, chunks
from pdi.crypto.session import ALICE
from pdi.engines.embedded import triples
from pdi.engines.embedded.circuit import Circuit, Layer, load
from pdi.engines.embedded.language import ONE
from pdi.engines.engine import Engine, Program
from pdi.jit import kernel

WORDS_IN_MEMORY = 1 << 24


class EmbeddedEngine(Engine):
    cheap_lanes = 32

    def _evaluate(self, program: Program, inputs: Words, lanes: int) -> Words:
        circuit = load(program)
        parts = chunks(inputs.shape[1], WORDS_IN_MEMORY // circuit.wires)
        used = min(8 * ceil_div(lanes, 8), 64)  # a few lanes need not pay for a whole word
        return np.hstack([self._run_circuit(circuit, inputs[:, part], used) for part in parts])

    def _run_circuit(self, circuit: Circuit, inputs: Words, used: int) -> Words:
        wires = np.zeros((circuit.wires, inputs.shape[1]), np.uint64)
        wires[circuit.inputs[self.party]] = inputs
        if self.party == ALICE:
            wires[ONE] = ~np.uint64(0)
        stock = triples.make(self._session, circuit.widths, inputs.shape[1], used)
        for layer in circuit.layers:
            if layer.gates.stop > layer.gates.start:
                self._multiply(circuit, layer, wires, stock, used)
            _apply_xors(wires, layer.xors)
        return self._open(wires[circuit.printed], used)

    def _multiply(
        self, circuit: Circuit, layer: Layer, wires: Words, stock: triples.Triples, used: int
    ) -> None:
        a, b, c = stock.a[layer.gates], stock.b[layer.products], stock.c[layer.products]
        flags, operands = wires[circuit.flags[layer.gates]], wires[circuit.operands[layer.products]]
        opened = self._open(np.concatenate((flags ^ a, operands ^ b)), used)
        widths = circuit.widths[layer.gates]
        masked_flags, masked_operands = np.repeat(opened[: len(a)], widths, 0), opened[len(a) :]
        products = c ^ (masked_flags & b) ^ (masked_operands & np.repeat(a, widths, 0))
        if self.party == ALICE:
            products ^= masked_flags & masked_operands
        wires[circuit.outputs[layer.products]] = products

    def _open(self, shares: Words, used: int) -> Words:
        """Only the first `used` lanes of each word are opened."""
        channel, opened = self._session.channel, shares.copy()
        own = opened.reshape(-1, 1).view(np.uint8)[:, : used // 8] if used < 64 else opened
        channel.send(own)
        own ^= channel.receive(own.shape, own.dtype)
        return opened


@kernel
def _apply_xors(wires: Words, gates: Rows) -> None:
    for gate in range(len(gates)):
        left, right, output = wires[gates[gate, 0]], wires[gates[gate, 1]], wires[gates[gate, 2]]
        for word in range(len(output)):
            output[word] = left[word] ^ right[word]
