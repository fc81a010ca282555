"""Arithmetic on additive shares of signed numbers, modulo 2^32. Both parties call each function."""

import numpy as np

from pdi.arrays import Array, Rows, Words
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import products
from pdi.protocols import programs
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS


def words(numbers: Array) -> Words:
    return np.asarray(numbers).astype(np.int64).view(np.uint64)


def across(party: Party, own: Array, value_bits: int, other_columns: int) -> Words:
    """Return shares of Bob's matrix, transposed, times Alice's. They have the same rows."""
    rows = len(own)
    bob_columns, alice_columns = (own.shape[1], other_columns)[:: 1 if party.is_bob else -1]
    factors = np.zeros((rows * bob_columns, value_bits), bool)
    fields = np.zeros((rows * bob_columns, alice_columns), np.uint64)
    if party.is_bob:
        factors = bits.of_numbers(own.reshape(-1), value_bits)
    else:
        fields = np.repeat(words(own), bob_columns, axis=0)
    terms = products.of_numbers(party.session, factors, fields, holders=[ALICE])
    return np.asarray(terms.reshape(rows, bob_columns, alice_columns).sum(axis=0))


def gram(party: Party, shares: Words) -> Rows:
    """Open to Bob the sums of products of some variables: (groups, rows, variables) gives
    (groups, variables, variables)."""
    groups, rows, count = shares.shape
    factors = bits.of_numbers(shares.reshape(-1) * (not party.is_bob), SHARE_BITS)
    fields = np.repeat(shares.reshape(-1, count), count, axis=0)
    terms = products.of_numbers(party.session, factors, fields, holders=[BOB])
    cross = terms.reshape(groups, rows, count, count).sum(axis=1)
    total = np.einsum("grv,grw->gvw", shares, shares) + cross + cross.swapaxes(1, 2)
    return opened(party, total)


def clamped(
    party: Party, shares: Words, width: int, dropped: int, bounds: tuple[int, int]
) -> Words:
    """Round away the low bits, and keep the rest within Alice's bounds. Return shares."""
    fields, widths = shares.reshape(-1, 1), [width]
    if not party.is_bob:
        limits = np.broadcast_to(words(np.array(bounds)), (len(fields), 2))
        fields = np.hstack((fields + np.uint64(1 << dropped - 1), limits))
        widths += [width - dropped] * 2
    return party.run_to_shares(programs.clamp(width, dropped), fields, widths).reshape(shares.shape)


def opened(party: Party, shares: Words) -> Rows:
    """Give Bob the numbers."""
    return party.open_to_bob(shares, SHARE_BITS).astype(np.uint32).view(np.int32).astype(np.int64)
