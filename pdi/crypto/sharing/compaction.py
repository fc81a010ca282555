"""Oblivious compaction: keeping some rows of a secret-shared table, in their order.

The *chooser* knows which rows to keep. The other party, the *holder*, learns only how many. Both
put in shares of the table and get shares of the kept rows.

A kept row moves up by the number of dropped rows before it, in steps of 1, 2, 4 and so on, and no
two rows ever collide (Goodrich, SPAA 2011). At each step, every position either keeps its row or
takes the one that lies a step below. That is the chooser's bit times a difference of the holder's
shares, which costs one OT.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Mask, Rows, Words, chunks
from pdi.crypto.session import Session
from pdi.crypto.sharing import products

_FIELDS_AT_ONCE = 1 << 18


def holder(session: Session, shares: Words, kept: int, widths: Sequence[int] | None) -> Words:
    """Return shares, (kept, fields). With no `widths` they are XOR shares of whole words."""
    compacted = np.empty((kept, shares.shape[1]), np.uint64)
    for part in _parts(shares):
        table = shares[:, part].copy()
        for step in _steps(len(table), kept):
            if widths is None:
                table[:-step] ^= products.xor_holder(session, table[step:] ^ table[:-step])
            else:
                table[:-step] += products.holder(
                    session, table[step:] - table[:-step], widths[part]
                )
        compacted[:, part] = table[:kept]
    return compacted


def chooser(session: Session, shares: Words, kept: Rows, widths: Sequence[int] | None) -> Words:
    """Like `holder`, given the indices of the rows to keep, in ascending order."""
    compacted, moves = np.empty((len(kept), shares.shape[1]), np.uint64), _moves(len(shares), kept)
    for part in _parts(shares):
        table = shares[:, part].copy()
        announced = [session.ot_receiver.announce(takes) for takes in moves.values()]
        for (step, takes), choice_bits in zip(moves.items(), announced, strict=True):
            table[:-step][takes] = table[step:][takes]
            if widths is None:
                table[:-step] ^= products.xor_announced(session, choice_bits, table.shape[1])
            else:
                table[:-step] += products.announced(session, choice_bits, widths[part])
        compacted[:, part] = table[: len(kept)]
    return compacted


def _parts(shares: Words) -> list[slice]:
    return chunks(shares.shape[1], _FIELDS_AT_ONCE // len(shares))


def _steps(rows: int, kept: int) -> list[int]:
    return [1 << level for level in range((rows - kept).bit_length())]


def _moves(rows: int, kept: Rows) -> dict[int, Mask]:
    """Return, for each step, which places take the row below."""
    places, distances, moves = kept, kept - np.arange(len(kept)), {}
    for step in _steps(rows, len(kept)):
        places = places - (distances & step)
        moves[step] = np.zeros(rows - step, bool)
        moves[step][places[distances & step > 0]] = True
    return moves
