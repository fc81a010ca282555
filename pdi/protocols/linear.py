"""Arithmetic on additive shares of signed numbers, modulo 2^32. Both parties call each function."""

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import products
from pdi.protocols import programs
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS, Ending

Bounds = tuple[int, int] | Array
"""The lowest and the highest result, or an array with one such pair for each number."""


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


def clamped(party: Party, shares: Words, width: int, dropped: int, bounds: Bounds) -> Words:
    """Return shares of signed numbers of `width` bits, rounded and then kept within bounds.

    Rounding divides by 2^dropped, and rounds half up. Only Alice's `bounds` count.
    """
    fields, widths = _clamp_inputs(party, shares, width, dropped, bounds)
    return party.run_to_shares(programs.clamp(width, dropped), fields, widths).reshape(shares.shape)


def released(
    party: Party,
    shares: Words,
    width: int,
    dropped: int,
    bounds: Bounds,
    wanted: Mask | None = None,
) -> Rows:
    """Give Bob the numbers of which `clamped` gives shares, with fewer gates. Alice gets zeros.

    With `wanted`, Bob gets zero wherever his flag is not set, and Alice does not learn where. It
    broadcasts to the shares. Either both parties pass it or neither, and hers is ignored.
    """
    fields, widths = _clamp_inputs(party, shares, width, dropped, bounds)
    if party.is_bob and wanted is not None:
        flags = np.broadcast_to(wanted, shares.shape).reshape(-1, 1).astype(np.uint64)
        fields, widths = np.hstack((fields, flags)), [*widths, 1]
    ending = Ending.OPENED if wanted is None else Ending.IF_WANTED
    output = party.engine.run(programs.clamp(width, dropped, ending), fields, widths)
    if not party.is_bob:
        return np.zeros(shares.shape, np.int64)
    unused = 64 - (width - dropped)
    return np.asarray(output.view(np.int64) << unused >> unused).reshape(shares.shape)


def _clamp_inputs(
    party: Party, shares: Words, width: int, dropped: int, bounds: Bounds
) -> tuple[Words, list[int]]:
    fields = shares.reshape(-1, 1).astype(np.uint64)
    if party.is_bob:
        return fields, [width]
    # No number lies outside the range of its bits, so a bound beyond that range is its end.
    kept = width - dropped
    limits = np.clip(np.array(bounds, np.int64), -(1 << kept - 1), (1 << kept - 1) - 1)
    limits = np.broadcast_to(words(limits).reshape(-1, 2), (len(fields), 2))
    return np.hstack((fields + np.uint64(1 << dropped >> 1), limits)), [width, kept, kept]


def opened(party: Party, shares: Words) -> Rows:
    """Give Bob the numbers."""
    return party.open_to_bob(shares, SHARE_BITS).astype(np.uint32).view(np.int32).astype(np.int64)
