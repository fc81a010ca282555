"""Extending narrow additive shares to a greater width.

If the top bit of the true number is zero, its two shares wrap around exactly if either has its own
top bit set. One OT gives shares of the OR of those two bits, which corrects the wrap.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Words
from pdi.crypto.primitives import bits
from pdi.crypto.session import Session
from pdi.crypto.sharing import products


def widened(
    session: Session, shares: Words, widths: Sequence[int], wide: int, *, chooses: bool
) -> Words:
    """Turn shares, (rows, fields), into shares modulo 2^wide. Each field's shares
    are modulo 2 to its width, and its true top bit is zero. One party `chooses`."""
    shares = shares & bits.masks(widths)
    multiply = products.chooser if chooses else products.holder
    for width in sorted({width for width in widths if width < wide}):
        fields = np.flatnonzero(np.equal(widths, width))
        tops = shares[:, fields] >> np.uint64(width - 1)
        both = multiply(session, tops.reshape(-1, 1), [wide - width]).reshape(tops.shape)
        shares[:, fields] -= tops - both << np.uint64(width)
    return shares
