"""Counting the fills that say no more than their column's mean or mode.

Bob cannot see whether Alice had anything to go on for a row. What he can see is a row of his own
with nothing to predict from, or a column whose fills do not vary, and a fill at the mean.
"""

from collections.abc import Mapping

import numpy as np

from pdi.schema.cells import Cells
from pdi.schema.draft import Draft
from pdi.schema.roles import informs
from pdi.tables.column import Values

_NEAR = 0.1
"""In standard deviations."""
_MIN_FILLS = 5


def uninformed_fills(columns: Mapping[str, Cells], fills: Values) -> dict[str, int]:
    draft, counts, bare = Draft(columns, {}, fills), {}, np.ones((), bool)
    for cells in columns.values():
        bare = bare & ~(cells.known & informs(cells.column))
    for name in draft.given:
        cells, filled = columns[name], draft[name].filled
        values, usual = draft[name].values[filled], np.zeros(np.count_nonzero(filled), bool)
        if len(cells.observed) and cells.column.categorical:
            usual = values == cells.distinct[np.argmax(cells.counts)]
        elif len(cells.observed):
            reach = max(_NEAR * cells.deviation, cells.unit / 2)
            usual = np.abs(values - cells.observed.mean()) <= reach
        # The mode is often the right guess for every row, so only means can be too uniform.
        uniform = not cells.column.categorical and len(values) >= _MIN_FILLS and usual.all()
        blind = bare[filled] & usual
        counts[name] = len(values) if uniform else int(np.count_nonzero(blind))
    return counts
