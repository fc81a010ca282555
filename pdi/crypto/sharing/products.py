"""Additive shares of (one party's bit) x (the other's numbers), at one OT per bit.

In each row the *chooser* has a bit, and the *holder* has some numbers, the *fields*, each taken
modulo 2^width. The chooser sends one bit per row, and the holder as many bits as the widths add up
to. Neither learns anything. Shares are exact in the low `width` bits and arbitrary above.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Bits, Words, ceil_div, chunks
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB, Session
from pdi.jit import kernel

_CACHED_FIELDS = 1 << 16
_FIELDS_AT_ONCE = 1 << 22


def chooser(session: Session, choices: Array, widths: Sequence[int]) -> Words:
    """Return shares shaped (rows, fields)."""
    return announced(session, session.ot_receiver.announce(choices), widths)


def announced(session: Session, choice_bits: Bits, widths: Sequence[int]) -> Words:
    """Do the rest of `chooser`, given the bits that `OtReceiver.announce` returned."""
    shares = np.empty((len(choice_bits), len(widths)), np.uint64)
    for part in _parts(len(shares), widths):
        count = part.stop - part.start
        pads = session.ot_receiver.pads(count, ceil_div(sum(widths), 64))
        message = session.channel.receive((bits.tight_words(count, widths),))
        correction = bits.unpack_tightly(message, widths, count)
        _correct(bits.unpack(pads, widths), correction, choice_bits[part], shares[part])
    return shares


def holder(session: Session, fields: Array, widths: Sequence[int]) -> Words:
    flips = session.ot_sender.flips(len(fields))
    shares = np.array(fields, np.uint64, order="C")
    for part in _parts(len(shares), widths):
        pads = session.ot_sender.pads(part.stop - part.start, ceil_div(sum(widths), 64))
        if_zero, correction = (bits.unpack(pad, widths) for pad in pads)
        _offer(if_zero, correction, flips[part], shares[part])
        session.channel.send(bits.pack_tightly(correction, widths))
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
    chooses, shares = 1 - session.party in holders, np.zeros((len(own), len(widths)), np.uint64)
    choice_bits = session.ot_receiver.announce(own_bits) if chooses else None
    if session.party in holders:
        shares += own * fields + holder(session, (1 - 2 * own) * fields, widths)
    return shares if choice_bits is None else shares + announced(session, choice_bits, widths)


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


def xor_announced(session: Session, choice_bits: Bits, words: int) -> Words:
    """Like `announced`, for XOR shares of whole words."""
    pads = session.ot_receiver.pads(len(choice_bits), words)
    return np.asarray(pads ^ session.channel.receive(pads.shape) * choice_bits[:, None])


def xor_holder(session: Session, words: Words) -> Words:
    flips = session.ot_sender.flips(len(words))
    if_zero, if_one = session.ot_sender.pads(*words.shape)
    session.channel.send(if_zero ^ if_one ^ words)
    return np.asarray(if_zero ^ words * flips[:, None])


def _parts(rows: int, widths: Sequence[int]) -> list[slice]:
    """Cut the rows into pieces that fit the cache. The chooser works on one piece while the next is
    in transit."""
    return chunks(rows, _CACHED_FIELDS // len(widths))


@kernel
def _offer(if_zero: Words, if_one: Words, flips: Bits, fields: Words) -> None:
    """Turn `if_one` into the correction for a choice bit of one, and `fields` into shares."""
    for row in range(len(fields)):
        flipped = np.uint64(0) - np.uint64(flips[row])
        for field in range(fields.shape[1]):
            share = (fields[row, field] & flipped) - if_zero[row, field]
            if_one[row, field] = (fields[row, field] & ~flipped) - if_one[row, field] - share
            fields[row, field] = share


@kernel
def _correct(pads: Words, correction: Words, choice_bits: Bits, shares: Words) -> None:
    for row in range(len(shares)):
        chosen = np.uint64(0) - np.uint64(choice_bits[row])
        for field in range(shares.shape[1]):
            shares[row, field] = pads[row, field] + (correction[row, field] & chosen)
