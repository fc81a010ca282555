"""Arithmetic on additive shares of signed numbers, modulo 2^32. Both parties call each function."""

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words
from pdi.protocols import programs
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS

Bounds = tuple[int, int] | Array
"""The lowest and the highest result, or an array with one such pair for each number."""


def words(numbers: Array) -> Words:
    """Return signed numbers in two's complement."""
    return np.asarray(numbers).astype(np.int64).view(np.uint64)


def released(
    party: Party,
    shares: Words,
    width: int,
    dropped: int,
    bounds: Bounds,
    wanted: Mask | None = None,
) -> Rows:
    """Give Bob signed numbers of `width` bits, rounded and then kept within Alice's bounds.

    Rounding divides by 2^dropped and rounds half up. Alice gets zeros, and Bob's `bounds` are
    ignored. With `wanted`, which broadcasts to the shares, Bob gets zero wherever his flag is not
    set, and Alice does not learn where. Both parties pass it or neither, and hers is ignored.
    """
    fields, kept = shares.reshape(-1, 1).astype(np.uint64), width - dropped
    program = programs.clamp(width, dropped, selective=wanted is not None)
    if not party.is_bob:
        # No result lies outside the range of its bits, so a bound beyond that range is its end.
        limits = np.clip(np.array(bounds, np.int64), -(1 << kept - 1), (1 << kept - 1) - 1)
        limits = np.broadcast_to(words(limits).reshape(-1, 2), (len(fields), 2))
        half = np.uint64(1 << dropped >> 1)
        party.engine.run(program, np.hstack((fields + half, limits)), [width, kept, kept])
        return np.zeros(shares.shape, np.int64)
    if wanted is not None:
        flags = np.broadcast_to(wanted, shares.shape).reshape(-1, 1)
        fields = np.hstack((fields, flags.astype(np.uint64)))
    output = party.engine.run(program, fields, [width, 1][: fields.shape[1]]).view(np.int64)
    return np.asarray(output << 64 - kept >> 64 - kept).reshape(shares.shape)


def opened(party: Party, shares: Words) -> Rows:
    """Give Bob the numbers, with their signs."""
    return party.open_to_bob(shares, SHARE_BITS).astype(np.uint32).view(np.int32).astype(np.int64)
