"""The simple ways in which Bob could fill gaps alone. Numbers are rounded as pdi's are."""

from dataclasses import replace

import numpy as np

from pdi.arrays import Rows, chunks
from pdi.models.features import Space, nearest, standardised
from pdi.models.values import Levels, Units
from pdi.tables.table import Column

NEIGHBOURS = 5
_DISTANCES_AT_ONCE = 1 << 22


def constant(column: Column, rows: Rows, *, numeric: bool) -> list[str]:
    """The column's mean, or its most frequent value."""
    if numeric:
        assert column.numbers is not None
        return [Units(column).nearest_text(standardised(column.numbers)[1])] * len(rows)
    levels = Levels(column)
    return [levels.texts[np.bincount(levels.codes[column.known]).argmax()]] * len(rows)


def by_neighbours(space: Space, column: Column, rows: Rows, *, numeric: bool) -> list[str]:
    """The mean or vote of the nearest rows by z-scores, and of any that tie with them."""
    space, donors = replace(space, points=space.linear), np.flatnonzero(column.known)
    weights = (space.names != column.name).astype(np.float64)
    marks = (
        nearest(space.distances(rows[part], donors, weights), NEIGHBOURS)
        for part in chunks(len(rows), _DISTANCES_AT_ONCE // len(donors))
    )
    if numeric:
        assert column.numbers is not None
        units, values = Units(column), column.numbers[donors]
        return [units.nearest_text(m) for near in marks for m in near @ values / near.sum(axis=1)]
    levels = Levels(column)
    codes = levels.codes[donors]
    tie_breaks = np.bincount(codes) / (len(codes) + 1)
    return [
        levels.texts[(np.bincount(codes[voters], minlength=len(tie_breaks)) + tie_breaks).argmax()]
        for near in marks
        for voters in near
    ]
