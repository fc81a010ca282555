"""Reading Alice's columns value by value, and making the noised columns that take their place.

A noised column inherits its original's name, position and type, which are public, and nothing else.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.config.policy import ColumnFacts
from pdi.errors import InputError
from pdi.models.values import EXACT
from pdi.tables.codes import TRUTH_WORDS
from pdi.tables.column import key
from pdi.tables.dates import DAY, ISO_STYLES, DateStyle
from pdi.tables.numbers import NumberStyle
from pdi.tables.table import MISSING, Column, Kind, Table
from pdi.tables.texts import Texts

_DECIMAL = re.compile(r"-?\d+(\.\d+)?")
_CALENDAR = (-62_135_596_800, 253_402_300_799)
"""The first and last second of the years 1 to 9999."""


def type_of(column: Column) -> str:
    """Return all that is public about a column besides its name."""
    if column.kind is None:
        return "empty"
    if column.kind is Kind.TEXT:
        return "text"
    return f"{column.kind} code" if column.categorical else str(column.kind)


def plain_style(column: Column) -> NumberStyle | DateStyle:
    return ISO_STYLES.get(column.kind or Kind.NUMBER, NumberStyle())


def plain_labels(column: Column) -> list[str]:
    """Return a category's labels, each in a spelling that no other row can influence. A column
    writes its numbers, dates and truth values as some row does, so those get a fixed notation."""
    if column.numbers is None:
        return [own.casefold() if own.casefold() in TRUTH_WORDS else own for own in column.labels]
    if column.kind in ISO_STYLES:
        return [ISO_STYLES[column.kind].spell(value) for value in column.exact_values()]
    return [_plain(value) for value in column.exact_values()]


def numbers_of(like: Column, labels: Sequence[str]) -> Floats:
    """Return the values of labels that are written as `plain_labels` does."""
    return plain_style(like).floats(Texts.of(labels))


def _plain(value: Decimal) -> str:
    return f"{value.normalize(EXACT):f}" if value else "0"


def normalised(column: Column, facts: ColumnFacts) -> ColumnFacts:
    """Return the facts with their labels as `plain_labels` would write them."""
    if column.kind is not Kind.NUMBER:
        return facts
    if odd := [label for label in facts.labels if not _DECIMAL.fullmatch(label)]:
        raise InputError(f"column {column.name!r} holds numbers, but the policy lists {odd[0]!r}")
    return replace(facts, labels=tuple(dict.fromkeys(_plain(Decimal(n)) for n in facts.labels)))


def places(column: Column, labels: Sequence[str]) -> Rows:
    """Return each row's place among the labels; MISSING for a gap or for another label."""
    place_of = {key(label): place for place, label in reversed(list(enumerate(labels)))}
    by_code = [place_of.get(key(label), MISSING) for label in plain_labels(column)]
    return np.asarray(np.array([*by_code, MISSING], np.int64)[column.codes])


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
