"""GF(2^128) modulo x^128 + x^7 + x^2 + x + 1. Bit i of a block is the coefficient of x^i."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from pdi.arrays import Array, Blocks, Rows
from pdi.jit import allocating_kernel, has_feature, inlined, kernel

Word = np.uint64


def _clmul_instruction(_typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        pair, index, byte = ir.VectorType(ir.IntType(64), 2), ir.IntType(32), ir.IntType(8)
        instruction = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(pair, [pair, pair, byte]), "llvm.x86.pclmulqdq"
        )
        vectors = [builder.insert_element(pair([0, 0]), word, index(0)) for word in operands]
        product = builder.call(instruction, [*vectors, byte(0)])
        halves = [builder.extract_element(product, index(half)) for half in range(2)]
        return context.make_tuple(builder, signature.return_type, halves)

    return numba.types.UniTuple(numba.uint64, 2)(numba.uint64, numba.uint64), generate


@inlined
def _clmul_halves(left: Word, right: Word) -> Word:
    """Return the carry-less product of two 32-bit numbers, from ordinary multiplications.

    With only every fourth bit of each factor kept, at most eight ones meet in a column, so their
    carries never reach the next column that is kept.
    """
    every_fourth, product = Word(0x1111111111111111), Word(0)
    for offset in range(4):
        columns = Word(0)
        for first in range(4):
            second = (offset - first) & 3
            columns ^= (left & every_fourth << Word(first)) * (right & every_fourth << Word(second))
        product |= columns & every_fourth << Word(offset)
    return product


@inlined
def _clmul_portable(left: Word, right: Word) -> tuple[Word, Word]:
    """Return the carry-less product's low and high words, by Karatsuba's method."""
    half, lower = Word(32), Word(0xFFFFFFFF)
    low = _clmul_halves(left & lower, right & lower)
    high = _clmul_halves(left >> half, right >> half)
    middle = _clmul_halves((left ^ left >> half) & lower, (right ^ right >> half) & lower)
    middle ^= low ^ high
    return low ^ middle << half, high ^ middle >> half


HAS_CLMUL = has_feature("pclmul")
_clmul = intrinsic(_clmul_instruction) if HAS_CLMUL else _clmul_portable


@inlined
def _product(a_low: Word, a_high: Word, b_low: Word, b_high: Word) -> tuple[Word, Word, Word, Word]:
    w0, w1 = _clmul(a_low, b_low)
    w2, w3 = _clmul(a_high, b_high)
    m0, m1 = _clmul(a_low ^ a_high, b_low ^ b_high)
    return w0, w1 ^ m0 ^ w0 ^ w2, w2 ^ m1 ^ w1 ^ w3, w3


@inlined
def _reduce(w0: Word, w1: Word, w2: Word, w3: Word) -> tuple[Word, Word]:
    upper_low, upper_high = _clmul(w3, Word(0x87))
    lower_low, lower_high = _clmul(w2 ^ upper_high, Word(0x87))
    return w0 ^ lower_low, w1 ^ upper_low ^ lower_high


@allocating_kernel
def scale(blocks: Blocks, factor: Blocks) -> Blocks:
    """Multiply every block by one block."""
    scaled = np.empty_like(blocks)
    for row in range(len(blocks)):
        w0, w1, w2, w3 = _product(blocks[row, 0], blocks[row, 1], factor[0], factor[1])
        scaled[row, 0], scaled[row, 1] = _reduce(w0, w1, w2, w3)
    return scaled


@kernel
def add_products(outputs: Blocks, secret: Blocks, positions: Array, factors: Blocks) -> None:
    """Add to each output the sum of secret[position] * factor over its row."""
    for row in range(len(outputs)):
        s0, s1, s2, s3 = outputs[row, 0], outputs[row, 1], Word(0), Word(0)
        for term in range(positions.shape[1]):
            at = positions[row, term]
            w0, w1, w2, w3 = _product(
                secret[at, 0], secret[at, 1], factors[row, term, 0], factors[row, term, 1]
            )
            s0, s1, s2, s3 = s0 ^ w0, s1 ^ w1, s2 ^ w2, s3 ^ w3
        outputs[row, 0], outputs[row, 1] = _reduce(s0, s1, s2, s3)


@allocating_kernel
def evaluate(letters: Array, ends: Rows, point: Blocks) -> Blocks:
    """Evaluate one polynomial per text at `point`. `letters` holds all the texts' 32-bit
    characters, and `ends` where each text stops.

    The leading coefficient holds the text's length, each further one holds four characters, and the
    constant term is zero.
    """
    values, start = np.empty((len(ends), 2), np.uint64), 0
    for text in range(len(ends)):
        low, high = Word(ends[text] - start), Word(1)
        for first in range(start, ends[text] + 4, 4):
            w0, w1, w2, w3 = _product(low, high, point[0], point[1])
            low, high = _reduce(w0, w1, w2, w3)
            for place in range(min(ends[text] - first, 4)):
                letter = Word(letters[first + place]) << Word(32 * (place % 2))
                low, high = (low ^ letter, high) if place < 2 else (low, high ^ letter)
        values[text, 0], values[text, 1] = low, high
        start = ends[text]
    return values


@allocating_kernel
def weigh_by_powers(blocks: Blocks) -> Blocks:
    """For each run of 128 blocks, return the sum of block i * x^i."""
    sums = np.empty((len(blocks) // 128, 2), np.uint64)
    for row in range(len(sums)):
        low = high = Word(0)
        for power in range(127, -1, -1):
            overflow = (high >> Word(63)) * Word(0x87)
            high = (high << Word(1)) ^ (low >> Word(63)) ^ blocks[128 * row + power, 1]
            low = (low << Word(1)) ^ overflow ^ blocks[128 * row + power, 0]
        sums[row, 0], sums[row, 1] = low, high
    return sums
