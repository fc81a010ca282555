"""Reading a delimited text file, and remembering enough to give it back unchanged."""

import codecs
import csv
import gzip
import io
import itertools
import unicodedata
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdi.arrays import Array, Rows
from pdi.errors import InputError, reason

MOST_ROWS = 10_000_000
_SEPARATORS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Sheet:
    """A file's cells as text."""

    source: str
    names: list[str]
    """An unnamed column, which can only be the first or the last, has the name ''."""
    cells: Array
    lines: list[str]
    spans: Rows
    """For each row, its first line and the line after its last, from zero."""
    separator: str
    encoding: str
    byte_order_mark: bytes

    def has(self, name: str) -> bool:
        return bool(name) and name in self.names

    def where(self, row: int) -> str:
        return f"line {self.spans[row, 0] + 1} of {self.source}"


def tidy(text: str) -> str:
    """Padding and the choice of Unicode form do not make two names, labels or IDs differ."""
    return unicodedata.normalize("NFC", text.strip())


def read_sheet(path: Path) -> Sheet:
    data = _read_bytes(path)
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    encoding = _MARKS.get(mark, "utf-8")
    lines = list(io.StringIO(_decode(path, data[len(mark) :], encoding), newline=""))
    separator = _find_separator(lines)
    records = _parse(path, lines, separator)
    written = [index for index, (_, _, fields) in enumerate(records) if fields]
    if not written:
        raise InputError(f"{path} is empty")
    header = records[written[0]][2]
    if len(header) == 1:  # a blank line is then a gap
        rows = [(start, stop, cells or [""]) for start, stop, cells in records[written[0] + 1 :]]
    else:
        rows = [records[index] for index in written[1:]]
    if not 0 < len(rows) <= MOST_ROWS:
        raise InputError(f"{path} has {len(rows):,} rows; pdi needs 1 to {MOST_ROWS:,}")
    for start, _, fields in rows:
        if len(fields) != len(header):
            raise InputError(
                f"line {start + 1} of {path} has {len(fields)} fields, but its header "
                f"(line {records[written[0]][0] + 1}) has {len(header)}"
            )
    return Sheet(
        source=str(path),
        names=_names(path, header),
        cells=np.array([fields for _, _, fields in rows], object),
        lines=lines,
        spans=np.array([row[:2] for row in rows], np.int64),
        separator=separator,
        encoding=encoding,
        byte_order_mark=mark,
    )


def _read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15")):
        raise InputError(f"{path} is a spreadsheet, archive or Parquet file; save it as CSV")
    return data


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise InputError(
            f"line {line} of {path} is not {encoding.upper()} text; save the file as UTF-8"
        ) from error
    if "\0" in text:
        raise InputError(f"{path} holds zero bytes, so it is not UTF-8 text; save it as UTF-8")
    return text


def _find_separator(lines: list[str]) -> str:
    """Prefer one that splits the header, then one that splits the first rows like the header.

    csv.Sniffer goes by character counts, and takes a decimal comma for the separator.
    """

    def merit(separator: str) -> tuple[bool, int, int]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            widths = [len(fields) for fields in itertools.islice(filter(None, reader), 100)] or [0]
        except csv.Error:
            return False, 0, 0
        return widths[0] > 1, widths.count(widths[0]) if widths[0] > 1 else 0, max(widths)

    best = max(_SEPARATORS, key=merit)
    return best if merit(best)[0] or merit(best)[2] > 2 else ","


def _parse(path: Path, lines: list[str], separator: str) -> list[tuple[int, int, list[str]]]:
    """Return each record's first line, the line after its last, and its fields: none if blank."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    records = []
    start = 0
    try:
        for fields in reader:
            blank = len(fields) <= 1 and lines[start].isspace()
            records.append((start, reader.line_num, [] if blank else fields))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {start + 1} of {path} is not valid CSV: {error}") from error
    return records


def _names(path: Path, header: list[str]) -> list[str]:
    names = [tidy(name) for name in header]
    if "" in names[1:-1]:
        raise InputError(f"column {names.index('', 1) + 1} of {path} has no name in the header")
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(f"{path} has {count} columns named {name!r}")
    return names
