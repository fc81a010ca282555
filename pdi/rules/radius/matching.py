"""Matching records by radius, on the columns that one party holds."""

from collections.abc import Iterator

import numpy as np

from pdi.arrays import Floats, Mask, Rows, chunks
from pdi.config.radii import EQUAL, Radii
from pdi.errors import InputError
from pdi.jit import allocating_kernel
from pdi.models.values import Levels
from pdi.tables.table import Column, Table

_PAIRS_AT_ONCE = 1 << 24


class RadiusMatcher:
    """Says which rows match each other on all of this party's predictors."""

    def __init__(self, table: Table, radii: Radii) -> None:
        names = [name for name in radii if table.sheet.has(name)]
        cells = [half_cells(table.column(name), radii[name]) for name in names]
        self._cells = np.array(cells, np.float64).reshape(len(cells), table.rows)

    def match(self, gaps: Rows, donors: Rows) -> Mask:
        """Return the match bits of two lists of rows, shaped (gaps, donors)."""
        return _within_one(*(np.take(self._cells, rows, axis=1) for rows in (gaps, donors)))

    def neighbours(self, gaps: Rows, donors: Rows) -> Iterator[Rows]:
        """Yield the donors that match, for one gap after another."""
        for part in chunks(len(gaps), _PAIRS_AT_ONCE // (len(donors) + 1)):
            yield from (donors[matches] for matches in self.match(gaps[part], donors))


def half_cells(column: Column, radius: float | str) -> Floats:
    """Return a number per row such that rows match when theirs differ by at most one."""
    if radius == EQUAL:
        return np.where(column.known, 2.0 * Levels(column).codes, np.nan)
    if column.numbers is None:
        raise InputError(
            f"column {column.name!r} holds text such as {column.first_text()!r}, "
            "so its radius can only be 'equal'"
        )
    return np.floor(2 * column.numbers / float(radius))


@allocating_kernel
def _within_one(gap_cells: Floats, donor_cells: Floats) -> Mask:
    matches = np.ones((gap_cells.shape[1], donor_cells.shape[1]), np.bool_)
    for gap in range(len(matches)):
        for predictor in range(len(gap_cells)):
            own, others = gap_cells[predictor, gap], donor_cells[predictor]
            for donor in range(len(others)):
                # A missing value is NaN, which is greater than nothing, and so matches.
                matches[gap, donor] &= not abs(own - others[donor]) > 1
    return matches
