"""The public code of an LPN round: each output is the sum of LPN_ROW_WEIGHT entries of the secret.

Reading those entries from random places is the slowest part of silent OT. A large round therefore
runs several independent LPN instances under one code and interleaves their secrets, so that one
cache line serves them all.

The code is generated piece by piece, by AES in counter mode under a fresh public key. Every 32 bits
of that stream, modulo the secret's length, give one position.
"""

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Words
from pdi.crypto.parameters import LPN_ROW_WEIGHT
from pdi.crypto.primitives import aes, simd
from pdi.jit import kernel

INSTANCES = simd.BLOCKS
_WORDS_PER_ROW = LPN_ROW_WEIGHT // 2
_CACHED_ROWS = 1 << 11
_ROWS_AHEAD = 12


def public_words(key: bytes, count: int) -> Words:
    return aes.Permutation(key)(np.arange(count, dtype=np.uint64))


def positions(key: bytes, secret: int, rows: int) -> Array:
    """Return a piece of the code, (rows, LPN_ROW_WEIGHT). The number of rows is even."""
    entries = public_words(key, rows * _WORDS_PER_ROW).view(np.uint32)
    return np.asarray(entries.reshape(rows, LPN_ROW_WEIGHT) & np.uint32(secret - 1))


def packed(bits: Bits, instances: int) -> Bits:
    """Pack the instances' bits at each position into one byte, so that the secret fits the
    cache."""
    return np.packbits(bits.reshape(-1, instances), axis=1, bitorder="little").reshape(-1)


def add(key: bytes, outputs: Array, secret: Array, instances: int) -> None:
    """Add the code's sums to blocks, or to bits whose secret is `packed`."""
    rows = outputs.view(f"<u{instances}") if outputs.ndim == 1 else outputs
    _add(aes.as_keys(key)[0], rows, secret, len(outputs) // instances)


@aes.fused
def _add(key: Array, outputs: Array, secret: Array, total: int) -> None:
    schedule, words = aes.schedule(key), total * _WORDS_PER_ROW
    for first in range(0, total, _CACHED_ROWS):
        start = first * _WORDS_PER_ROW
        counters = np.arange(start, min(start + _CACHED_ROWS * _WORDS_PER_ROW, words))
        code = aes.encrypted(schedule, counters.view(np.uint64)).view(np.uint32)
        if outputs.ndim == 1:
            _add_packed_bits(outputs[first:], secret, code)
        elif len(outputs) == total:
            _add_single_blocks(outputs[first:], secret, code)
        else:
            _add_lines(outputs[first * INSTANCES :], secret, code)


@kernel
def _add_single_blocks(outputs: Blocks, secret: Blocks, code: Array) -> None:
    mask = np.uint64(len(secret) - 1)
    for row in range(len(code) // LPN_ROW_WEIGHT):
        low, high = outputs[row, 0], outputs[row, 1]
        for term in range(LPN_ROW_WEIGHT):
            position = code[row * LPN_ROW_WEIGHT + term] & mask
            low, high = low ^ secret[position, 0], high ^ secret[position, 1]
        outputs[row, 0], outputs[row, 1] = low, high


@kernel
def _add_lines(outputs: Blocks, secret: Blocks, code: Array) -> None:
    mask, rows = len(secret) // INSTANCES - 1, len(code) // LPN_ROW_WEIGHT
    for row in range(rows):
        later, total = min(row + _ROWS_AHEAD, rows - 1), simd.load(outputs, row)
        for term in range(LPN_ROW_WEIGHT):
            simd.prefetch(secret, code[np.uint64(later * LPN_ROW_WEIGHT + term)] & mask)
            total = total ^ simd.load(secret, code[np.uint64(row * LPN_ROW_WEIGHT + term)] & mask)
        simd.store(outputs, row, total)


@kernel
def _add_packed_bits(outputs: Array, secret: Bits, code: Array) -> None:
    """Add the code's sums to `outputs`, each of which holds one byte per instance."""
    mask = np.uint64(len(secret) - 1)
    for row in range(len(code) // LPN_ROW_WEIGHT):
        total = 0
        for term in range(LPN_ROW_WEIGHT):
            total ^= secret[code[row * LPN_ROW_WEIGHT + term] & mask]
        outputs[row] ^= total * 0x204081 & 0x01010101  # bit i goes to byte i
