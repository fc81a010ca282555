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


def make(session: Session, widths: Rows, words: int, used: int) -> Triples:
    """Return a triple per gate and lane, for gates with these numbers of products.

    Only the first `used` lanes of each word get one. The others must have no input.
    """
    a = np.empty((len(widths), words), np.uint64)
    b, c = np.empty((2, int(widths.sum()), words), np.uint64)
    # Sending never waits, so both parties send all before either receives.
    for width, gates, products in _pieces(widths, words):
        pads = session.ot_sender.random(used * len(gates), ceil_div(width, 64))
        c.reshape(-1)[products] = _planes(pads[0], width, used)
        b.reshape(-1)[products] = _planes(pads[0] ^ pads[1], width, used)
    for width, gates, products in _pieces(widths, words):
        choice_bits, chosen = session.ot_receiver.random(used * len(gates), ceil_div(width, 64))
        a.reshape(-1)[gates] = own_a = _planes(choice_bits[:, None], 1, used)[0]
        c.reshape(-1)[products] ^= _planes(chosen, width, used) ^ (own_a & b.reshape(-1)[products])
    return Triples(a, b, c)


def _pieces(widths: Rows, words: int) -> Iterator[tuple[int, Rows, Rows]]:
    """Yield a width, and flat positions in `a` and in `b` for gates of it."""
    first_products = np.cumsum(widths) - widths
    for width in map(int, np.unique(widths)):
        alike = np.flatnonzero(widths == width)
        for part in chunks(len(alike) * words, _WORDS_AT_ONCE):
            which, word = np.divmod(np.arange(part.start, part.stop), words)
            gates = alike[which]
            products = first_products[gates] + np.arange(width)[:, None]
            yield width, gates * words + word, products * words + word


def _planes(pads: Array, width: int, used: int) -> Words:
    if used < 64:
        by_word = pads.reshape(-1, used, pads.shape[1])
        pads = np.pad(by_word, ((0, 0), (0, 64 - used), (0, 0))).reshape(-1, pads.shape[1])
    if width == 1:
        return np.packbits(pads.astype(np.uint8) & 1, bitorder="little").view(np.uint64)[None]
    return to_planes(pads, width)
