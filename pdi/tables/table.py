"""A party's table: which cells are gaps, which columns are numbers, and the record IDs."""

import difflib
import functools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.errors import InputError
from pdi.tables.read import Sheet, read_sheet, tidy

MISSING = -1
LARGEST_NUMBER = 1e200
MISSING_MARKS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "?", ".", "---", "***"}
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I | re.ASCII)
_THOUSANDS_OR_WHOLE = re.compile(r"[+-]?(\d+|[1-9]\d{0,2},\d{3})")
_NUMBER_LIKE = re.compile(r"[-+\u2212(<>$€£\s]*\d[\d.,'\u2019\s]*[%)$€£]*")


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
    decimal_mark: str = "."

    @functools.cached_property
    def known(self) -> Mask:
        return np.asarray(self.codes != MISSING)

    @property
    def gaps(self) -> Rows:
        return np.flatnonzero(~self.known)

    def first_text(self) -> str:
        """Return the first label that keeps the column from being numeric."""
        return next(label for label in self.labels if not _NUMBER.fullmatch(label))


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

    def has(self, name: str) -> bool:
        return bool(name) and name in self.sheet.names

    def column(self, name: str) -> Column:
        if name in self.columns:
            return self.columns[name]
        if self.has(name):
            raise InputError(f"{name!r} is the ID column, so it cannot be filled or be a predictor")
        raise _unknown_column(self.sheet, name)


def read_table(path: Path, id_column: str | None) -> Table:
    sheet = read_sheet(path)
    ids = None if id_column is None else _ids(sheet, id_column)
    columns = {
        name: _column(sheet, index)
        for index, name in enumerate(sheet.names)
        if name and name != id_column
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


def _ids(sheet: Sheet, name: str) -> list[str]:
    if not name or name not in sheet.names:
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


def _column(sheet: Sheet, index: int) -> Column:
    name = sheet.names[index]
    codes, labels = _encode(sheet.cells[:, index])
    mark = "," if sheet.separator != "," and _has_decimal_comma(labels) else "."
    spelled = [label.replace(mark, ".") for label in labels]
    if not all(map(_NUMBER.fullmatch, spelled)):
        return Column(name, index, codes, labels, None)
    numbers = np.array([*map(float, spelled), np.nan])[codes]
    if (too_large := np.abs(numbers) > LARGEST_NUMBER).any():
        row = int(np.argmax(too_large))
        raise InputError(
            f"{sheet.where(row)} has {labels[codes[row]]!r} in column {name!r}, "
            f"which is too large for the arithmetic (the limit is {LARGEST_NUMBER})"
        )
    return Column(name, index, codes, labels, numbers, mark)


def _has_decimal_comma(labels: list[str]) -> bool:
    """A column in which every comma could also mark thousands is not guessed at."""
    text = "".join(labels)
    return "," in text and "." not in text and not all(map(_THOUSANDS_OR_WHOLE.fullmatch, labels))


def _looks_numeric(column: Column) -> bool:
    alike = np.array([bool(_NUMBER_LIKE.fullmatch(label)) for label in column.labels])
    return bool(alike[column.codes[column.known]].mean() > 0.5)
