"""Weighing whether a column's blanks are ordinary gaps, where no other column marks them out.

People leave a cell blank for "none", and a part of a study blank for those who were not in it. The
known cells can show the opposite: if a blank were an answer, then what predicts the column's values
would also predict its blanks. So blanks that nothing predicts, in a column that something does, are
a random subsample. Any others may be either, and the table cannot tell. They stay empty where a
fill would most likely invent something: where they are dates, since a date says that something has
happened; where they fit as the zeros of a count; and where the column has no other way to say none,
and they are most of it or lie in rows that are plainly unlike the others.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask
from pdi.schema.associations import Associations
from pdi.schema.cells import Cells
from pdi.tables.table import Column, Kind

_FEWEST, _NOTABLE, _MOST = 20, 0.1, 0.75
"""Blanks are doubted from this number and this share on. The last share is most of a column."""
_FEWEST_DATES, _FEW = 5, 10
_BLOCK = 3
_RANDOM, _TELLING, _DECISIVE = 0.6, 2 / 3, 0.85
"""Areas under the ROC curve, by which one column's ranks tell the blank rows from the others."""


@dataclass(frozen=True)
class Doubt:
    evidence: str
    stays_empty: bool


def doubt(cells: Cells, applies: Mask, table: Associations) -> Doubt | None:
    """`applies` marks the rows that no condition rules out."""
    rows, gaps = int(applies.sum()), int(applies[cells.column.gaps].sum())
    if not len(cells.observed) or gaps < _FEWEST_DATES:
        return None
    share, block = gaps / rows, _blank_together(cells, applies, table)
    explained, other = table.closest(np.where(applies, cells.known, np.nan), block)
    area = (1 + np.sqrt(explained / max(3 * share * (1 - share), 1e-9))) / 2
    depending = f"{share:.0%} blank, depending on {other!r}"
    dated = any(own.kind in (Kind.DATE, Kind.DATETIME) for own in block.values())
    if area > _TELLING and (dated or _lacks_its_zeros(cells, gaps, table)):
        return Doubt(depending, True)
    if gaps < max(_FEWEST, _NOTABLE * rows):
        return None
    if area < _RANDOM and len(cells.observed) >= _FEWEST and table.closest(cells.values, block)[0]:
        return None
    in_block = len(block) >= _BLOCK
    ambiguous = in_block or _cannot_say_none(cells)
    if area > (_TELLING if ambiguous else _DECISIVE):
        evidence = depending
    elif in_block or share > 0.5:
        evidence = f"{share:.0%} blank" + f", as are {len(block) - 1} more columns" * in_block
    else:
        return None
    # One measurement that is mostly blank beyond some value of another is missing at random.
    labels = cells.column.categorical
    grouping = any(own.name == other and len(own.labels) <= _FEWEST for own in table.columns)
    apart = area > _DECISIVE and (labels or grouping or in_block)
    most = share > (0.5 if labels and area > _TELLING else _MOST)
    return Doubt(evidence, bool(ambiguous and (most or apart)))


def _blank_together(cells: Cells, applies: Mask, table: Associations) -> dict[str, Column]:
    """Return the columns, its own among them, that differ from it in being blank in few rows."""
    rows = table.rows[applies[table.rows]]
    known = cells.known[rows]
    few = min(known.sum(), (~known).sum()) / 3
    return {own.name: own for own in table.columns if np.sum(own.known[rows] != known) <= few}


def _lacks_its_zeros(cells: Cells, gaps: int, table: Associations) -> bool:
    """Whether it is a count that falls steeply from 1, the blanks would be its tallest bar, and the
    other columns follow it more closely with zeros in their place."""
    counted = cells.is_quantity and np.array_equal(cells.distinct[:3], [1, 2, 3])
    if not (counted and gaps > cells.counts[0] == cells.counts.max() > len(cells.observed) / 4):
        return False
    own = [cells.name]
    return table.closest(np.nan_to_num(cells.values), own) > table.closest(cells.values, own)


def _cannot_say_none(cells: Cells) -> bool:
    """A question of yes or no can, if both answers are in use. An amount or a setting is never zero
    though it comes close, or has few values. A height is nowhere near zero."""
    if cells.column.boolean or cells.column.kind is not Kind.NUMBER:
        return not cells.column.boolean or bool(cells.counts.min() < _FEW)
    near = cells.distinct[0] <= cells.deviation + cells.unit
    return bool(cells.distinct[0] > 0 and (near or len(cells.distinct) < _FEW))
