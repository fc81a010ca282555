"""The simple ways in which Bob could fill gaps alone. Numbers are rounded as pdi's are."""

from collections.abc import Iterator

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.models.features import Space, standardised
from pdi.models.values import Levels, Units
from pdi.tables.column import Value
from pdi.tables.table import Column

NEIGHBOURS = 5


def constant(column: Column, rows: Rows, *, numeric: bool) -> list[Value]:
    """The column's mean, or its most frequent value."""
    if numeric:
        assert column.numbers is not None
        return [Units(column).nearest(standardised(column.numbers)[1])] * len(rows)
    levels = Levels(column)
    return [levels.values[np.bincount(levels.codes[column.known]).argmax()]] * len(rows)


def by_neighbours(space: Space, column: Column, rows: Rows, *, numeric: bool) -> list[Value]:
    """The mean or vote of the nearest rows by z-scores, and of any that tie with them."""
    donors, marks = np.flatnonzero(column.known), _neighbours(space, column, rows)
    if numeric:
        assert column.numbers is not None
        units, values = Units(column), column.numbers[donors]
        return [units.nearest(values[voters].mean()) for voters in marks]
    levels = Levels(column)
    codes = levels.codes[donors]
    tie_breaks = np.bincount(codes) / (len(codes) + 1)
    return [
        levels.values[(np.bincount(codes[voters], minlength=len(tie_breaks)) + tie_breaks).argmax()]
        for voters in marks
    ]


def drawn(
    space: Space | None, column: Column, rows: Rows, count: int, random: np.random.Generator
) -> list[list[Value]]:
    """Draw each cell `count` times from its nearest rows or, with no `space`, from all rows."""
    codes, labels = column.codes[column.known], np.array(column.values(), object)
    pools = (
        (codes[voters] for voters in _neighbours(space, column, rows))
        if space
        else [codes] * len(rows)
    )
    picks = np.array([random.choice(pool, count) for pool in pools], np.int64)
    return [labels[own].tolist() for own in picks.reshape(len(rows), count).T]


def _neighbours(space: Space, column: Column, rows: Rows) -> Iterator[Mask]:
    """Yield for each row which of the column's known rows are nearest, in the features that it has
    itself."""
    from scipy.spatial.distance import cdist

    donors = np.ascontiguousarray(space.linear[:, column.known].T, np.float64)
    last = min(NEIGHBOURS, len(donors)) - 1
    for row in rows:
        used = space.present[:, row] & (space.names != column.name)
        (squares,) = cdist([space.linear[:, row]], donors, "sqeuclidean", w=used.astype(float))
        yield squares <= np.partition(squares, last)[last]
