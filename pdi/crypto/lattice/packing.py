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
from pdi.crypto.lattice.parameters import reply_bits
from pdi.crypto.lattice.ring import TILE, Ring

# The time that each step takes for 1,000 residues of a polynomial, counted as five bytes of traffic
# for each microsecond.
_CIPHERTEXT_TIME, _REPLY_TIME, _PLAINTEXT_TIME, _MULTIPLICATION_TIME = 350, 250, 14, 4


@dataclass(frozen=True)
class Packing:
    """The size of the blocks, and the stride: r, a, b and s above."""

    rows: int
    encrypted_columns: int
    plain_columns: int
    stride: int

    def encrypted_polynomial(self, block: Array, degree: int) -> Words:
        """Pack one block of X, which may be smaller than the others."""
        polynomial = np.zeros(degree, np.uint64)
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
def cheapest_packing(ring: Ring, rows: int, encrypted: int, plain: int, bits: int) -> Packing:
    """Try every size of block, for matrices with so many columns. Both parties get the same answer,
    as all arithmetic is exact."""
    degree, residues = ring.degree, ring.degree * len(ring.primes)
    strides = 1 << np.arange((degree // TILE).bit_length())
    sizes = _even_sizes(rows, degree), _even_sizes(encrypted, degree), strides
    height, width, stride = (own.reshape(-1) for own in np.meshgrid(*sizes))
    length = np.minimum(degree // (height * -(-width // stride) * stride), plain)
    height, width, stride, length = (own[length > 0] for own in (height, width, stride, length))
    terms, outputs, blocks = -(-rows // height), -(-encrypted // width), -(-plain // length)
    sent = outputs * (terms * residues * ring.prime_bits + blocks * degree * reply_bits(bits)[1])
    time = outputs * (terms * _CIPHERTEXT_TIME + blocks * _REPLY_TIME)
    time += terms * blocks * (_PLAINTEXT_TIME // stride + outputs * _MULTIPLICATION_TIME)
    best = np.argmin(sent // 8 + time * residues // 1000)
    return Packing(*(int(own[best]) for own in (height, width, length, stride)))


def _even_sizes(total: int, most: int) -> Rows:
    """Return the block sizes that are the smallest to give their number of blocks."""
    counts = -(-total // np.arange(1, min(total, most) + 1))
    return np.unique(-(-total // counts))
