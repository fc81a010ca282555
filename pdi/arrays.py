"""Names for the arrays that the layers pass to each other, and arithmetic on their sizes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Words = NDArray[np.uint64]
Blocks = NDArray[np.uint64]
"""128-bit values, shaped (..., 2), low word first."""
Bits = NDArray[np.uint8]
"""One bit per byte."""
Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]
"""Row numbers, or other signed integers."""
Floats = NDArray[np.float64]


def ceil_div(amount: int, unit: int) -> int:
    return -(-amount // unit)


def size_class(count: int, smallest: int = 1) -> int:
    """Round up to a power of two, and to at least `smallest`, so as to disclose less of a count."""
    return max(1 << max(count - 1, 0).bit_length(), smallest)


def chunks(total: int, size: int) -> list[slice]:
    """Cut range(total) into slices of at most `size` items. A size below 1 counts as 1."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
