"""Multiplication triples from random OT, with no message of their own.

A triple is XOR shares of a bit a, of a vector b and of a * b. One random OT in each direction
makes one: a party's share of a is its choice bit, and its share of b the XOR of its two pads.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Rows, Words, chunks
from pdi.crypto.session import Session
from pdi.jit import kernel

_OTS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Triples:
    a: Words
    """(gates, words)"""
    b: Words
    """(products, words)"""
    c: Words


def make(session: Session, widths: Rows, words: int, used: int) -> Triples:
    """Return a triple per gate and lane, for gates with these numbers of products, up to 64.

    Only the first `used` lanes of each word get one. The others must have no input.
    """
    a = np.zeros((len(widths), words), np.uint64)
    b, c = np.zeros((2, int(widths.sum()), words), np.uint64)
    firsts = np.concatenate(([0], np.cumsum(widths)))
    parts = chunks(a.size, _OTS_AT_ONCE // used)
    # Sending never waits, so both parties send all before either receives.
    for part in parts:
        if_zero, if_one = session.ot_sender.pads(used * (part.stop - part.start), 1)
        _add_planes(c, firsts, part.start, if_zero.reshape(-1, used))
        _add_planes(b, firsts, part.start, (if_zero ^ if_one).reshape(-1, used))
    for part in parts:
        choice_bits = session.ot_receiver.choice_bits(used * (part.stop - part.start))
        packed = np.packbits(choice_bits, bitorder="little").reshape(-1, used // 8)
        a.reshape(-1, 1).view(np.uint8)[part, : used // 8] = packed
        chosen = session.ot_receiver.pads(len(choice_bits), 1)
        _add_planes(c, firsts, part.start, chosen.reshape(-1, used))
    c ^= np.repeat(a, widths, axis=0) & b
    return Triples(a, b, c)


@kernel
def _add_planes(planes: Words, firsts: Rows, start: int, pads: Words) -> None:
    """A row of pads serves the lanes of one word of one gate: bit i goes to its i-th product."""
    gate, word = divmod(start, planes.shape[1])
    for row in range(len(pads)):
        own = pads[row]
        for bit in range(firsts[gate + 1] - firsts[gate]):
            plane = np.uint64(0)
            for lane in range(len(own)):
                plane |= ((own[lane] >> np.uint64(bit)) & np.uint64(1)) << np.uint64(lane)
            planes[firsts[gate] + bit, word] ^= plane
        gate, word = (gate, word + 1) if word + 1 < planes.shape[1] else (gate + 1, 0)
