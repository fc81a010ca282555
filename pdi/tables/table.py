"""A party's table: which cells are gaps, which columns are numbers, and the record IDs."""

import difflib
import functools
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from pathlib import Path

import numpy as np
import pandas as pd

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.errors import InputError
from pdi.tables.read import Sheet, read_sheet, tidy
from pdi.tables.reading import Reading

MISSING = -1
LARGEST_NUMBER = 1e200
MISSING_MARKS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "?", ".", "---", "***"}
)
_NUMBERS = {
    mark: re.compile(rf"(?ai)[+-]?((\d+([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity)")
    for mark in ".,"
}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NUMBER_LIKE = re.compile(r"[-+\u2212(<>$€£\s]*\d[\d.,'\u2019\s]*[^\d\s]{0,6}")
_LONGEST_NUMBER = 400
_HUGE_EXPONENT = re.compile(r"e[+-]?0*[1-9]\d{3,}$", re.IGNORECASE)


class Kind(StrEnum):
    """Two parties' columns can be pooled if they are of one kind. All but text have numbers."""

    NUMBER = "number"
    TEXT = "text"


@dataclass(frozen=True)
class Column:
    name: str
    index: int
    codes: Rows
    """Per row, a position in `labels`, or MISSING."""
    labels: list[str]
    """The distinct texts."""
    numbers: Floats | None
    """Per row, with NaN for a gap; None if the column holds categories."""
    decimal_mark: str

    @functools.cached_property
    def known(self) -> Mask:
        return np.asarray(self.codes != MISSING)

    @property
    def gaps(self) -> Rows:
        return np.flatnonzero(~self.known)

    @property
    def kind(self) -> Kind | None:
        """None if the column has no value."""
        if not self.labels:
            return None
        return Kind.TEXT if self.numbers is None else Kind.NUMBER

    @property
    def categorical(self) -> bool:
        """Whether only observed values make sense, also where they are written as numbers."""
        return self.numbers is None

    def exact_values(self) -> list[Decimal]:
        """Return the value of each label of a column that has numbers."""
        for label in self.labels:
            if len(label) > _LONGEST_NUMBER or _HUGE_EXPONENT.search(label):
                raise InputError(
                    f"{label[:40]!r} in column {self.name!r} has too many digits for the arithmetic"
                )
        return [Decimal(label.replace(self.decimal_mark, ".")) for label in self.labels]

    def spell(self, value: Decimal, kind: Kind) -> str:
        """Write a value, with all its decimals, as this file would. `kind` is the other party's
        where this column is empty."""
        return f"{value:f}".replace(".", self.decimal_mark)

    def keys(self) -> list[str]:
        """Return, for each label of a text column, the form in which two parties compare it."""
        return [label.casefold() for label in self.labels]

    def first_text(self) -> str:
        """Return the first label that keeps the column from being numeric."""
        number = _NUMBERS[self.decimal_mark]
        return next(label for label in self.labels if not number.fullmatch(label))


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    columns: dict[str, Column]
    """Without the ID and unnamed columns."""
    ids: list[str] | None
    warnings: list[str]

    @property
    def rows(self) -> int:
        return len(self.sheet.cells)

    def column(self, name: str) -> Column:
        if name in self.columns:
            return self.columns[name]
        if self.sheet.has(name):
            raise InputError(f"{name!r} is the ID column, so it cannot be filled or be a predictor")
        raise _unknown_column(self.sheet, name)


def read_table(path: Path, id_column: str | None, reading: Reading | None = None) -> Table:
    sheet = read_sheet(path)
    ids = None
    if id_column is not None:
        sheet = _without_empty_rows(sheet)
        ids = _ids(sheet, id_column)
    encoded = {
        index: _encode(sheet.cells[:, index])
        for index, name in enumerate(sheet.names)
        if name and name != id_column
    }
    commas = sheet.separator != "," and any(_has_decimal_comma(t) for _, t in encoded.values())
    columns = {
        sheet.names[index]: _column(sheet, index, codes, labels, "," if commas else ".")
        for index, (codes, labels) in encoded.items()
    }
    warnings = [
        f"column {column.name!r} of {sheet.source} looks numeric, but holds "
        f"{column.first_text()!r} and is read as categories"
        for column in columns.values()
        if column.numbers is None and _looks_numeric(column)
    ]
    return Table(sheet, columns, ids, warnings)


def _unknown_column(sheet: Sheet, name: str) -> InputError:
    by_folded = {other.casefold(): other for other in sheet.names}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    hint = f"; did you mean {by_folded[close[0]]!r}?" if close else ""
    return InputError(f"{sheet.source} has no column {name!r}{hint}")


def _encode(cells: Array) -> tuple[Rows, list[str]]:
    raw_codes, spellings = pd.factorize(cells)
    tidied = [None if text in MISSING_MARKS else text for text in map(tidy, spellings)]
    codes, labels = pd.factorize(np.array(tidied, object))
    return codes[raw_codes].astype(np.int64), list(labels)


def _without_empty_rows(sheet: Sheet) -> Sheet:
    """Spreadsheets save unused rows as separators alone. With no ID, they are no records."""
    used = (sheet.cells != "").any(axis=1)
    return replace(sheet, cells=sheet.cells[used], spans=sheet.spans[used]) if used.any() else sheet


def _ids(sheet: Sheet, name: str) -> list[str]:
    if not sheet.has(name):
        raise _unknown_column(sheet, name)
    codes, labels = _encode(sheet.cells[:, sheet.names.index(name)])
    if (codes == MISSING).any():
        row = int(np.argmax(codes == MISSING))
        raise InputError(f"{sheet.where(row)} has an empty ID in column {name!r}")
    if len(labels) < len(codes):
        row = int(np.argmax(codes != np.arange(len(codes))))
        raise InputError(
            f"duplicate ID {labels[codes[row]]!r} on line {sheet.spans[codes[row], 0] + 1} "
            f"and {sheet.where(row)}"
        )
    return labels


def _column(sheet: Sheet, index: int, codes: Rows, labels: list[str], mark: str) -> Column:
    name = sheet.names[index]
    if not all(map(_NUMBERS[mark].fullmatch, labels)):
        return Column(name, index, codes, labels, None, mark)
    numbers = np.array([*(float(label.replace(mark, ".")) for label in labels), np.nan])[codes]
    if (too_large := np.abs(numbers) > LARGEST_NUMBER).any():
        row = int(np.argmax(too_large))
        raise InputError(
            f"{sheet.where(row)} has {labels[codes[row]]!r} in column {name!r}, "
            f"which is too large for the arithmetic (the limit is {LARGEST_NUMBER})"
        )
    return Column(name, index, codes, labels, numbers, mark)


def _has_decimal_comma(labels: list[str]) -> bool:
    """A column in which every comma could also mark thousands proves nothing."""
    numeric = all(map(_NUMBERS[","].fullmatch, labels))
    return numeric and any("," in text and not _THOUSANDS.fullmatch(text) for text in labels)


def _looks_numeric(column: Column) -> bool:
    alike = np.array([bool(_NUMBER_LIKE.fullmatch(label)) for label in column.labels])
    return bool(alike[column.codes[column.known]].mean() > 0.5)
