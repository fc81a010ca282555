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

_CACHED_FIELDS = 1 << 17
_FIELDS_AT_ONCE = 1 << 22
_NO_BITS = np.zeros(1, bool)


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
        _correct(pads.reshape(-1), message, choice_bits[part], np.array(widths), shares[part])
    return shares


def holder(
    session: Session, fields: Array, widths: Sequence[int], own_bits: Array = _NO_BITS
) -> Words:
    """If the bits are XOR-shared and not the chooser's alone, `own_bits` are the other shares."""
    flips = session.ot_sender.flips(len(fields)) ^ own_bits.reshape(-1).astype(np.uint8)
    fields, shares = np.ascontiguousarray(fields, np.uint64), np.empty(fields.shape, np.uint64)
    for part in _parts(len(shares), widths):
        count = part.stop - part.start
        pads = session.ot_sender.pads(count, ceil_div(sum(widths), 64)).reshape(2, -1)
        message = np.zeros(bits.tight_words(count, widths), np.uint64)
        _offer(pads, message, flips[part], np.array(widths), fields[part], shares[part])
        session.channel.send(message)
    return shares


def of_shares(
    session: Session,
    own_bits: Array,
    fields: Words,
    widths: Sequence[int],
    holders: Sequence[int] = (ALICE, BOB),
) -> Words:
    """Multiply XOR-shared bits by additively shared fields. Only `holders` have non-zero shares."""
    choice_bits = session.ot_receiver.announce(own_bits) if 1 - session.party in holders else None
    shares = np.zeros((len(own_bits), len(widths)), np.uint64)
    if session.party in holders:
        shares = holder(session, fields, widths, own_bits)
    return shares if choice_bits is None else shares + announced(session, choice_bits, widths)


def of_numbers(session: Session, own_bits: Array, fields: Words, wide: int, party: int) -> Words:
    """Multiply the fields of one `party` by the other's signed numbers, given as bits,
    (rows, bits), modulo 2^wide (Gilboa)."""
    count, width = own_bits.shape[1], fields.shape[1]
    places = np.uint64(1) << np.arange(count, dtype=np.uint64)
    places[-1:] = np.negative(places[-1:])
    shares = np.empty(fields.shape, np.uint64)
    for part in chunks(len(fields), _FIELDS_AT_ONCE // (count * width)):
        shifted = (fields[part, None] * places[:, None]).reshape(-1, width)
        terms = of_shares(session, own_bits[part].reshape(-1), shifted, [wide] * width, [party])
        shares[part] = terms.reshape(-1, count, width).sum(axis=1)
    return shares


def _parts(rows: int, widths: Sequence[int]) -> list[slice]:
    """Cut the rows into pieces that fit the cache. The chooser works on one piece while the next is
    in transit."""
    return chunks(rows, _CACHED_FIELDS // len(widths))


@kernel
def _offer(
    pads: Words, message: Words, flips: Bits, widths: Array, fields: Words, shares: Words
) -> None:
    """Write the correction for a choice bit of one to `message`, and fill in the `shares`."""
    if_zero, if_one = pads[0], pads[1]
    rows, stride, start = len(fields), 64 * (len(if_zero) // len(fields)), 0
    for field, width in enumerate(widths):
        for row in range(rows):
            own, flipped = fields[row, field], np.uint64(0) - np.uint64(flips[row])
            share = (own & flipped) - bits.field_at(if_zero, row * stride + start, width)
            rest = (own & ~flipped) - bits.field_at(if_one, row * stride + start, width) - share
            bits.put_field(message, rows * start + row * width, width, rest)
            shares[row, field] = share
        start += width


@kernel
def _correct(pads: Words, message: Words, choice_bits: Bits, widths: Array, shares: Words) -> None:
    rows, stride, start = len(shares), 64 * (len(pads) // len(shares)), 0
    for field, width in enumerate(widths):
        for row in range(rows):
            rest = bits.field_at(message, rows * start + row * width, width) * choice_bits[row]
            shares[row, field] = bits.field_at(pads, row * stride + start, width) + rest
        start += width
