"""A recorded program, pruned and sorted into layers of AND gates: one message each."""

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Rows
from pdi.engines.embedded.language import And, Trace, Xor, record
from pdi.engines.engine import Program


@dataclass(frozen=True)
class Layer:
    """AND gates, then the XOR gates that they make possible. A product is one AND's one output."""

    gates: slice
    products: slice
    xors: Rows


@dataclass(frozen=True)
class Circuit:
    wires: int
    inputs: tuple[Rows, ...]
    printed: Rows
    layers: list[Layer]
    flags: Rows
    """Per AND gate."""
    widths: Rows
    """Per AND gate, how many products it has."""
    operands: Rows
    """Per product."""
    outputs: Rows
    """Per product."""


@functools.cache
def load(program: Program) -> Circuit:
    trace = record(program)
    depth = [0] * trace.wires
    ands: defaultdict[int, list[And]] = defaultdict(list)
    xors: defaultdict[int, list[Xor]] = defaultdict(list)
    for gate in _needed_gates(trace):
        if isinstance(gate, Xor):
            depth[gate.output] = level = max(depth[gate.left], depth[gate.right])
            xors[level].append(gate)
        else:
            level = 1 + max(depth[wire] for wire in (gate.flag, *gate.operands))
            ands[level].append(gate)
            for wire in gate.outputs:
                depth[wire] = level

    layers: list[Layer] = []
    ordered: list[And] = []
    products = 0
    for level in range(max(depth) + 1):
        gates = slice(len(ordered), len(ordered) + len(ands[level]))
        ordered += ands[level]
        first, products = products, products + sum(len(gate.outputs) for gate in ands[level])
        free = np.array(xors[level], np.int64).reshape(-1, 3)
        layers.append(Layer(gates, slice(first, products), free))
    return Circuit(
        wires=trace.wires,
        inputs=tuple(_rows(wires) for wires in trace.inputs),
        printed=_rows(trace.printed),
        layers=layers,
        flags=_rows([gate.flag for gate in ordered]),
        widths=_rows([len(gate.outputs) for gate in ordered]),
        operands=_rows([wire for gate in ordered for wire in gate.operands]),
        outputs=_rows([wire for gate in ordered for wire in gate.outputs]),
    )


def _rows(numbers: list[int]) -> Rows:
    return np.array(numbers, np.int64)


def _needed_gates(trace: Trace) -> list[Xor | And]:
    needed = set(trace.printed)
    kept: list[Xor | And] = []
    for gate in reversed(trace.gates):
        if isinstance(gate, Xor):
            if gate.output in needed:
                needed.update((gate.left, gate.right))
                kept.append(gate)
        elif needed.intersection(gate.outputs):
            needed.update((gate.flag, *gate.operands))
            kept.append(gate)
    return kept[::-1]
