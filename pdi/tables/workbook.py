"""Reading an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import openpyxl

from pdi.config.reading import Reading
from pdi.errors import InputError, PdiError, reason
from pdi.tables.layout import arrange
from pdi.tables.sheet import Format, Sheet, check_size
from pdi.tables.worksheet import Model, WorkbookFile

_ZEROS = re.compile(r"0{2,}")
_FIXED_DECIMALS = re.compile(r"[#,]*0\.(0+)")
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?\br="(\w+)"[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_SAMPLED_ROWS = 50


def read_workbook(source: str, data: bytes, reading: Reading) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of features that openpyxl would lose in saving
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{source} is an archive but no xlsx workbook; unpack it, or save it as xlsx"
                )
            check_size(source, size=sum(member.file_size for member in archive.infolist()))
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page, notes = _choose(source, book.worksheets, reading.sheet)
            part = page._worksheet_path
            if found := _UNCALCULATED.search(archive.read(part)):
                raise InputError(
                    f"cell {found[1].decode()} of {source} has a formula that was never "
                    "calculated; open the file in a spreadsheet and save it"
                )
            rows, samples = _rows(source, page)
    except (PdiError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"cannot read the workbook {source}: {reason(error)}") from error
    sheet, header = arrange(source, Format.XLSX, enumerate(rows, 1), reading, {"sheet": page.title})
    models = {
        index: next((m for place, m in found if place > header.last_place), None)
        for index, found in samples.items()
    }
    original = WorkbookFile(data, part, book.epoch, header.place, len(rows[0]), models)
    return replace(sheet, original=original, warnings=[*notes, *sheet.warnings])


def _choose(source: str, pages: list[Any], name: str | None) -> tuple[Any, list[str]]:
    """Take the first visible sheet that holds a table, and not only notes."""
    titles = ", ".join(repr(page.title) for page in pages)
    for page in pages:
        page.reset_dimensions()  # some programs state them wrongly
    if name is not None:
        if chosen := [page for page in pages if page.title == name]:
            return chosen[0], []
        raise InputError(f"{source} has no sheet {name!r}; it has {titles}")
    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    page = next((page for page in visible if _holds_table(page)), visible[0])
    note = f"{source} has the sheets {titles}; {page.title!r} is read, unless you give --sheet"
    return page, [note] if len(visible) > 1 else []


def _holds_table(page: Any) -> bool:
    rows = itertools.islice(page.iter_rows(values_only=True), _SAMPLED_ROWS)
    return sum(len(row) - row.count(None) > 1 for row in rows) > 1


def _rows(source: str, page: Any) -> tuple[list[list[str]], dict[int, list[tuple[int, Model]]]]:
    """Return the rows, equally long, and each column's first cells that are not text."""
    rows: list[list[str]] = []
    samples: dict[int, list[tuple[int, Model]]] = {}
    for place, cells in enumerate(page.iter_rows(), 1):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        check_size(source, place, len(row))
        rows.append(row)
        for index, cell in enumerate(cells[: len(row)]):
            found = samples.setdefault(index, [])
            if len(found) < _SAMPLED_ROWS and row[index] and cell.data_type in "nbd":
                found.append((place, Model(cell.data_type, cell._style_id)))
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))
    return rows, samples


def _text(cell: Any) -> str:
    """A number keeps the zeros that its format shows: 007 and 1.50."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = str(value).removesuffix(".0")
        if _ZEROS.fullmatch(cell.number_format) and text.isdigit():
            return text.zfill(len(cell.number_format))
        if (fixed := _FIXED_DECIMALS.match(cell.number_format)) and "%" not in cell.number_format:
            padded = f"{value:.{len(fixed[1])}f}"
            return padded if float(padded) == value else text
        return text
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    if isinstance(value, timedelta):
        return str(value / timedelta(days=1))
    return str(value)
