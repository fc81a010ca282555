"""Reading an xlsx workbook."""

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.utils.escape import unescape

from pdi.config.reading import Reading
from pdi.errors import InputError, trying_to
from pdi.tables.layout import arrange
from pdi.tables.sheet import Format, Sheet, check_expansion, check_size
from pdi.tables.texts import Texts
from pdi.tables.worksheet import Model, WorkbookFile

_ZEROS = re.compile(r"0{2,}")
_FIXED_DECIMALS = re.compile(r"[#,]*0\.(0+)")
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?\br="(\w+)"[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_SAMPLED_ROWS = 50
_CELL_SIZE = 4
"""What an empty cell counts towards the limit on a file's expansion."""

Types = defaultdict[int, dict[int, Model]]
"""By column and row, how each cell is stored that is neither empty nor text."""


def read_workbook(source: str, data: bytes, reading: Reading) -> Sheet:
    def check(size: int, remedy: str = "save it as CSV") -> None:
        check_expansion(source, len(data), size, remedy)

    # openpyxl passes on whatever its parsers raise.
    with trying_to(f"read the workbook {source}", Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of features that openpyxl would lose in saving
        warnings.filterwarnings("error", "Cell .* is marked as a date")  # it would become a gap
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{source} is an archive but no xlsx workbook; unpack it, or save it as xlsx"
            )
        check(sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        page, notes = _choose(source, book.worksheets, reading.sheet)
        xml = archive.read(page._worksheet_path)
        if found := _UNCALCULATED.search(xml):
            raise InputError(
                f"cell {found[1].decode()} of {source} has a formula that was never "
                "calculated; open the file in a spreadsheet and save it"
            )
        merged = [reference.decode() for reference in _MERGED.findall(xml)]
        del xml
        rows, types = _rows(source, page, check)
    width = max(map(len, rows), default=0)
    records = ((place, row + [""] * (width - len(row))) for place, row in enumerate(rows, 1))
    sheet, header = arrange(source, Format.XLSX, records, reading, {"sheet": page.title}, len(data))
    models, stored = {}, dict[str, type]()
    for index, name in enumerate(sheet.names):
        own = [types[index].get(place) for place in sheet.places.tolist()]
        models[index] = model = next(filter(None, own), None)
        if model is None and any(sheet.cells[index]):
            stored[name] = str
        elif model and {other.type for other in own if other} in ({bool}, {timedelta}):
            stored[name] = model.type
    return replace(
        sheet,
        cells=_unmerged(sheet, merged, check),
        stored=stored,
        original=WorkbookFile(data, page._worksheet_path, book.epoch, header.place, width, models),
        warnings=[*notes, *sheet.warnings],
    )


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


def _rows(source: str, page: Any, check: Callable[..., None]) -> tuple[list[list[str]], Types]:
    """Return the rows up to the last that has a value, each up to its own last value."""
    rows: list[list[str]] = []
    types: Types = defaultdict(dict)
    model: Callable[..., Model] = functools.cache(Model)
    size = width = 0
    for place, cells in enumerate(page.iter_rows(), 1):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        size, width = size + len(cells) + sum(map(len, row)), max(width, len(row))
        check_size(source, place, width)
        check(size)
        if not row:
            continue
        corner = f"{get_column_letter(width)}{place}"
        check(_CELL_SIZE * place * width, f"delete the stray cells that stretch it to {corner}")
        rows += [*[[]] * (place - 1 - len(rows)), row]
        for index, cell in enumerate(cells[: len(row)]):
            if row[index] and cell.data_type in "nbd":
                types[index][place] = model(type(cell.value), cell._style_id)
    return rows, types


def _unmerged(sheet: Sheet, merged: list[str], check: Callable[..., None]) -> list[Texts]:
    """Give the value of a merged cell among the records to all the cells that it covers."""
    columns = functools.cache(lambda index: sheet.cells[index].unpacked())
    changed, size = set[int](), 0
    for left, top, right, bottom in map(range_boundaries, merged):
        first, end = np.searchsorted(sheet.places, [top, bottom + 1]).tolist()
        if first < end and sheet.places[first] == top and left <= len(sheet.names):
            text = columns(left - 1)[first]
            for index in filter(sheet.names.__getitem__, range(len(sheet.names))[left - 1 : right]):
                check(size := size + (end - first) * (len(text) + 1))
                columns(index)[first:end] = [own or text for own in columns(index)[first:end]]
                changed.add(index)
    return [Texts.of(columns(at)) if at in changed else own for at, own in enumerate(sheet.cells)]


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
        return str(value.total_seconds()).removesuffix(".0")
    return str(unescape(value) if isinstance(value, str) else value)  # Excel writes \r as _x000D_
