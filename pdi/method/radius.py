"""The paper's rule, which `--radius` selects. reference.py states it for a pooled table."""

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.errors import InputError
from pdi.jit import kernel
from pdi.method.questions import (
    MOST_BALLOT_PLACES,
    Questions,
    Shape,
    ballot_places,
    count_bits_for,
)
from pdi.method.values import Levels, Units
from pdi.options import EQUAL, Radii, Strategy
from pdi.tables.table import Column, Table


class RadiusMarker:
    """Marks the rows that match on all of this party's predictors."""

    def __init__(self, table: Table, radii: Radii) -> None:
        names = [name for name in radii if table.sheet.has(name)]
        cells = [_half_cells(table.column(name), radii[name]) for name in names]
        self._cells = np.array(cells, np.float64).reshape(len(cells), table.rows)

    def mark(self, gaps: Rows, donors: Rows) -> Mask:
        return _within_one(*(np.take(self._cells, rows, axis=1) for rows in (gaps, donors)))


class RadiusAsker:
    def __init__(self, marker: RadiusMarker, column: Column, strategy: Strategy) -> None:
        self._marker = marker
        self._known = column.known
        if strategy is Strategy.MEAN:
            units = Units(column)
            size, self._values = units.limbs, units.as_limbs(units.amounts)
            self._text = units.text
        else:
            levels = Levels(column)
            size = ballot_places(len(levels.texts)) if strategy is Strategy.MODE else 1
            if size > MOST_BALLOT_PLACES:
                raise InputError(
                    f"column {column.name!r} has {len(levels.texts):,} different values, and the "
                    f"paper's rule finds the mode of at most {MOST_BALLOT_PLACES}; "
                    "use --strategy sample or the default plan"
                )
            self._values = np.maximum(levels.codes, 0).astype(np.uint32)[:, None]
            self._text = lambda amount: levels.texts[amount]
        self.shape = Shape(strategy, size, count_bits_for(len(column.codes)))

    def ask(self, gaps: Rows, shared: Rows) -> Questions:
        return Questions(
            marks=self._marker.mark(gaps, np.arange(len(self._known))) & self._known,
            values=np.broadcast_to(self._values, (len(gaps), *self._values.shape)),
            prior=np.zeros((len(gaps), len(self.shape.widths)), np.uint64),
            readers=[self._read] * len(gaps),
        )

    def _read(self, answer: int | None) -> str | None:
        return None if answer is None else self._text(answer)


def _half_cells(column: Column, radius: float | str) -> Floats:
    """Return a number per row such that rows match when theirs differ by at most one."""
    if radius == EQUAL:
        return np.where(column.known, 2.0 * Levels(column).codes, np.nan)
    if column.numbers is None:
        raise InputError(
            f"column {column.name!r} holds text such as {column.first_text()!r}, "
            "so its radius can only be 'equal'"
        )
    return np.floor(2 * column.numbers / float(radius))


@kernel
def _within_one(gap_cells: Floats, donor_cells: Floats) -> Mask:
    marks = np.ones((gap_cells.shape[1], donor_cells.shape[1]), np.bool_)
    for gap in range(len(marks)):
        for predictor in range(len(gap_cells)):
            own, others = gap_cells[predictor, gap], donor_cells[predictor]
            for donor in range(len(others)):
                # A missing value is NaN, which is greater than nothing, and so matches.
                marks[gap, donor] &= not abs(own - others[donor]) > 1
    return marks
