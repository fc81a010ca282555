"""How matrices become polynomials whose product holds the entries of X^T Y.

This is the coefficient packing of Cheetah (Huang, Lu, Hong and Ding, USENIX Security 2022), for a
matrix on both sides. X and Y are cut into blocks of r rows, with a and b columns, where
r * a * b <= N. Entry (l, i) of a block of X is coefficient i*r*b + r-1-l, and entry (l, j) of a
block of Y is coefficient j*r + l. Coefficient (i*b + j)*r + r-1 of the product is then the inner
product of columns i and j. The terms that wrap around X^N + 1 land below the first of those.

With a *stride* s, all this happens s times side by side, in powers of X^s: the columns of X are
dealt out to the s residues of the exponent modulo s. A block of Y is then a polynomial in X^s,
which is much quicker to transform (`ring.py`). In return, a is rounded up to a multiple of s.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdi.arrays import Array, Rows, Words, ceil_div
from pdi.crypto.lattice.parameters import DEGREE, PRIME_BITS, PRIMES, reply_bits
from pdi.crypto.lattice.ring import MAX_STRIDE

# What each step costs, in bytes: those that it sends, and ten for each microsecond that it takes.
_CIPHERTEXT_COST = DEGREE * len(PRIMES) * PRIME_BITS // 8 + 45_000
_REPLY_COST = DEGREE * reply_bits(32)[1] // 8 + 20_000
_PLAINTEXT_COST = 1_100
_MULTIPLICATION_COST = 300
_STRIDES = 1 << np.arange(MAX_STRIDE.bit_length())


@dataclass(frozen=True)
class Packing:
    """The size of the blocks, and the stride: r, a, b and s above."""

    rows: int
    encrypted_columns: int
    plain_columns: int
    stride: int

    def encrypted_polynomial(self, block: Array) -> Words:
        """Pack one block of X, which may be smaller than the others."""
        polynomial = np.zeros(DEGREE, np.uint64)
        firsts = self.result_places(block.shape[1], 1)
        polynomial[firsts - self.stride * np.arange(len(block))[:, None]] = block
        return polynomial

    def plain_polynomials(self, entries: Array) -> NDArray[np.int32]:
        """Cut a part of Y into blocks, and pack each: (blocks down, blocks across, r * b)."""
        down, across = map(ceil_div, entries.shape, (self.rows, self.plain_columns))
        padded = np.zeros((down * self.rows, across * self.plain_columns), np.int32)
        padded[: len(entries), : entries.shape[1]] = entries
        blocks = padded.reshape(down, self.rows, -1).swapaxes(1, 2)
        return np.ascontiguousarray(blocks).reshape(down, across, -1)

    def result_places(self, encrypted_columns: int, plain_columns: int) -> Rows:
        """Return where the product of blocks with so many columns holds its entries, row by row."""
        columns, residues = np.divmod(np.arange(encrypted_columns)[:, None], self.stride)
        entries = columns * self.plain_columns + np.arange(plain_columns)
        return np.ravel((entries * self.rows + self.rows - 1) * self.stride + residues)


@functools.lru_cache(maxsize=1024)
def cheapest_packing(rows: int, encrypted_columns: int, plain_columns: int) -> Packing:
    """Try every size of block. Both parties get the same answer, as all arithmetic is exact."""
    heights, widths = _even_sizes(rows), _even_sizes(encrypted_columns)
    height, width, stride = (own.reshape(-1) for own in np.meshgrid(heights, widths, _STRIDES))
    length = np.minimum(DEGREE // (height * -(-width // stride) * stride), plain_columns)
    height, width, stride, length = (own[length > 0] for own in (height, width, stride, length))
    terms, outputs = -(-rows // height), -(-encrypted_columns // width)
    per_plaintext = _PLAINTEXT_COST // stride + outputs * _MULTIPLICATION_COST
    per_block = outputs * _REPLY_COST + terms * per_plaintext
    costs = terms * outputs * _CIPHERTEXT_COST + -(-plain_columns // length) * per_block
    return Packing(*(int(own[costs.argmin()]) for own in (height, width, length, stride)))


def _even_sizes(total: int) -> Rows:
    """Return the block sizes up to N that are the smallest to give their number of blocks."""
    counts = -(-total // np.arange(1, min(total, DEGREE) + 1))
    return np.unique(-(-total // counts))
