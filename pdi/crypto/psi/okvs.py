"""An oblivious key-value store (OKVS): Raghuraman and Rindal's (ePrint 2022/320), with binary rows.

A key selects three sparse entries of the table and about half of the dense ones, and decodes to
their XOR. Decoding is thus linear, bit by bit. The table is uniform among those that decode
correctly, so if the values are random it reveals nothing about the keys.
"""

import numpy as np

from pdi.arrays import Array, Blocks, Rows, Words
from pdi.crypto.parameters import OKVS_DENSE_COLUMNS, okvs_sparse_columns
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import Hash
from pdi.errors import UnluckyError
from pdi.jit import allocating_kernel, kernel


class Okvs:
    """The public layout of a table for up to `capacity` distinct keys."""

    def __init__(self, hasher: Hash, capacity: int) -> None:
        self._hasher = hasher
        self._sparse = okvs_sparse_columns(capacity)
        self.size = self._sparse + OKVS_DENSE_COLUMNS

    def encode(self, keys: Blocks, values: Words) -> Words:
        """`values` is (keys, words), and the table (size, words)."""
        positions, dense = self._rows(keys)
        table = prg.random_words(self.size, values.shape[1])
        peeled, pivots = _peeled(positions, self._sparse)
        if len(peeled) < len(keys):
            core = np.ones(len(keys), bool)
            core[peeled] = False
            self._solve_core(table, positions[core], dense[core], values[core])
        _substitute(table, positions, values ^ self._dense_sums(table, dense), peeled, pivots)
        return table

    def decode(self, table: Words, keys: Blocks) -> Words:
        return self._apply(table, *self._rows(keys))

    def _rows(self, keys: Blocks) -> tuple[Array, Words]:
        randomness = self._hasher.expand(keys, 4)
        return distinct_positions(randomness, self._sparse), randomness[:, 3].copy()

    def _apply(self, table: Words, positions: Array, dense: Words) -> Words:
        sums = self._dense_sums(table, dense)
        _add_sparse(sums, table, positions)
        return sums

    def _dense_sums(self, table: Words, dense: Words) -> Words:
        entries, words = table[self._sparse :].T.reshape(-1, 8, 8), table.shape[1]
        by_byte = np.zeros((words, 8, 256), np.uint64)
        for bit in range(8):
            by_byte[..., 1 << bit : 2 << bit] = by_byte[..., : 1 << bit] ^ entries[..., bit, None]
        sums = np.empty((len(dense), words), np.uint64)
        _sum_bytes(by_byte, dense, sums)
        return sums

    def _solve_core(self, table: Words, positions: Array, dense: Words, values: Words) -> None:
        """Correct `table` for the handful of rows that do not peel, by Gaussian elimination."""
        used, renumbered = np.unique(positions, return_inverse=True)
        columns = [*range(self._sparse, self.size), *used]
        errors = values ^ self._apply(table, positions, dense)
        echelon: dict[int, tuple[int, Words]] = {}
        for triple, word, error in zip(renumbered.reshape(-1, 3), dense, errors, strict=True):
            row = int(word) | sum(1 << (OKVS_DENSE_COLUMNS + int(place)) for place in triple)
            while (lead := row.bit_length() - 1) in echelon:
                row, error = row ^ echelon[lead][0], error ^ echelon[lead][1]
            if not row:
                raise UnluckyError("encoding a key-value store")
            echelon[lead] = row, error
        solved: dict[int, Words] = {}
        for lead, (row, error) in sorted(echelon.items()):
            for place, correction in solved.items():
                if row >> place & 1:
                    error = error ^ correction
            solved[lead] = error
            table[columns[lead]] ^= error


@allocating_kernel
def distinct_positions(randomness: Words, size: int) -> Array:
    """Turn the first three words of each row into a uniform triple of positions below `size`."""
    positions = np.empty((len(randomness), 3), np.int32)
    for row in range(len(randomness)):
        first = np.int64(randomness[row, 0] % np.uint64(size))
        second = np.int64(randomness[row, 1] % np.uint64(size - 1))
        third = np.int64(randomness[row, 2] % np.uint64(size - 2))
        second += second >= first
        third += third >= min(first, second)
        third += third >= max(first, second)
        positions[row, 0], positions[row, 1], positions[row, 2] = first, second, third
    return positions


def _peeled(positions: Array, size: int) -> tuple[Rows, Rows]:
    """Repeatedly remove a row that is alone in some column. Return the rows and those columns."""
    peeled, pivots = np.empty((2, len(positions)), np.int64)
    columns, waiting = np.zeros((size, 2), np.int32), np.empty(size, np.int64)
    found = _peel(positions, columns, waiting, peeled, pivots)
    return peeled[:found], pivots[:found]


@kernel
def _peel(positions: Array, columns: Array, waiting: Rows, peeled: Rows, pivots: Rows) -> int:
    """`columns` counts each one's rows, and holds the XOR of their numbers."""
    for row in range(len(positions)):
        for side in range(3):
            columns[positions[row, side], 0] += 1
            columns[positions[row, side], 1] ^= row
    queued = 0
    for column in range(len(columns)):
        if columns[column, 0] == 1:
            waiting[queued] = column
            queued += 1
    visited = found = 0
    while visited < queued:
        column = waiting[visited]
        visited += 1
        if columns[column, 0] == 1:
            row = columns[column, 1]
            peeled[found], pivots[found] = row, column
            found += 1
            for side in range(3):
                other = positions[row, side]
                columns[other, 0] -= 1
                columns[other, 1] ^= row
                if columns[other, 0] == 1:
                    waiting[queued] = other
                    queued += 1
    return found


@kernel
def _substitute(table: Words, positions: Array, values: Words, peeled: Rows, pivots: Rows) -> None:
    for step in range(len(peeled) - 1, -1, -1):
        row = peeled[step]
        first, second, third = positions[row, 0], positions[row, 1], positions[row, 2]
        for word in range(table.shape[1]):
            error = table[first, word] ^ table[second, word] ^ table[third, word]
            table[pivots[step], word] ^= error ^ values[row, word]


@kernel
def _add_sparse(sums: Words, table: Words, positions: Array) -> None:
    for row in range(len(positions)):
        first, second, third = positions[row, 0], positions[row, 1], positions[row, 2]
        for word in range(table.shape[1]):
            sums[row, word] ^= table[first, word] ^ table[second, word] ^ table[third, word]


@kernel
def _sum_bytes(by_byte: Words, dense: Words, sums: Words) -> None:
    """`by_byte` holds, for each word of the table, what each value of each byte selects."""
    words = len(by_byte)
    for first in range(0, words, 8):  # a cache line at a time
        for row in range(len(dense)):
            for word in range(first, min(first + 8, words)):
                total = np.uint64(0)
                for byte in range(8):
                    selector = (dense[row] >> np.uint64(8 * byte)) & np.uint64(255)
                    total ^= by_byte[word, byte, selector]
                sums[row, word] = total
