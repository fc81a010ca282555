"""A party's table: its columns with their gaps and kinds, and the record IDs."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.keys import Key
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.tables.column import MISSING, Column, Values
from pdi.tables.diagnostics import absent_columns, doubts
from pdi.tables.ids import (
    evident_keys,
    key_indices,
    read_ids,
    repeated,
    shown,
    spelling_doubt,
    unkeyed,
)
from pdi.tables.infer import LARGEST_NUMBER, infer
from pdi.tables.kinds import Kind
from pdi.tables.na_values import values_for
from pdi.tables.notes import columns_in_words
from pdi.tables.read import read_sheet
from pdi.tables.sentinels import with_codes, without_codes
from pdi.tables.sheet import Fills, Format, Sheet, by_column

__all__ = ["LARGEST_NUMBER", "MISSING", "Column", "Kind", "Table", "read_table", "table_from"]


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    columns: dict[str, Column]
    """Without the ID and unnamed columns."""
    ids: list[str] | None
    """Per row. An ID may stand on several rows. A row with a blank in its key has a stand-in."""
    warnings: list[str]
    absent: Mapping[str, str] = field(default_factory=dict)
    """The columns that the reading names and this table lacks, with their entries in `warnings`."""
    key: tuple[str, ...] = ()
    """The names of the columns that make up the IDs."""

    @property
    def rows(self) -> int:
        return len(self.sheet.places)

    @property
    def unkeyed(self) -> Mask:
        """Mark the rows that match no other, because their key has a blank."""
        return np.zeros(self.rows, bool) if self.ids is None else unkeyed(self.ids)

    def column(self, name: str) -> Column:
        if name in self.columns:
            return self.columns[name]
        if self.sheet.has(name):
            raise InputError(f"{name!r} is the ID column, so it cannot be filled or be a predictor")
        raise InputError(self.sheet.lacks(name))

    def as_written(self) -> "Table":
        """Return the table as the paper's rule reads it: suspected codes are values, and times of
        day count from midnight."""
        columns = {name: with_codes(own).with_day_from(0) for name, own in self.columns.items()}
        return replace(self, columns=columns)

    def cell_by_cell(self) -> "Table":
        """Return the table read so that no row affects another's value, as differential privacy
        needs: only a code's own form marks it, and every day begins at 04:00."""
        columns = {}
        for name, column in self.columns.items():
            vouched = values_for(name, self.sheet.reading.not_na)
            column = without_codes(with_codes(column), vouched, by_form=True)
            columns[name] = column.with_day_from(4 * 3600)
        return replace(self, columns=columns)

    def with_gaps(self, names: Sequence[str]) -> list[Column]:
        """Return those of the named columns that have gaps; with no names, of all."""
        named = map(self.column, dict.fromkeys(names) or self.columns)
        return [column for column in named if len(column.gaps)]

    def rounded(self, values: Values) -> Values:
        """Round fills as their columns are written. Rules round to a column's last decimal place,
        which could put 1.2345e+06 beside 3.17e+05, or seconds among times without any."""
        columns = {own.index: own for own in self.columns.values() if not own.categorical}
        return values | {
            cell: columns[cell[1]].rounded(value)
            for cell, value in values.items()
            if cell[1] in columns and isinstance(value, Decimal)
        }

    def written(self, values: Values) -> Fills:
        """Return each fill as the text of its cell."""
        columns = {column.index: column for column in self.columns.values()}
        texts = {
            i: iter(columns[i].written([*own.values()])) for i, own in by_column(values).items()
        }
        return {cell: next(texts[cell[1]]) for cell in values}

    def ids_of(self, rows: Rows) -> "Table":
        """Return a table of only the IDs of some rows, which are in ascending order."""
        ids = self.ids and [self.ids[row] for row in rows.tolist()]
        sheet = self.sheet.only(np.isin(np.arange(self.rows), rows))
        return Table(sheet, {}, ids, [], key=self.key)

    def id_hint(self, shared: Rows) -> str | None:
        """Given the rows that matched, return a warning if the IDs' spelling seems to blame."""
        doubt, names = self.ids and spelling_doubt(self.ids, shared), list(map(repr, self.key))
        return f"in {columns_in_words(names)} of {self.sheet.source}, {doubt}" if doubt else None

    def require_distinct_ids(self) -> None:
        """In a vertical split, Alice must have one row for each ID."""
        if self.ids is not None and (rows := repeated(self.ids)):
            raise InputError(
                f"duplicate ID {shown(self.ids[rows[0]])!r} on {self.sheet.place(rows[0])} and "
                f"{self.sheet.where(rows[1])}; only Bob may have several rows for an ID. If more "
                "columns identify a row, give --id for each"
            )

    def require_no_key(self, excluded: Collection[str] = ()) -> None:
        """Refuse to pair rows by position beside a column that looks like a key."""
        reading = self.sheet.reading
        settled = {*excluded, *reading.numeric, *reading.categorical}
        others = (column for name, column in self.columns.items() if name not in settled)
        if self.ids is None and (names := evident_keys(others)):
            raise InputError(
                f"column {names[0]!r} of {self.sheet.source} looks like a key, but without --id "
                f"rows are paired by position. To match records by it, give --id "
                f"{shlex.quote(names[0])}. If both tables are in the same order, name it with "
                "--exclude, or with --numeric or --categorical if it is no key"
            )


def read_table(path: Path, id_column: Key | None, reading: Reading | None = None) -> Table:
    return table_from(read_sheet(path, reading), id_column)


def table_from(sheet: Sheet, id_column: Key | None) -> Table:
    absent = absent_columns(sheet)
    sheet = replace(sheet, reading=sheet.reading.with_schema())
    key = [] if id_column is None else key_indices(sheet, id_column)
    sheet, warnings = _without_unused_rows(sheet, by_id=bool(key))
    ids = None
    if key:
        ids, about_ids = read_ids(sheet, key)
        warnings += about_ids
        if unkeyed(ids).all():
            raise InputError(f"no row has a whole key: {about_ids[-1]}")
    used = [index for index, name in enumerate(sheet.names) if name and index not in key]
    columns, guesses = infer(sheet, used)
    for name, column in columns.items():
        vouched = values_for(name, sheet.reading.not_na)
        columns[name] = without_codes(column, vouched).with_day_from()
    warnings += [*absent.values(), *guesses, *doubts(sheet, columns.values())]
    names = tuple(sheet.names[index] for index in key)
    return Table(sheet, columns, ids, [*sheet.warnings, *warnings], absent, names)


def _without_unused_rows(sheet: Sheet, *, by_id: bool) -> tuple[Sheet, list[str]]:
    """An empty row is either a spreadsheet's unused row, or a record that is all gaps."""
    if not by_id and (len(sheet.names) == 1 or sheet.format not in (Format.TEXT, Format.XLSX)):
        return sheet, []
    empty = np.ones(len(sheet.places), bool)
    for index in range(len(sheet.names)):
        empty &= sheet.empty_cells(index)
        if not empty.any():
            return sheet, []
    if by_id or empty.all():
        return sheet if empty.all() else sheet.only(~empty), []
    unused = _unused(sheet, empty)
    warnings = [
        f"{sheet.where(int(np.argmax(rows)))} is empty, and {fate}"
        + (f" (so are {rows.sum() - 1:,} more)" if rows.sum() > 1 else "")
        for rows, fate in (
            (unused, "is not read as a record"),
            (empty & ~unused, "is read as a record with only gaps"),
        )
        if rows.any()
    ]
    return sheet.only(~unused), warnings


def _unused(sheet: Sheet, empty: Mask) -> Mask:
    """Mark the empty rows that are no records.

    A column that is complete in all other rows shows that a record is never wholly empty.
    """
    if all(sheet.empty_cells(index)[~empty].any() for index, n in enumerate(sheet.names) if n):
        return np.zeros_like(empty)
    if sheet.format is Format.XLSX:
        return empty
    last = np.logical_and.accumulate(empty[::-1])[::-1]
    return last if last.sum() > 1 else np.zeros_like(empty)
