"""Writing a table in another format than it came in. Titles and footnotes stay behind."""

import csv
import io
import re
from dataclasses import replace
from datetime import UTC
from decimal import Decimal
from typing import Any

from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.tables import dates
from pdi.tables.column import Column
from pdi.tables.dates import DateStyle
from pdi.tables.infer import infer
from pdi.tables.kinds import Kind
from pdi.tables.na_values import MISSING, encode
from pdi.tables.sheet import STATS_FORMATS, Added, Fills, Format, Sheet
from pdi.tables.texts import Texts

_XLSX_ROWS = 1_048_575
_XLSX_CELL = 32_767
_EXACT_DIGITS = 15
_PADDED = re.compile(r"0\d")


def converted(sheet: Sheet, fills: Fills, added: Added, target: Format, separator: str) -> bytes:
    columns = [cells.unpacked() for cells in sheet.cells] + [list(c) for c in added.values()]
    for (row, index), text in fills.items():
        columns[index][row] = text
    names = [*sheet.names, *added]
    if target is Format.TEXT:
        output = io.StringIO(newline="")
        rows = [names, *zip(*columns, strict=True)]
        csv.writer(output, delimiter=separator, lineterminator="\n").writerows(rows)
        return output.getvalue().encode()
    # The codes for "does not apply" become empty, like the other declared missing values.
    declared = {n: replace(own, inapplicable=frozenset()) for n, own in sheet.declared.items()}
    whole = replace(sheet, names=names, cells=list(map(Texts.of, columns)), declared=declared)
    values = [_values(whole, index, column) for index, column in enumerate(_typed(whole))]
    if target in STATS_FORMATS:
        from pdi.tables.stats_write import stats_bytes

        return stats_bytes(whole, values, target)
    return _workbook(whole, values) if target is Format.XLSX else _parquet(names, values)


def _typed(sheet: Sheet) -> list[Column]:
    """Infer every column's kind. An unnamed one gets a name that no header can have."""
    named = replace(sheet, names=[name or f" {at}" for at, name in enumerate(sheet.names)])
    columns, _ = infer(named, {index: encode(named, index) for index in range(len(sheet.names))})
    return list(columns.values())


def _values(sheet: Sheet, index: int, column: Column) -> list[Any]:
    """Store numbers and dates as such, unless that would change them, as it would 007."""
    labels: list[Any] | None = None
    uniform = column.stray is None and not column.limit_cells
    if uniform and isinstance(column.style, DateStyle):
        labels = [_moment(label, column.style) for label in column.labels]
    elif uniform and column.kind is Kind.NUMBER and not any(map(_PADDED.match, column.labels)):
        labels = column.exact_values()
        if any(Decimal(repr(float(n))) != n or abs(n) >= 10**_EXACT_DIGITS for n in labels):
            labels = None
    if labels is None:
        cells = zip(sheet.cells[index], column.codes.tolist(), strict=True)
        return [None if code == MISSING and not tidy(text) else text for text, code in cells]
    labels.append(None)
    return [labels[code] for code in column.codes.tolist()]


def _moment(label: str, style: DateStyle) -> Any:
    moment = dates.parse(label, style.day_first)
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return {Kind.DATE: moment.date(), Kind.TIME: moment.time()}.get(style.kind, moment)


def _parquet(names: list[str], columns: list[list[Any]]) -> bytes:
    import pyarrow as pa

    from pdi.tables.parquet import parquet_bytes

    arrays = []
    for values in columns:
        if numbers := [value for value in values if isinstance(value, Decimal)]:
            kind = int if all(n.as_tuple().exponent == 0 for n in numbers) else float
            values = [None if value is None else kind(value) for value in values]
        arrays.append(pa.array(values))
    return parquet_bytes(pa.table(arrays, names=names))


def _workbook(sheet: Sheet, columns: list[list[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    from pdi.tables.worksheet import legal

    check_fit(sheet, Format.XLSX)
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()

    def cell(value: Any) -> Any:
        made = WriteOnlyCell(page, legal(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type = "s"  # and not a formula, whatever it starts with
        elif isinstance(value, Decimal) and (decimals := -int(value.as_tuple().exponent)) > 0:
            made.number_format = "0." + "0" * min(decimals, 30)
        return made

    for row in [sheet.names, *zip(*columns, strict=True)]:
        page.append([cell(value) for value in row])
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def check_fit(sheet: Sheet, target: Format) -> None:
    if target is Format.XLSX and (
        len(sheet.places) > _XLSX_ROWS or any(max(map(len, c)) > _XLSX_CELL for c in sheet.cells)
    ):
        raise InputError(
            f"{sheet.source} does not fit an xlsx sheet, which has at most {_XLSX_ROWS:,} rows and "
            f"{_XLSX_CELL:,} characters in a cell; write CSV or Parquet"
        )
