"""Additive shares of (one party's bit) x (the other's numbers): one OT per bit.

The numbers of a row are fields, each taken modulo 2^width. The chooser sends one bit per row and
the holder the fields' total width. Neither learns anything; shares are exact in the low `width`
bits and arbitrary above.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Words, ceil_div, chunks
from pdi.crypto import bits
from pdi.crypto.session import ALICE, BOB, Session

_CACHED_FIELDS = 1 << 15
_FIELDS_AT_ONCE = 1 << 22


def chooser(session: Session, choice_bits: Array, widths: Sequence[int]) -> Words:
    """Return shares shaped (rows, fields)."""
    rows = len(choice_bits)
    choices = choice_bits.astype(np.uint8)
    random_choices, pads = session.ot_receiver.random(rows, ceil_div(sum(widths), 64))
    session.channel.send_bits(choices ^ random_choices)
    shares = np.empty((rows, len(widths)), np.uint64)
    for part in _parts(rows, widths):
        count = part.stop - part.start
        message = session.channel.receive((bits.tight_words(count, widths),))
        correction = bits.unpack_tightly(message, widths, count) * choices[part, None]
        np.add(bits.unpack(pads[part], widths), correction, out=shares[part])
    return shares


def holder(session: Session, fields: Words, widths: Sequence[int]) -> Words:
    rows = len(fields)
    if_zero, if_one = session.ot_sender.random(rows, ceil_div(sum(widths), 64))
    swapped = session.channel.receive_bits(rows)
    shares = np.empty_like(fields)
    for part in _parts(rows, widths):
        swap = (if_zero[part] ^ if_one[part]) * swapped[part, None]
        kept, other = (bits.unpack(pads[part] ^ swap, widths) for pads in (if_zero, if_one))
        session.channel.send(bits.pack_tightly(kept + fields[part] - other, widths))
        np.negative(kept, out=shares[part])
    return shares


def of_shares(
    session: Session,
    own_bits: Array,
    fields: Words,
    widths: Sequence[int],
    holders: Sequence[int] = (ALICE, BOB),
) -> Words:
    """Multiply XOR-shared bits by additively shared fields. Only `holders` have non-zero shares.

    With e and f the two shares of a bit, and x one party's share of a number,
    (e ^ f) x = e x + f (1 - 2 e) x.
    """
    own = own_bits.astype(np.uint64)[:, None]
    shares = np.zeros((len(own), len(widths)), np.uint64)
    for party in holders:
        if party == session.party:
            shares += own * fields + holder(session, (1 - 2 * own) * fields, widths)
        else:
            shares += chooser(session, own_bits, widths)
    return shares


def of_numbers(session: Session, own_bits: Array, fields: Words, holders: Sequence[int]) -> Words:
    """Like `of_shares` for signed numbers given as bits, (rows, bits), modulo 2^32 (Gilboa)."""
    count, width = own_bits.shape[1], fields.shape[1]
    places = np.uint64(1) << np.arange(count, dtype=np.uint64)
    places[-1:] = np.negative(places[-1:])
    shares = np.empty(fields.shape, np.uint64)
    for part in chunks(len(fields), _FIELDS_AT_ONCE // (count * width)):
        shifted = (fields[part, None] * places[:, None]).reshape(-1, width)
        terms = of_shares(session, own_bits[part].reshape(-1), shifted, [32] * width, holders)
        shares[part] = terms.reshape(-1, count, width).sum(axis=1)
    return shares


def xor_chooser(session: Session, choice_bits: Array, words: int) -> Words:
    """Like `chooser`, for XOR shares of whole words."""
    choices = choice_bits.astype(np.uint8)
    random_choices, pads = session.ot_receiver.random(len(choices), words)
    session.channel.send_bits(choices ^ random_choices)
    return np.asarray(pads ^ session.channel.receive(pads.shape) * choices[:, None])


def xor_holder(session: Session, words: Words) -> Words:
    if_zero, if_one = session.ot_sender.random(*words.shape)
    swapped = session.channel.receive_bits(len(words))
    if_one ^= if_zero
    session.channel.send(if_one ^ words)
    return np.asarray(if_zero ^ if_one * swapped[:, None])


def _parts(rows: int, widths: Sequence[int]) -> list[slice]:
    """Pieces that stay in the cache, and that the chooser can use while the next is under way."""
    return chunks(rows, _CACHED_FIELDS // len(widths))
