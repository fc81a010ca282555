"""Making the columns and tables with which a curious Bob asks.

A made column inherits its model's name, position and type, and nothing else.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.privacy.columns import plain_style
from pdi.tables.dates import DAY, ISO_STYLES
from pdi.tables.table import MISSING, Column, Kind, Table
from pdi.tables.texts import Texts

_CALENDAR = (-62_135_596_800, 253_402_300_799)
"""The first and last second of the years 1 to 9999."""


def of_labels(like: Column, labels: Sequence[str], chosen: Rows) -> Column:
    """Return a column that has `labels[chosen]` in each row, and a gap for MISSING."""
    distinct, label = np.unique(np.array(labels, object), return_inverse=True)
    used, codes = np.unique(
        np.append(label, MISSING)[np.append(chosen, MISSING)], return_inverse=True
    )
    codes, texts = codes[:-1] - 1, Texts.of(distinct[used[1:]].tolist())
    if like.kind is Kind.TEXT and texts:
        return Column(like.name, like.index, codes, texts, None)
    style = plain_style(like)
    numbers = np.append(style.floats(texts) if texts else [], np.nan)[codes]
    return Column(like.name, like.index, codes, texts, numbers, style, coded=like.categorical)


def empty(like: Column, rows: int) -> Column:
    return of_labels(like, [], np.full(rows, MISSING))


def of_numbers(like: Column, numbers: Floats, decimals: int) -> Column:
    """Return a column of these numbers or dates, with a gap for NaN."""
    known = ~np.isnan(numbers)
    distinct, place = np.unique(numbers[known], return_inverse=True)
    chosen = np.full(len(numbers), MISSING)
    chosen[known] = place
    return of_labels(like, written(like, distinct, decimals), chosen)


def written(like: Column, numbers: Floats, decimals: int) -> list[str]:
    if like.kind not in ISO_STYLES:
        return list(np.char.mod(f"%.{decimals}f", np.round(numbers, decimals) + 0.0).tolist())
    limits = (0, DAY - 1) if like.kind is Kind.TIME else _CALENDAR
    seconds = np.clip(np.round(numbers) * (DAY if like.kind is Kind.DATE else 1), *limits)
    stamps = np.datetime_as_string(seconds.astype(np.int64).astype("datetime64[s]")).tolist()
    part = {Kind.DATE: slice(10), Kind.TIME: slice(11, None)}.get(like.kind, slice(None))
    return [stamp[part].replace("T", " ") for stamp in stamps]


def table_of(like: Table, served: Iterable[Column], rows: int, ids: list[str] | None) -> Table:
    """Return a table of these columns that holds none of the original's cells or warnings."""
    sheet = replace(
        like.sheet, cells=[], places=np.arange(rows), form={}, warnings=(), original=None
    )
    return Table(sheet, {column.name: column for column in served}, ids, [], key=like.key)
