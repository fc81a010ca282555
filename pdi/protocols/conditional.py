"""Additive shares of a secret bit times some numbers: the terms of a conditional sum.

In the binary domain the host computes them, with one OT for each bit. In the arithmetic domain they
are multiplications in MP-SPDZ. Neither party learns anything. A row's numbers are *fields*, and
each is taken modulo 2 to its width.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Words
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import products
from pdi.protocols import programs
from pdi.protocols.party import Party

BOTH = (ALICE, BOB)


def times_bits(
    party: Party,
    own_bits: Array,
    fields: Words,
    widths: Sequence[int],
    *,
    bit_holders: Sequence[int] = BOTH,
    holders: Sequence[int] = BOTH,
) -> Words:
    """Multiply XOR shares of one bit a row by additive shares of its fields, (rows, fields).

    The shares of a party that is not among the `bit_holders` or the `holders` must be zero.
    """
    if not party.engine.multiplies:
        return products.of_shares(party.session, own_bits, fields, widths, holders)
    own, total = party.session.party, sum(widths)
    inputs, input_widths = [], []
    shares = np.zeros((len(own_bits), len(widths)), np.uint64)
    if own in bit_holders:
        inputs, input_widths = [own_bits.astype(np.uint64)[:, None]], [1]
    if own in holders:
        offered, shares = programs.offer(fields)
        inputs, input_widths = [*inputs, offered], [*input_widths, *widths, *widths]
    program = programs.product(
        (ALICE in bit_holders, BOB in bit_holders),
        (total * (ALICE in holders), total * (BOB in holders)),
    )
    received = party.engine.run(program, np.hstack(inputs), input_widths)
    return shares + bits.unpack(received, widths) if 1 - own in holders else shares


def if_equal(
    party: Party, tags: Words, tag_widths: Sequence[int], fields: Words, widths: Sequence[int]
) -> Words:
    """Return shares of Bob's fields in the rows where the parties' tags are equal, else of zero."""
    program = programs.match(sum(tag_widths), widths)
    if not party.is_bob:
        return bits.unpack(party.engine.run(program, tags, tag_widths), widths)
    offered, shares = programs.offer(fields)
    party.engine.run(program, np.hstack((tags, offered)), [*tag_widths, *widths, *widths])
    return shares
