"""Regressions across the split, on shares."""

from pdi.arrays import Array, Words
from pdi.protocols import linear
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.rules.nearest.model import FRACTION_BITS, VALUE_BITS

WIDEST = (-(1 << 15), (1 << 15) - 1)
"""Bounds that limit nothing."""


def slopes(party: Party, own: Array, other_columns: int) -> Words:
    """Regress Bob's numbers on Alice's basis. Return shares, (his columns, hers)."""
    sums = linear.across(party, own, VALUE_BITS, other_columns)
    return linear.clamped(party, sums, SHARE_BITS, FRACTION_BITS, WIDEST)
