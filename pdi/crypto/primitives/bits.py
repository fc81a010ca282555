"""Transposing bit matrices, and packing numbers of any width into 64-bit words.

A *field* is one number of a row, with its own width in bits. A *lane* is one of many independent
instances of a computation, and a *plane* holds the same bit of every lane.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Mask, Words, ceil_div
from pdi.jit import allocating_kernel, inlined, kernel


def masks(widths: Sequence[int]) -> Words:
    return np.array([(1 << width) - 1 for width in widths], np.uint64)


def of_numbers(numbers: Array, count: int) -> Mask:
    """Return the low `count` bits of each number along a new last axis, the lowest first."""
    return np.asarray(numbers.astype(np.int64)[..., None] >> np.arange(count) & 1, bool)


def pack_flags(flags: Array) -> Words:
    """Turn (rows, flags) into (rows, words)."""
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)


def unpack_flags(words: Words, count: int) -> Mask:
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=1, count=count, bitorder="little").view(bool)


def word_widths(bits: int) -> list[int]:
    """Return the widths of the words that hold so many bits."""
    return [min(64, bits - start) for start in range(0, bits, 64)]


def to_planes(numbers: Array, bits: int) -> Words:
    """Turn (lanes, words) into (bits, ceil(lanes / 64)): row i holds bit i of every lane."""
    return _transposed(np.ascontiguousarray(numbers, np.uint64))[:bits]


def from_planes(planes: Words, lanes: int) -> Words:
    """Invert `to_planes`."""
    return _transposed(np.ascontiguousarray(planes))[:lanes]


def pack(fields: Words, widths: Sequence[int]) -> Words:
    """Join the fields of each row, (rows, fields), into one number, (rows, words)."""
    packed = np.zeros((len(fields), ceil_div(sum(widths), 64)), np.uint64)
    _pack(np.ascontiguousarray(fields), np.array(widths), 64 * packed.shape[1], packed.reshape(-1))
    return packed


def unpack(packed: Words, widths: Sequence[int]) -> Words:
    """Invert `pack`."""
    return _unpack(packed.reshape(-1), np.array(widths), 64 * packed.shape[1], len(packed))


def tight_words(rows: int, widths: Sequence[int]) -> int:
    return ceil_div(rows * sum(widths), 64)


def pack_tightly(fields: Words, widths: Sequence[int]) -> Words:
    """Like `pack`, with no unused bits between rows: for the wire."""
    packed = np.zeros(tight_words(len(fields), widths), np.uint64)
    _pack(np.ascontiguousarray(fields), np.array(widths), sum(widths), packed)
    return packed


def unpack_tightly(packed: Words, widths: Sequence[int], rows: int) -> Words:
    return _unpack(packed, np.array(widths), sum(widths), rows)


def _transposed(matrix: Words) -> Words:
    transposed = np.empty((64 * matrix.shape[1], ceil_div(len(matrix), 64)), np.uint64)
    _transpose(matrix, transposed, np.empty(64, np.uint64))
    return transposed


@inlined
def field_at(words: Words, position: int, width: int) -> np.uint64:
    """Return the field that starts so many bits into `words`."""
    word, shift = np.uint64(position >> 6), position & 63
    value = words[word] >> np.uint64(shift)
    if shift + width > 64:
        value |= words[word + np.uint64(1)] << np.uint64(64 - shift)
    return np.uint64(value & (~np.uint64(0) >> np.uint64(64 - width)))


@inlined
def put_field(words: Words, position: int, width: int, value: np.uint64) -> None:
    """Write a field where `words` still has zeros."""
    word, shift = np.uint64(position >> 6), position & 63
    value &= ~np.uint64(0) >> np.uint64(64 - width)
    words[word] |= value << np.uint64(shift)
    if shift + width > 64:
        words[word + np.uint64(1)] |= value >> np.uint64(64 - shift)


@kernel
def _pack(fields: Words, widths: Array, stride: int, packed: Words) -> None:
    for row in range(len(fields)):
        position = row * stride
        for field in range(len(widths)):
            put_field(packed, position, widths[field], fields[row, field])
            position += widths[field]


@allocating_kernel
def _unpack(packed: Words, widths: Array, stride: int, rows: int) -> Words:
    fields = np.empty((rows, len(widths)), np.uint64)
    for row in range(rows):
        position = row * stride
        for field in range(len(widths)):
            fields[row, field] = field_at(packed, position, widths[field])
            position += widths[field]
    return fields


@inlined
def _swap_quadrants(square: Words, size: int, pattern: int) -> None:
    shift, mask = np.uint64(size), np.uint64(pattern)
    for start in range(0, 64, 2 * size):
        for row in range(start, start + size):
            swapped = ((square[row] >> shift) ^ square[row + size]) & mask
            square[row] ^= swapped << shift
            square[row + size] ^= swapped


@kernel
def _transpose(matrix: Words, transposed: Words, square: Words) -> None:
    (rows, words), bands = matrix.shape, transposed.shape[1]
    for band in range(bands):
        height = rows - 64 * band
        for word in range(words):
            for row in range(64):
                square[row] = matrix[64 * band + row, word] if row < height else np.uint64(0)
            _swap_quadrants(square, 32, 0x00000000FFFFFFFF)
            _swap_quadrants(square, 16, 0x0000FFFF0000FFFF)
            _swap_quadrants(square, 8, 0x00FF00FF00FF00FF)
            _swap_quadrants(square, 4, 0x0F0F0F0F0F0F0F0F)
            _swap_quadrants(square, 2, 0x3333333333333333)
            _swap_quadrants(square, 1, 0x5555555555555555)
            for row in range(64):
                transposed[64 * word + row, band] = square[row]
