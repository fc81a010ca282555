"""Summing many small numbers on shares that are much narrower than the sum, to save traffic.

A term consists of several numbers, its *fields*. They lie side by side in a 64-bit word and are
added as one number. Each field has room for the sum of one *block* of terms, and a spare top bit.
One OT per block and field extends the block's sum to any width, as in `pdi.crypto.sharing.narrow`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Words, ceil_div
from pdi.crypto.session import Session
from pdi.crypto.sharing import products

_BLOCKS = (63, 127, 255)
_OT_BITS = 50
"""Making an OT takes about as long as sending so many bits."""


@dataclass(frozen=True)
class _Field:
    word: int
    offset: int
    width: int


class Packing:
    def __init__(self, largest: Sequence[int], widths: Sequence[int]) -> None:
        """Take, for each field, its largest term and the bits that its sum's shares must have."""
        self.widths = widths

        def bits_per_term(block: int) -> float:
            widening = len(widths) * (max(widths) + _OT_BITS) / block
            return 8 * sum(_word_bytes(_layout(largest, block))) + widening

        self.block = min(_BLOCKS, key=bits_per_term)
        self._fields = _layout(largest, self.block)
        self.word_bytes = _word_bytes(self._fields)
        """How many bytes of each word are in use."""
        ends = itertools.accumulate(self.word_bytes, initial=0)
        self.places = [slice(*bounds) for bounds in itertools.pairwise(ends)]
        """Where each word's bytes lie among the bytes of a packed term."""

    def pack(self, terms: Words) -> Words:
        """Turn (..., fields) into (words, ...)."""
        packed = np.zeros((len(self.word_bytes), *terms.shape[:-1]), np.uint64)
        for number, field in enumerate(self._fields):
            packed[field.word] |= terms[..., number] << np.uint64(field.offset)
        return packed

    def widened(self, session: Session, sums: Words, *, chooses: bool) -> Words:
        """Turn shares of the blocks' sums, (words, lanes, blocks), into shares of the lanes' sums,
        (lanes, fields). One party `chooses`."""
        totals = np.empty((len(self._fields), sums.shape[1]), np.uint64)
        tops = np.empty((len(self._fields), *sums.shape[1:]), np.uint8)
        for number, field in enumerate(self._fields):
            shares = sums[field.word] >> np.uint64(field.offset) & np.uint64((1 << field.width) - 1)
            totals[number], tops[number] = shares.sum(axis=1), shares >> np.uint64(field.width - 1)
        multiply = products.chooser if chooses else products.holder
        both = multiply(session, tops.reshape(-1, 1), [max(self.widths)]).reshape(tops.shape)
        wraps = tops.sum(axis=2, dtype=np.uint64) - both.sum(axis=2)
        for number, field in enumerate(self._fields):
            totals[number] -= wraps[number] << np.uint64(field.width)
            if field.offset:  # the field below carried into this one
                totals[number] += wraps[number - 1]
        return totals.T.copy()


def _layout(largest: Sequence[int], block: int) -> list[_Field]:
    fields, word, offset = [], 0, 0
    for width in ((block * term).bit_length() + 1 for term in largest):
        if offset + width > 64:
            word, offset = word + 1, 0
        fields.append(_Field(word, offset, width))
        offset += width
    return fields


def _word_bytes(fields: Sequence[_Field]) -> list[int]:
    return list({field.word: ceil_div(field.offset + field.width, 8) for field in fields}.values())
