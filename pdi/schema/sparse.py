"""Telling when the blanks of a column may be its commonest answer, though no column marks them.

People leave a cell blank for "none", and a part of a study blank for those who were not in it. No
known cell can tell that from a gap. So blanks are doubted only where they are too many for ordinary
gaps, and the table has no other way of saying the same.
"""

from collections.abc import Iterable

import numpy as np

from pdi.arrays import Mask
from pdi.schema.cells import Cells
from pdi.tables.table import Kind

_ORDINARY_GAPS = 0.7
_SIGNIFICANT = 3
"""In standard deviations."""
_BLOCK = 3


def may_mean_none(cells: Cells, applies: Mask, columns: Iterable[Cells]) -> bool:
    """`applies` marks the rows that no condition rules out."""
    rows, blanks = np.count_nonzero(applies), np.count_nonzero(applies & ~cells.known)
    error = np.sqrt(rows * _ORDINARY_GAPS * (1 - _ORDINARY_GAPS))
    if not len(cells.observed) or blanks <= _ORDINARY_GAPS * rows + _SIGNIFICANT * error:
        return False
    if sum(np.array_equal(own.known, cells.known) for own in columns) >= _BLOCK:
        return True
    if cells.column.kind is not Kind.NUMBER:
        return not cells.column.boolean
    # An amount comes close to zero and yet is never zero. A height is nowhere near it.
    return bool(0 < cells.distinct[0] <= cells.deviation + cells.unit)
