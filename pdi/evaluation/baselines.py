"""The simple ways in which Bob could fill gaps alone. Numbers are rounded as pdi's are."""

from collections.abc import Iterator

import numpy as np

from pdi.arrays import Rows
from pdi.models.features import Space, numbers_in
from pdi.models.values import Levels, Units
from pdi.tables.column import Value
from pdi.tables.table import Column

NEIGHBOURS = 5


def guessed(space: Space | None, column: Column, rows: Rows, *, numeric: bool) -> list[Value]:
    """Return the mean or the vote of each row's donors. The commoner value wins a tied vote."""
    if not space and len(rows) > 1:
        return guessed(None, column, rows[:1], numeric=numeric) * len(rows)
    if numeric:
        units, numbers = Units(column), numbers_in(column)
        return [units.nearest(numbers[own].mean()) for own in _donors(space, column, rows)]
    levels = Levels(column)
    shares = np.bincount(levels.codes[column.known]) / (column.known.sum() + 1)
    votes = (
        np.bincount(levels.codes[own], None, len(shares)) for own in _donors(space, column, rows)
    )
    return [levels.values[(own + shares).argmax()] for own in votes]


def drawn(
    space: Space | None, column: Column, rows: Rows, count: int, random: np.random.Generator
) -> list[list[Value]]:
    """Return `count` lists, each with the value of a random donor for every row."""
    picks = np.array([random.choice(own, count) for own in _donors(space, column, rows)], np.int64)
    values = np.array(column.values(), object)[column.codes[picks.reshape(len(rows), count)]]
    return list(values.T.tolist())


def _donors(space: Space | None, column: Column, rows: Rows) -> Iterator[Rows]:
    """Yield for each row the known rows that are nearest by z-scores, in the features that it has
    itself, and any that tie with them. With no `space`, all known rows are donors."""
    from scipy.spatial.distance import cdist

    known = np.flatnonzero(column.known)
    if not space:
        yield from [known] * len(rows)
        return
    points = np.ascontiguousarray(space.linear[:, known].T, np.float64)
    last = min(NEIGHBOURS, len(known)) - 1
    for row in rows:
        used = space.present[:, row] & (space.names != column.name)
        (squares,) = cdist([space.linear[:, row]], points, "sqeuclidean", w=used.astype(float))
        yield known[squares <= np.partition(squares, last)[last]]
