"""Oblivious compaction: keeping some rows of a secret-shared table, in their order.

The *chooser* knows which rows to keep. The other party, the *holder*, learns only how many. Both
put in shares of the table and get shares of the kept rows.

A kept row moves up by the number of dropped rows before it, in steps of 1, 2, 4 and so on, and no
two rows ever collide (Goodrich, SPAA 2011). At each step, every position either keeps its row or
takes the one that lies a step below. That is the chooser's bit times a difference of the holder's
shares, which costs one OT.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Bits, Mask, Rows, Words, chunks
from pdi.crypto.session import Session
from pdi.crypto.sharing import products

_FIELDS_AT_ONCE = 1 << 18
Widths = Sequence[int] | None
"""Those of additive shares, or None for XOR shares of whole words."""


def compacted(session: Session, shares: Words, kept: Rows | int, widths: Widths) -> Words:
    """Return shares, (kept, fields). The chooser gives the indices of the rows to keep, in
    ascending order, and the holder their number."""
    count = len(kept) if isinstance(kept, np.ndarray) else kept
    steps = [1 << level for level in range((len(shares) - count).bit_length())]
    moves = list(_moves(len(shares), kept, steps)) if isinstance(kept, np.ndarray) else []
    result = np.empty((count, shares.shape[1]), np.uint64)
    add, subtract = (np.add, np.subtract) if widths else (np.bitwise_xor, np.bitwise_xor)
    for part in chunks(shares.shape[1], _FIELDS_AT_ONCE // len(shares)):
        table, own = shares[:, part].copy(), widths and widths[part]
        announced = list(map(session.ot_receiver.announce, moves))
        for level, step in enumerate(steps):
            if moves:
                table[:-step][moves[level]] = table[step:][moves[level]]
                change = _announced(session, announced[level], table.shape[1], own)
            else:
                change = _holder(session, subtract(table[step:], table[:-step]), own)
            table[:-step] = add(table[:-step], change)
        result[:, part] = table[:count]
    return result


def _moves(rows: int, kept: Rows, steps: Sequence[int]) -> Iterator[Mask]:
    """Yield, for each step, which places take the row below."""
    places, distances = kept, kept - np.arange(len(kept))
    for step in steps:
        places = places - (distances & step)
        yield np.isin(np.arange(rows - step), places[distances & step > 0])


def _announced(session: Session, choice_bits: Bits, words: int, widths: Widths) -> Words:
    if widths:
        return products.announced(session, choice_bits, widths)
    pads = session.ot_receiver.pads(len(choice_bits), words)
    return np.asarray(pads ^ session.channel.receive(pads.shape) * choice_bits[:, None])


def _holder(session: Session, fields: Words, widths: Widths) -> Words:
    if widths:
        return products.holder(session, fields, widths)
    flips = session.ot_sender.flips(len(fields))
    if_zero, if_one = session.ot_sender.pads(*fields.shape)
    session.channel.send(if_zero ^ if_one ^ fields)
    return np.asarray(if_zero ^ fields * flips[:, None])
