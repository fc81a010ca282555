"""Summing many small numbers on shares that are much narrower than the sum, to save traffic.

For each lane and donor, Alice has a bit and Bob some terms. Both get shares of each lane's sum of
the terms whose bit is set, at one OT for each pair of a lane and a donor.

The terms lie side by side in 64-bit words, and are added as one number. Each has room for the sum
of one *block* of donors, and a spare top bit. One further OT for each block and term extends the
block's sum to its full width, as in `pdi.crypto.sharing.narrow`.

The work is cut into tiles that fit the processor's cache. Alice announces her bits a fixed number
of tiles ahead, so that both parties compute while a bounded amount of data is in transit.
"""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Rows, Words, ceil_div, chunks
from pdi.crypto.session import BOB, Session
from pdi.crypto.sharing import products
from pdi.rules.radius.vertical.queries import Inputs

WORDS_PER_TILE = 1 << 19
TILES_AHEAD = 24
_BLOCK = 63
_BLOCKS_PER_TILE = 8


class _Packing:
    def __init__(self, term_bits: Sequence[int]) -> None:
        self.fields: list[tuple[int, np.uint64, np.uint64]] = []
        """Each term's word, and the offset and the width of its room there."""
        self.widths = [0]
        """How many bits of each word are in use."""
        for width in ((_BLOCK * ((1 << bits) - 1)).bit_length() + 1 for bits in term_bits):
            self.widths += [0] * (self.widths[-1] + width > 64)
            self.fields.append((len(self.widths) - 1, np.uint64(self.widths[-1]), np.uint64(width)))
            self.widths[-1] += width

    def pack(self, terms: Words) -> Words:
        """Turn (..., fields) into (..., words)."""
        packed = np.zeros((*terms.shape[:-1], len(self.widths)), np.uint64)
        for number, (word, offset, _) in enumerate(self.fields):
            packed[..., word] |= terms[..., number] << offset
        return packed

    def widened(self, session: Session, sums: Words, wide: int) -> Words:
        """Turn shares of the blocks' sums, (lanes, blocks, words), into shares of the lanes' sums
        modulo 2^wide, (lanes, fields)."""
        multiply = products.holder if session.party == BOB else products.chooser
        totals = np.empty((len(self.fields), len(sums)), np.uint64)
        tops = np.empty((*totals.shape, sums.shape[1]), np.uint8)
        for number, (word, offset, width) in enumerate(self.fields):
            shares = sums[..., word] >> offset & (1 << width) - 1
            totals[number], tops[number] = shares.sum(axis=1), shares >> width - 1
        both = multiply(session, tops.reshape(-1, 1), [wide]).reshape(tops.shape)
        wraps = tops.sum(axis=2, dtype=np.uint64) - both.sum(axis=2)
        for number, (_, offset, width) in enumerate(self.fields):
            totals[number] -= wraps[number] << width
            if offset:  # the field below carried into this one
                totals[number] += wraps[number - 1]
        return totals.T.copy()


def tallies(session: Session, inputs: Inputs, lanes: Rows, donors: int) -> Words:
    """Return shares, (lanes, fields). Both parties call this."""
    widths = inputs.shape.widths
    packing = _Packing([max(width - inputs.shape.count_bits, 1) for width in widths])
    pairs = WORDS_PER_TILE // len(packing.widths)
    height = _BLOCK * max(_BLOCKS_PER_TILE, pairs // len(lanes) // _BLOCK)
    batches = chunks(len(lanes), pairs // min(height, donors))
    tiles = list(itertools.product(chunks(donors, height), batches))

    def offered() -> Iterator[Words]:
        for part, batch in tiles:
            words = inputs.terms(lanes[batch], part, packing.pack).reshape(-1, len(packing.widths))
            yield products.holder(session, words, packing.widths, inputs.hers(lanes[batch], part))

    def chosen() -> Iterator[Words]:
        choices = (inputs.hers(lanes[batch], part) for part, batch in tiles)
        announcing = map(session.ot_receiver.announce, choices)
        ahead = deque(itertools.islice(announcing, TILES_AHEAD))
        while ahead:
            yield products.announced(session, ahead.popleft(), packing.widths)
            ahead.extend(itertools.islice(announcing, 1))

    sums = np.empty((len(lanes), ceil_div(donors, _BLOCK), len(packing.widths)), np.uint64)
    made = offered() if session.party == BOB else chosen()
    for (part, batch), shares in zip(tiles, made, strict=True):
        shares = shares.reshape(len(lanes[batch]), -1, len(packing.widths))
        blocks = np.add.reduceat(shares, np.arange(0, shares.shape[1], _BLOCK), axis=1)
        sums[batch, part.start // _BLOCK : ceil_div(part.stop, _BLOCK)] = blocks
    return packing.widened(session, sums, max(widths))
