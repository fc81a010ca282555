"""Which known cells to hide, by the paper's three patterns."""

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Pattern
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.tables.table import Table


def hidden_rows(
    table: Table, name: str, pattern: Pattern, share: float, random: np.random.Generator
) -> Rows:
    """MCAR hides at random. MAR hides a random range of percentiles of another column, chosen at
    random, and MNAR one of the column itself."""
    column = table.column(name)
    rows = random.permutation(np.flatnonzero(column.known))
    count = min(max(round(share * len(rows)), 1), len(rows) - 1)
    if pattern is Pattern.MAR:
        others = [other for other in predictors(table) if other.name != name]
        if not others:
            raise InputError(f"MAR needs another column than {name!r} to hide its values by")
        column = others[random.integers(len(others))]
    if pattern is not Pattern.MCAR:
        values = column.codes if column.numbers is None else column.numbers
        rows = rows[np.argsort(values[rows], kind="stable")]
    first = random.integers(len(rows) - count + 1)
    return np.sort(rows[first : first + count])
