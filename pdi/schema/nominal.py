"""Categories that are numbered 1, 2, 3 and so on, and so look like counts or scores.

Their values alone do not tell them apart. A name that is typical of categories settles it, and a
name that says nothing earns a warning.
"""

import numpy as np

from pdi.schema.cells import Cells
from pdi.tables.naming import vocabulary, words
from pdi.tables.table import Kind

_MIN_ROWS = 25
_CODES = range(3, 21)
_CATEGORY_NAME = vocabulary(
    """status marital race ethnic ethnicity religion region occupation colour color nationality
    language species district state county country province industry sector party brand
    department diagnosis reason cause site method breed tenure gender sex"""
)
_QUANTITY_NAME = vocabulary(
    """n num no number count size score rating rank scale level grade stage age years year months
    month weeks week days day hours hrs hour times visit visits rooms quantity qty dose quality
    children total"""
)


def are_nominal(cells: Cells) -> bool:
    named = words(cells.name)
    typical = bool(_CATEGORY_NAME.intersection(named)) and not _QUANTITY_NAME.intersection(named)
    return typical and _are_numbered(cells)


def may_be_nominal(cells: Cells) -> bool:
    """Counts start at zero and thin out in their tail. Codes mostly start at one."""
    if not _are_numbered(cells) or _QUANTITY_NAME.intersection(words(cells.name)):
        return False
    counts = cells.counts
    left, right = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    peaks = np.minimum(left, right)
    dips = (peaks - counts > 3 * np.sqrt(peaks + counts)).any()
    return bool(dips or (cells.distinct[0] == 1 and counts.min() > 1))


def _are_numbered(cells: Cells) -> bool:
    column = cells.column
    if column.categorical or column.kind is not Kind.NUMBER or len(column.labels) > 2 * _CODES.stop:
        return False
    values = cells.distinct
    if len(cells.observed) < _MIN_ROWS or len(values) not in _CODES or (values % 1).any():
        return False
    return bool(values[0] in (0, 1) and values[-1] <= len(values) + 2)
