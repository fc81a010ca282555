"""Multiplication triples from random OT, with no message of their own.

A triple is XOR shares of a bit a, of a vector b and of a * b. One random OT in each direction
makes one: a party's share of a is its choice bit, and its share of b the XOR of its two pads.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Rows, Words, ceil_div, chunks
from pdi.crypto.bits import to_planes
from pdi.crypto.session import Session

_WORDS_AT_ONCE = 1 << 10


@dataclass(frozen=True)
class Triples:
    a: Words
    """(gates, words)"""
    b: Words
    """(products, words)"""
    c: Words


def make(session: Session, widths: Rows, words: int) -> Triples:
    """Return a triple per gate and lane, for gates with these numbers of products."""
    a = np.empty((len(widths), words), np.uint64)
    b, c = np.empty((2, int(widths.sum()), words), np.uint64)
    # Sending never waits, so both parties send all before either receives.
    for width, _, products, count in _pieces(widths, words):
        if_zero, if_one = session.ot_sender.random(count, ceil_div(width, 64))
        c.reshape(-1)[products] = _planes(if_zero, width)
        b.reshape(-1)[products] = _planes(if_zero ^ if_one, width)
    for width, gates, products, count in _pieces(widths, words):
        choice_bits, pads = session.ot_receiver.random(count, ceil_div(width, 64))
        a.reshape(-1)[gates] = own_a = _plane(choice_bits)
        c.reshape(-1)[products] ^= _planes(pads, width) ^ (own_a & b.reshape(-1)[products])
    return Triples(a, b, c)


def _pieces(widths: Rows, words: int) -> Iterator[tuple[int, Rows, Rows, int]]:
    """Yield a width, flat positions in `a` and in `b` for gates of it, and the OTs they take."""
    first_products = np.cumsum(widths) - widths
    for width in map(int, np.unique(widths)):
        alike = np.flatnonzero(widths == width)
        for part in chunks(len(alike) * words, _WORDS_AT_ONCE):
            which, word = np.divmod(np.arange(part.start, part.stop), words)
            gates = alike[which]
            products = first_products[gates] + np.arange(width)[:, None]
            yield width, gates * words + word, products * words + word, 64 * len(word)


def _planes(pads: Words, width: int) -> Words:
    if width == 1:
        return _plane(pads.astype(np.uint8) & 1)[None]
    return to_planes(pads, width)


def _plane(bits: Array) -> Words:
    return np.packbits(bits, bitorder="little").view(np.uint64)
