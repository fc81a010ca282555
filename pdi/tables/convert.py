"""Writing a table in another format than it came in. Titles and footnotes stay behind.

A column is stored as numbers or dates only if the new format holds each known one exactly.
Otherwise it is stored as text, which changes nothing.
"""

import contextlib
import io
import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.tables import dates
from pdi.tables.column import MISSING, Column, key
from pdi.tables.dates import DateStyle
from pdi.tables.delimited import quoted
from pdi.tables.infer import infer
from pdi.tables.kinds import Kind
from pdi.tables.sheet import STATS_FORMATS, Added, Fills, Format, Sheet
from pdi.tables.texts import Texts

_XLSX_ROWS = 1_048_575
_XLSX_CELL = 32_767
_XLSX_DIGITS = 15
_FIRST_XLSX_DAY = date(1900, 3, 1)
_NOT_IN_XML = re.compile("[\x01-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PADDED = re.compile(r"[-+]?0\d")
_NANOSECONDS = re.compile(r":\d\d[.,]\d{6}0*[1-9]")


def converted(sheet: Sheet, fills: Fills, added: Added, target: Format, separator: str) -> bytes:
    check_fit(sheet, target)
    columns = [cells.unpacked() for cells in sheet.cells] + [list(c) for c in added.values()]
    for (row, index), text in fills.items():
        columns[index][row] = text
    names = [*sheet.names, *added]
    if target is Format.TEXT:
        return _delimited(sheet, names, columns, separator)
    whole = replace(
        sheet,
        names=[name or f"unnamed_{index + 1}" for index, name in enumerate(names)],
        cells=list(map(Texts.of, columns)),
        # The codes for "does not apply" become empty, like the other declared missing values.
        declared={n: replace(own, inapplicable=frozenset()) for n, own in sheet.declared.items()},
    )
    inferred, _ = infer(whole, range(len(names)))
    known = [*sheet.cells, *whole.cells[len(sheet.cells) :]]
    values = [_values(whole, c, known[c.index], target) for c in inferred.values()]
    if target in STATS_FORMATS:
        from pdi.tables.stats_write import stats_bytes

        return stats_bytes(whole, values, target)
    return (_workbook if target is Format.XLSX else _parquet)(whole.names, values)


def check_fit(sheet: Sheet, target: Format) -> None:
    for name in sheet.unread:
        raise InputError(
            f"only a {sheet.format} file can hold column {name!r} of {sheet.source} as it is; "
            "name the output like the input"
        )
    if target is Format.XLSX and (
        len(sheet.places) > _XLSX_ROWS
        or any(
            max(map(len, cells)) > _XLSX_CELL or _NOT_IN_XML.search(cells.packed)
            for cells in (Texts.of(sheet.names), *sheet.cells)
        )
    ):
        raise InputError(
            f"{sheet.source} does not fit an xlsx sheet, which has at most {_XLSX_ROWS:,} rows, "
            f"{_XLSX_CELL:,} characters in a cell, and no control characters; write CSV or Parquet"
        )


def _delimited(sheet: Sheet, names: list[str], columns: list[list[str]], separator: str) -> bytes:
    fields = []
    for name, column in zip(names, columns, strict=True):
        spell = _as_clock if sheet.stored.get(name) is timedelta else str
        written = {text: quoted(spell(text), separator) for text in set(column)}
        fields.append([quoted(name, separator), *map(written.__getitem__, column)])
    lines = (line or '""' for line in map(separator.join, zip(*fields, strict=True)))
    return ("\n".join(lines) + "\n").encode()


def _as_clock(seconds: str) -> str:
    """Write a duration as 50:00:00. A mark for a gap stays as it is."""
    with contextlib.suppress(ArithmeticError):
        minutes, rest = divmod(abs(Decimal(seconds)), 60)
        sign = "-" * seconds.startswith("-")
        return f"{sign}{minutes // 60:02f}:{minutes % 60:02f}:{'0' * (rest < 10)}{rest:f}"
    return seconds


def _values(sheet: Sheet, column: Column, known: Texts, target: Format) -> list[Any]:
    """`known` are the column's cells before it was filled. A fill is rounded to fit the type."""
    if (values := _typed(column, sheet.stored.get(column.name))) is not None:
        if target is Format.PARQUET and all(map(_is_int64, values)):
            values = list(map(int, values))
        own, pairs = set(known.tidied()), zip(values, column.labels, strict=True)
        if all(_holds(target, value, text) for value, text in pairs if text in own):
            values = [*map(_as_float if target is Format.PARQUET else _in_utc, values), None]
            return [values[code] for code in column.codes.tolist()]
    cells = zip(sheet.cells[column.index], column.codes.tolist(), strict=True)
    return [None if code == MISSING and not tidy(text) else text for text, code in cells]


def _as_float(value: Any) -> Any:
    return float(value) if isinstance(value, Decimal) else value


def _is_int64(value: Any) -> bool:
    return isinstance(value, Decimal) and value.as_tuple().exponent == 0 and abs(value) < 2**63


def _in_utc(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None) - (value.utcoffset() or timedelta())
    return value.replace(tzinfo=None) if isinstance(value, time) else value


def _typed(column: Column, stored: type | None) -> list[Any] | None:
    """Return the value of each label, or None if they are text."""
    if stored is str or column.stray is not None or column.limit_cells:
        return None
    if stored is bool and {*map(key, column.labels)} <= {"true", "false"}:
        return [key(label) == "true" for label in column.labels]
    if isinstance(style := column.style, DateStyle):
        return [_moment(label, style) for label in column.labels]
    if column.kind is None:
        return []
    if column.kind is not Kind.NUMBER or style.adorned or any(map(_PADDED.match, column.labels)):
        return None
    numbers = replace(style, most_decimals=None).exact(column.texts)
    return [timedelta(seconds=float(n)) for n in numbers] if stored is timedelta else numbers


def _moment(label: str, style: DateStyle) -> Any:
    moment = dates.parse(label, style.day_first)
    if style.kind is Kind.TIME:
        return moment.timetz()
    return moment if style.kind is Kind.DATETIME else _in_utc(moment).date()


def _holds(target: Format, value: Any, text: str) -> bool:
    if isinstance(value, Decimal):
        # Excel shows 15 digits, and zeros for the rest of a long ID.
        too_long = target is Format.XLSX and _is_int64(value) and abs(value) >= 10**_XLSX_DIGITS
        return not too_long and Decimal(repr(float(value))) == value
    if isinstance(value, timedelta):
        finest = 6 if target is Format.PARQUET else 3
        return -int(Decimal(text).normalize().as_tuple().exponent) <= finest
    if isinstance(value, datetime | time):
        if _NANOSECONDS.search(text) or (isinstance(value, time) and value.utcoffset()):
            return False
        if target is not Format.PARQUET and (value.utcoffset() or value.microsecond % 1000):
            return False
    early = isinstance(value, date) and value.toordinal() < _FIRST_XLSX_DAY.toordinal()
    return not (early and target is Format.XLSX)


def _parquet(names: list[str], columns: list[list[Any]]) -> bytes:
    import pyarrow as pa

    from pdi.tables.parquet import parquet_bytes

    arrays = []
    for values in columns:
        zoned = any(isinstance(value, datetime) and value.tzinfo for value in set(values))
        arrays.append(pa.array(values, pa.timestamp("us", "UTC") if zoned else None))
    return parquet_bytes(pa.table(arrays, names=names))


def _workbook(names: list[str], columns: list[list[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()

    def cell(value: Any) -> Any:
        made = WriteOnlyCell(page, value)
        if isinstance(value, str):
            made.data_type = "s"  # and not a formula, whatever it starts with
        elif isinstance(value, Decimal):
            made.value = repr(float(value)).removesuffix(".0")  # openpyxl would keep 16 digits
            made.data_type = "n"
            if (decimals := -int(value.as_tuple().exponent)) > 0:
                made.number_format = "0." + "0" * min(decimals, 30)
        return made

    for row in [names, *zip(*columns, strict=True)]:
        page.append([cell(value) for value in row])
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()
