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
    bounds: Bounds | None,
    wanted: Mask | None = None,
) -> Rows:
    """Give Bob signed numbers of `width` bits, rounded and then kept within Alice's bounds.

    Rounding divides by 2^dropped and rounds half up. Alice gets zeros. With `wanted`, which
    broadcasts to the shares, Bob gets zero wherever his flag is not set, and Alice does not learn
    where. His `bounds` and her `wanted` are ignored, but each is None at both or at neither.
    """
    fields, widths, kept = shares.reshape(-1, 1).astype(np.uint64), [width], width - dropped
    program = programs.clamp(
        width, dropped, selective=wanted is not None, bounded=bounds is not None
    )
    if not party.is_bob:
        if bounds is not None:
            # No result lies outside the range of its bits, so a bound beyond that range is its end.
            limits = np.clip(np.array(bounds, np.int64), -(1 << kept - 1), (1 << kept - 1) - 1)
            limits = np.broadcast_to(words(limits).reshape(-1, 2), (len(fields), 2))
            fields, widths = np.hstack((fields, limits)), [width, kept, kept]
        fields[:, 0] += np.uint64(1 << dropped >> 1)
        party.engine.run(program, fields, widths)
        return np.zeros(shares.shape, np.int64)
    if wanted is not None:
        flags = np.broadcast_to(wanted, shares.shape).reshape(-1, 1)
        fields, widths = np.hstack((fields, flags.astype(np.uint64))), [width, 1]
    return _signed(party.engine.run(program, fields, widths), kept).reshape(shares.shape)


def opened(party: Party, shares: Array, width: int = SHARE_BITS) -> Rows:
    """Give Bob signed numbers of so many bits."""
    return _signed(party.open_to_bob(np.ascontiguousarray(shares, np.uint64), width), width)


def _signed(numbers: Words, width: int) -> Rows:
    return np.asarray(numbers.view(np.int64) << 64 - width >> 64 - width)
