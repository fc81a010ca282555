"""How matrices become polynomials whose product holds the entries of X^T Y.

This is the coefficient packing of Cheetah (Huang, Lu, Hong and Ding, USENIX Security 2022), for a
matrix on both sides. X and Y are cut into blocks of r rows, with a and b columns, where
r * a * b <= N. Entry (l, i) of a block of X is coefficient i*r*b + r-1-l, and entry (l, j) of a
block of Y is coefficient j*r + l. Coefficient (i*b + j)*r + r-1 of the product is then the inner
product of columns i and j. The terms that wrap around X^N + 1 land below the first of those.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdi.arrays import Array, Rows, ceil_div
from pdi.crypto.lattice.parameters import (
    DEGREE,
    PRIME_BITS,
    PRIMES,
    REPLY_MASK_BITS,
)

# What each step costs, in bytes: those that it sends, and ten for each microsecond that it takes.
_CIPHERTEXT_COST = DEGREE * len(PRIMES) * PRIME_BITS // 8 + 45_000
_REPLY_COST = DEGREE * REPLY_MASK_BITS // 8 + 20_000
_PLAINTEXT_COST = 1_100
_MULTIPLICATION_COST = 300


@dataclass(frozen=True)
class Packing:
    """The size of the blocks: r, a and b above."""

    rows: int
    encrypted_columns: int
    plain_columns: int

    def encrypted_polynomial(self, block: Array) -> NDArray[np.uint32]:
        """Pack one block of X, which may be smaller than the others, modulo 2^32."""
        polynomial = np.zeros(DEGREE, np.uint32)
        shape = (self.encrypted_columns, self.plain_columns, self.rows)
        columns = polynomial[: np.prod(shape)].reshape(shape)[:, 0, ::-1]
        columns[: block.shape[1], : len(block)] = block.T
        return polynomial

    def plain_polynomials(self, blocks: Array) -> NDArray[np.int32]:
        """Pack blocks of Y that stand one above the other. Return a polynomial for each."""
        whole, rest = divmod(len(blocks), self.rows)
        width = blocks.shape[1]
        polynomials = np.zeros((whole + bool(rest), width, self.rows), np.int32)
        full_blocks = blocks[: whole * self.rows].reshape(whole, self.rows, width)
        polynomials[:whole] = full_blocks.transpose(0, 2, 1)
        polynomials[whole:, :, :rest] = blocks[whole * self.rows :].T
        return polynomials.reshape(len(polynomials), -1)

    def result_places(self, encrypted_columns: int, plain_columns: int) -> Rows:
        """Return where the product of blocks with so many columns holds its entries, row by row."""
        entries = np.arange(encrypted_columns)[:, None] * self.plain_columns
        return np.ravel((entries + np.arange(plain_columns)) * self.rows + self.rows - 1)


@functools.lru_cache(maxsize=1024)
def cheapest_packing(rows: int, encrypted_columns: int, plain_columns: int) -> Packing:
    """Try every size of block. Both parties get the same answer, as all arithmetic is exact."""

    def cost(packing: Packing) -> int:
        terms = ceil_div(rows, packing.rows)
        outputs = ceil_div(encrypted_columns, packing.encrypted_columns)
        groups = ceil_div(plain_columns, packing.plain_columns)
        per_plaintext = _PLAINTEXT_COST + outputs * _MULTIPLICATION_COST
        per_group = outputs * _REPLY_COST + terms * per_plaintext
        return terms * outputs * _CIPHERTEXT_COST + groups * per_group

    candidates = (
        Packing(height, width, min(plain_columns, DEGREE // (height * width)))
        for width in _even_sizes(encrypted_columns)
        for height in _even_sizes(rows)
        if height * width <= DEGREE
    )
    return min(candidates, key=cost)


@functools.lru_cache(maxsize=1024)
def _even_sizes(total: int) -> list[int]:
    """Return the block sizes up to N that are the smallest to give their number of blocks."""
    sizes = np.arange(1, min(total, DEGREE) + 1)
    counts = -(-total // sizes)
    return [int(size) for size in np.unique(-(-total // counts))]
