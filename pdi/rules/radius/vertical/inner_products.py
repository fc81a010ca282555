"""Additive shares of many inner products between one party's bits and the other's small numbers.

Each inner product is a *lane*. For every lane and row, the *chooser* has a bit and the *holder* has
a few numbers, the *terms*. Both get shares of the sums of the terms whose bit is set, and neither
learns anything else. It takes one OT per lane and row, which carries the terms packed as in
`packing`. Lanes that are publicly known to have the same bits share their OTs.

The work is cut into tiles that fit the processor's cache. The chooser announces its bits a fixed
number of tiles ahead, so that both parties compute while data is in transit, and the amount in
transit stays bounded.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdi.arrays import Array, Bits, Mask, Rows, Words, ceil_div, chunks
from pdi.crypto.session import Session
from pdi.jit import allocating_kernel, kernel
from pdi.rules.radius.vertical.packing import Packing

WORDS_PER_TILE = 1 << 18
TILES_AHEAD = 32
_ROWS_PER_TILE = 1 << 9

BitsOf = Callable[[Rows, slice], Mask]
"""Gives the bits of some lanes and rows."""


@dataclass(frozen=True)
class Terms:
    """The holder's terms, stored compactly: each row has a few alternative sets of terms, and
    `taken` says which of them each lane uses."""

    sets: Words
    """(sets, rows, fields)"""
    taken: NDArray[np.uint16]
    """(lanes, rows)"""

    def whole(self) -> Words:
        """Return (lanes, rows, fields)."""
        return self.sets[self.taken, np.arange(self.sets.shape[1])]


TermsOf = Callable[[Rows, slice], Terms]


@dataclass(frozen=True)
class Tiling:
    packing: Packing
    rows: int
    groups: Rows
    """Each lane's group number, in ascending order. The lanes of a group have the same bits."""

    def tiles(self) -> Iterator[tuple[Rows, slice]]:
        """Yield lanes, (groups, members), and whole blocks of rows."""
        _, firsts, sizes = np.unique(self.groups, return_index=True, return_counts=True)
        block, words = self.packing.block, len(self.packing.word_bytes)
        for size in np.unique(sizes).tolist():
            lanes = firsts[sizes == size, None] + np.arange(size)
            pairs = WORDS_PER_TILE // (size * words)
            height = max(min(pairs, max(_ROWS_PER_TILE, pairs // len(lanes))) // block, 1) * block
            for rows in chunks(self.rows, height):
                for part in chunks(len(lanes), pairs // min(height, self.rows)):
                    yield lanes[part], rows

    def empty_sums(self) -> Words:
        blocks = ceil_div(self.rows, self.packing.block)
        return np.zeros((len(self.packing.word_bytes), len(self.groups), blocks), np.uint64)


def chooser(session: Session, layout: Tiling, bits_of: BitsOf) -> Words:
    """Return shares, (lanes, fields)."""
    sums, packing = layout.empty_sums(), layout.packing
    announced: deque[tuple[Rows, slice, Bits]] = deque()

    def finish(lanes: Rows, rows: slice, choice_bits: Bits) -> None:
        pads = session.ot_receiver.pads(choice_bits.size, lanes.shape[1] * len(sums))
        message = session.channel.receive((sum(packing.word_bytes), *_shape(lanes, rows)), np.uint8)
        for word, shares in enumerate(_by_word(pads, lanes, rows)):
            _correct(shares, message[packing.places[word]], choice_bits)
            _add_blocks(shares, lanes, rows.start, packing.block, sums[word])

    for lanes, rows in layout.tiles():
        choice_bits = session.ot_receiver.announce(bits_of(lanes[:, 0], rows))
        announced.append((lanes, rows, choice_bits.reshape(len(lanes), -1)))
        if len(announced) > TILES_AHEAD:
            finish(*announced.popleft())
    while announced:
        finish(*announced.popleft())
    return packing.widened(session, sums, chooses=True)


def holder(session: Session, layout: Tiling, terms_of: TermsOf, bits_of: BitsOf | None) -> Words:
    """Return shares, (lanes, fields). If the bits are XOR-shared and not the chooser's alone,
    `bits_of` gives this party's shares of them."""
    sums, packing = layout.empty_sums(), layout.packing
    for lanes, rows in layout.tiles():
        shape, terms = _shape(lanes, rows), terms_of(lanes.reshape(-1), rows)
        packed, taken = packing.pack(terms.sets), terms.taken.reshape(shape)
        flips = session.ot_sender.flips(shape[0] * shape[2]).reshape(len(lanes), -1)
        if bits_of:
            flips ^= bits_of(lanes[:, 0], rows)
        pads = session.ot_sender.pads(flips.size, lanes.shape[1] * len(sums))
        message = np.empty((sum(packing.word_bytes), *shape), np.uint8)
        by_word = zip(*(_by_word(pad, lanes, rows) for pad in pads), strict=True)
        for word, (shares, if_one) in enumerate(by_word):
            _offer(shares, if_one, flips, packed[word], taken, message[packing.places[word]])
            _add_blocks(shares, lanes, rows.start, packing.block, sums[word])
        session.channel.send(message)
    return packing.widened(session, sums, chooses=False)


def _shape(lanes: Rows, rows: slice) -> tuple[int, int, int]:
    return lanes.shape[0], lanes.shape[1], rows.stop - rows.start


def _by_word(pads: Words, lanes: Rows, rows: slice) -> Words:
    """Turn a pad per group and row into (words, groups, members, rows)."""
    groups, members, height = _shape(lanes, rows)
    return np.ascontiguousarray(pads.reshape(groups, height, members, -1).transpose(3, 0, 2, 1))


@allocating_kernel
def _offer(
    if_zero: Words, if_one: Words, flips: Bits, sets: Words, taken: Array, message: Array
) -> None:
    """Turn `if_zero` into shares, and write the bytes of the correction for a choice of one."""
    own = np.empty(taken.shape[2], np.uint64)
    for group in range(taken.shape[0]):
        for member in range(taken.shape[1]):
            zero, one, which = if_zero[group, member], if_one[group, member], taken[group, member]
            for row in range(len(own)):
                own[row] = sets[which[row], row]
            for row in range(len(own)):
                flipped = np.uint64(0) - np.uint64(flips[group, row])
                zero[row] = (own[row] & flipped) - zero[row]
                own[row] = (own[row] & ~flipped) - one[row] - zero[row]
            for byte in range(len(message)):
                plane = message[byte, group, member]
                for row in range(len(own)):
                    plane[row] = own[row] >> np.uint64(8 * byte)


@kernel
def _correct(pads: Words, message: Array, choice_bits: Bits) -> None:
    for group in range(pads.shape[0]):
        for member in range(pads.shape[1]):
            own, chosen = pads[group, member], choice_bits[group]
            for byte in range(len(message)):
                plane = message[byte, group, member]
                for row in range(len(own)):
                    own[row] += np.uint64(np.uint8(plane[row] * chosen[row])) << np.uint64(8 * byte)


@kernel
def _add_blocks(shares: Words, lanes: Rows, start: int, block: int, sums: Words) -> None:
    for group in range(lanes.shape[0]):
        for member in range(lanes.shape[1]):
            for first in range(0, shares.shape[2], block):
                some, total = shares[group, member, first : first + block], np.uint64(0)
                for row in range(len(some)):
                    total += some[row]
                sums[lanes[group, member], (start + first) // block] = total
