"""The public code of an LPN round: each output adds LPN_ROW_WEIGHT entries of the secret.

Reading those at random is the dearest part of silent OT. So a large round runs WAYS independent
instances under one code, with their secrets side by side: one cache line then serves them all.
"""

import functools

import numpy as np

from pdi.arrays import Array, Bits, Blocks
from pdi.crypto import lines
from pdi.crypto.aes import Permutation
from pdi.crypto.hashing import PublicKeys
from pdi.crypto.parameters import LPN_ROW_WEIGHT, Lpn
from pdi.jit import kernel

WAYS = lines.BLOCKS
_ROWS_AHEAD = 28


def positions(keys: PublicKeys, lpn: Lpn, rows: int) -> Array:
    """Return the code's next rows, (rows, LPN_ROW_WEIGHT). Their number is even."""
    entries = public_blocks(keys, rows * LPN_ROW_WEIGHT // 4).view(np.uint32)
    entries &= np.uint32(lpn.secret - 1)
    return entries.reshape(rows, LPN_ROW_WEIGHT)


def public_blocks(keys: PublicKeys, count: int) -> Blocks:
    return Permutation(keys.fresh("code"))(_counters(count))


@functools.lru_cache(maxsize=8)
def _counters(count: int) -> Blocks:
    return np.arange(2 * count, dtype=np.uint64).reshape(count, 2)


def add_blocks(outputs: Blocks, secret: Blocks, rows: Array) -> None:
    """There is one output per row, or WAYS."""
    (_add_blocks if len(outputs) == len(rows) else _add_lines)(outputs, secret, rows)


def add_bits(outputs: Bits, secret: Bits, rows: Array) -> None:
    side_by_side = f"u{len(outputs) // len(rows)}"
    _add_numbers(outputs.view(side_by_side), secret.view(side_by_side), rows)


@kernel
def _add_blocks(outputs: Blocks, secret: Blocks, rows: Array) -> None:
    for row in range(len(rows)):
        low, high = outputs[row, 0], outputs[row, 1]
        for term in range(LPN_ROW_WEIGHT):
            low ^= secret[rows[row, term], 0]
            high ^= secret[rows[row, term], 1]
        outputs[row, 0], outputs[row, 1] = low, high


@kernel
def _add_lines(outputs: Blocks, secret: Blocks, rows: Array) -> None:
    for row in range(len(rows)):
        later, total = min(row + _ROWS_AHEAD, len(rows) - 1), lines.load(outputs, row)
        for term in range(LPN_ROW_WEIGHT):
            lines.prefetch(secret, rows[later, term])
            total = total ^ lines.load(secret, rows[row, term])
        lines.store(outputs, row, total)


@kernel
def _add_numbers(outputs: Array, secret: Array, rows: Array) -> None:
    for row in range(len(rows)):
        total = outputs[row]
        for term in range(LPN_ROW_WEIGHT):
            total ^= secret[rows[row, term]]
        outputs[row] = total
