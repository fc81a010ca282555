"""A column that holds several quantities, such as the results of different tests in a long table.

No smooth model describes it. So if another column divides its values into *strata* of very
different spreads and mostly separate ranges, a row can take only the values of its own stratum.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Rows
from pdi.rules.posterior.design import Design

_MIN_ROWS = 10
"""The range of a smaller stratum is not known well enough."""
_MAX_OVERLAP = 0.6
"""The share of all rows that may lie within the range of a row's stratum, on average."""
_MIN_SPREAD_RATIO = 10.0
_IMPOSSIBLE = -1e3


@dataclass(frozen=True)
class Strata:
    of_rows: Rows
    """Each row's stratum as the table is now filled, or -1."""
    logits: Array
    """(levels, strata and then none): zero for the levels within a stratum's range."""
    donors: Rows
    """For each known row in a stratum, the stratum times the number of values plus its code."""
    level_of: Rows

    def offsets(self, rows: Rows) -> Array:
        return self.logits[:, self.of_rows[rows]]

    def own_values(self, codes: Rows, rows: Rows, random: np.random.Generator) -> Rows:
        """Replace each code by one of the same level in the row's stratum, or else the next."""
        size, strata = len(self.level_of), self.of_rows[rows]
        keys = self.donors // size * size + self.level_of[self.donors % size]
        wanted = strata * size + self.level_of[codes]
        start, stop = np.searchsorted(keys, [wanted, wanted + 1])
        donors = self.donors.take(random.integers(start, np.maximum(stop, start + 1)), mode="clip")
        return np.where(donors // size == strata, donors % size, codes)


def found(design: Design, column: int) -> Strata | None:
    """Return the strata whose ranges overlap least, if the column has any."""
    variable, best, least = design.variables[column], None, _MAX_OVERLAP
    size, below = len(variable.support), np.cumsum(np.append(0, variable.counts))
    for other, by in enumerate(design.variables if variable.curves else []):
        both = variable.known & by.known
        if other == column or _MIN_ROWS * len(by.support) > both.sum():
            continue
        counts = np.bincount(by.codes[both], minlength=len(by.support))
        both &= counts[by.codes] >= _MIN_ROWS
        donors = np.sort(by.codes[both] * size + variable.codes[both])
        strata, starts, counts = np.unique(donors // size, return_index=True, return_counts=True)
        quartiles = starts + np.outer([0, 0.25, 0.75, 1], counts - 1).astype(np.int64)
        low, lower, upper, high = donors[quartiles] % size
        overlap = 1 - counts @ (1 - (below[high + 1] - below[low]) / below[-1]) / below[-1]
        spreads = (variable.support[upper] - variable.support[lower])[upper > lower]
        if overlap < least and spreads.max(initial=0) > _MIN_SPREAD_RATIO * spreads.min(
            initial=np.inf
        ):
            levels = np.arange(variable.level_of.max() + 1)[:, None]
            logits = np.zeros((len(levels), len(by.support) + 1), np.float32)
            outside = (levels < variable.level_of[low]) | (levels > variable.level_of[high])
            logits[:, strata] = _IMPOSSIBLE * outside
            best, least = Strata(design.codes[other], logits, donors, variable.level_of), overlap
    return best
