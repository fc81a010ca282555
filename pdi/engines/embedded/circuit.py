"""A recorded program, pruned and sorted into layers of AND gates: one message each.

A gate costs two OTs however many products it has, so the products of a layer that have a wire in
common become one gate.
"""

import functools
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdi.arrays import Rows, chunks
from pdi.engines.embedded.language import And, Trace, Xor, record
from pdi.engines.engine import Program

_WIDEST_GATE = 64
"""One word of pad serves it."""


class _Product(NamedTuple):
    left: int
    right: int
    output: int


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
    written_widths: Rows
    """Per AND gate as the program has it."""


@functools.cache
def load(program: Program) -> Circuit:
    trace = record(program)
    depth = [0] * trace.wires
    ands: defaultdict[int, list[_Product]] = defaultdict(list)
    xors: defaultdict[int, list[Xor]] = defaultdict(list)
    needed, written_widths = _needed_gates(trace)
    for gate in needed:
        level = max(depth[gate.left], depth[gate.right])
        if isinstance(gate, Xor):
            xors[level].append(gate)
        else:
            ands[level := level + 1].append(gate)
        depth[gate.output] = level

    layers: list[Layer] = []
    ordered: list[And] = []
    products = 0
    for level in range(max(depth) + 1):
        merged = _merged(ands[level])
        gates = slice(len(ordered), len(ordered) + len(merged))
        ordered += merged
        first, products = products, products + len(ands[level])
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
        written_widths=_rows(written_widths),
    )


def _rows(numbers: list[int]) -> Rows:
    return np.array(numbers, np.int64)


def _needed_gates(trace: Trace) -> tuple[list[Xor | _Product], list[int]]:
    needed, written_widths = set(trace.printed), []
    kept: list[Xor | _Product] = []
    for gate in reversed(trace.gates):
        if isinstance(gate, Xor):
            if gate.output in needed:
                needed.update((gate.left, gate.right))
                kept.append(gate)
        elif not needed.isdisjoint(gate.outputs):
            written_widths.append(len(gate.outputs))
            for operand, output in zip(gate.operands, gate.outputs, strict=True):
                if output in needed:
                    needed.update((gate.flag, operand))
                    kept.append(_Product(gate.flag, operand, output))
    return kept[::-1], written_widths


def _merged(products: list[_Product]) -> list[And]:
    """Each product goes to the gate of whichever of its wires the layer uses more."""
    uses = Counter(wire for product in products for wire in product[:2])
    by_flag = defaultdict(list)
    for left, right, output in products:
        flag, operand = (left, right) if uses[left] >= uses[right] else (right, left)
        by_flag[flag].append((operand, output))
    return [
        And(flag, *zip(*pairs[part], strict=True))
        for flag, pairs in by_flag.items()
        for part in chunks(len(pairs), _WIDEST_GATE)
    ]
