"""A recorded program, pruned and sorted into layers of AND gates: one message each.

A gate costs two OTs however many products it has, so the products of a layer that have a wire in
common become one gate.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Rows
from pdi.engines.embedded.language import XOR, record
from pdi.engines.engine import Program
from pdi.jit import kernel

_WIDEST_GATE = 64
"""One word of pad serves it."""
_UNUSED = -1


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
    made, printed = np.array(trace.gates).reshape(-1, 3), np.array(trace.printed)
    kinds, depths = made[:, 0], np.full(len(made), _UNUSED)
    depths[printed] = 0
    _set_depths(made, depths)
    by_depth = np.argsort(depths, kind="stable")[np.count_nonzero(depths == _UNUSED) :]
    xors, ands = by_depth[kinds[by_depth] == XOR], by_depth[kinds[by_depth] > XOR]
    outputs, flags, operands, firsts = _merged(ands, depths[ands], made[ands, 1:], len(made))

    levels, free = np.arange(depths.max() + 2), np.column_stack((made[xors, 1:], xors))
    ends = (np.searchsorted(depths[w], levels).tolist() for w in (outputs[firsts], outputs, xors))
    spans = ([slice(*pair) for pair in itertools.pairwise(bounds)] for bounds in ends)
    return Circuit(
        wires=len(made),
        inputs=tuple(np.array(wires, np.int64) for wires in trace.inputs),
        printed=printed,
        layers=[Layer(g, p, free[x]) for g, p, x in zip(*spans, strict=True)],
        flags=flags[firsts],
        widths=np.diff(firsts, append=len(outputs)),
        operands=operands,
        outputs=outputs,
        written_widths=np.bincount(kinds)[np.unique(kinds[ands])],
    )


def _merged(outputs: Rows, depths: Rows, pairs: Rows, wires: int) -> tuple[Rows, Rows, Rows, Rows]:
    """Give each product to whichever of its wires its layer uses more. Return the products in the
    order of their gates, their flags and operands, and each gate's first product."""
    keys = depths[:, None] * wires + pairs
    _, which, uses = np.unique(keys, return_inverse=True, return_counts=True)
    rows, side = np.arange(len(keys)), uses[which.reshape(keys.shape)].argmax(axis=1)
    order = np.argsort(keys[rows, side], kind="stable")
    gates, side = keys[order, side[order]], side[order]
    firsts = np.flatnonzero((rows - np.searchsorted(gates, gates)) % _WIDEST_GATE == 0)
    return outputs[order], pairs[order, side], pairs[order, 1 - side], firsts


@kernel
def _set_depths(made: Rows, depths: Rows) -> None:
    """Set how many layers of ANDs each wire comes after, if a wire that is in use depends on it."""
    for wire in range(len(made) - 1, 0, -1):
        if depths[wire] != _UNUSED:
            depths[made[wire, 1]] = depths[made[wire, 2]] = 0
    for wire in range(1, len(made)):
        if depths[wire] != _UNUSED:
            depths[wire] = max(depths[made[wire, 1]], depths[made[wire, 2]]) + (made[wire, 0] > XOR)
