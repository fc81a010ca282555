"""Rounding fills to the significant digits of a column that is written with exponents."""

from pdi.tables.numbers import NumberStyle, is_number
from pdi.tables.sheet import Fills
from pdi.tables.table import Table
from pdi.tables.texts import Texts


def like_the_column(table: Table, fills: Fills) -> Fills:
    """Rules round to a column's last decimal place, which could put 1.2345e+06 beside 3.17e+05."""
    styles = {
        column.index: column.style
        for column in table.columns.values()
        if isinstance(column.style, NumberStyle) and column.style.exponent
    }
    return fills | {
        cell: style.spell(style.rounded(style.exact(Texts.of([text]))[0]))
        for cell, text in fills.items()
        if (style := styles.get(cell[1])) and is_number(text)
    }
