"""Delimited text: reading it, and splicing new cells into the very same bytes."""

import csv
import io
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.tables.encoding import find_encoding
from pdi.tables.header import Header, Record
from pdi.tables.layout import arrange
from pdi.tables.separator import HINT, find_separator
from pdi.tables.sheet import LONGEST_CELL, Added, Fills, Format, Sheet, check_size
from pdi.tables.texts import END

_SAMPLED_LINES = 300
_LINE_ENDS = {"\r\n": "CRLF", "\n": "LF", "\r": "CR"}
_NEEDS_QUOTES = re.compile(r"""["\r\n]|[,;|]'""")
_QUOTED = r' *"(?:[^"]|"")*+"'


def read_delimited(source: str, data: bytes, reading: Reading, gzipped: bytes | None) -> Sheet:
    encoding, warnings = find_encoding(source, data, reading.encoding)
    first = list(itertools.islice(_lines(data, encoding), _SAMPLED_LINES))
    separator = reading.separator or find_separator(first)
    # Without quotes and blank lines, nearly every line is a record, and lines are quick to count.
    if separator.isascii() and b'"' not in data and b"\n\n" not in data and b"\n\r" not in data:
        check_size(source, rows=data.count(b"\n") - 2 * _SAMPLED_LINES)
    ending = first[0][len(first[0].rstrip("\r\n")) :] if first else ""
    form = {
        "compression": "gzip" if gzipped else None,
        "encoding": encoding,
        "byte_order_mark": bool(_byte_order_mark(data, encoding)),
        "separator": separator,
        "line_ends": _LINE_ENDS.get(ending),
    }
    lengths: dict[int, int] = {}
    records = _records(source, _lines(data, encoding), separator, lengths)
    if first and HINT.fullmatch(first[0]):
        next(records)
    sheet, header = arrange(source, Format.TEXT, records, reading, form, len(gzipped or data))
    original = TextFile(data, gzipped, encoding, separator, header, lengths)
    return replace(sheet, original=original, warnings=[*warnings, *sheet.warnings])


def _byte_order_mark(data: bytes, encoding: str) -> bytes:
    return mark if data.startswith(mark := "\ufeff".encode(encoding, "ignore")) else b""


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    stream = io.BytesIO(data)
    stream.seek(len(_byte_order_mark(data, encoding)))
    return io.TextIOWrapper(stream, encoding, newline="")


def _records(
    source: str, lines: Iterator[str], separator: str, lengths: dict[int, int]
) -> Iterator[Record]:
    """Note in `lengths` how many lines a record has, if more than one.

    The csv module's strict mode refuses spaces after a closing quote, and its lenient mode lets a
    stray quote swallow the next lines. So the lenient mode reads, and a record of several lines is
    then checked.
    """
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for line in itertools.chain(lines, [END]):
            taken.append(line)
            yield line

    end = re.escape(separator)
    field = rf'(?:{_QUOTED} *|(?! *")[^{end}\r\n]*)'
    well_formed = re.compile(rf"{field}(?:{end}{field})*[\r\n]*")
    place = 1
    try:
        for fields in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            if len(taken) > 1:
                if not well_formed.fullmatch("".join(taken)):
                    raise InputError(f"line {place} of {source} opens a quote that is not closed")
                lengths[place] = len(taken)
            if taken[0] != END:
                yield place, fields
            place += len(taken)
            taken.clear()
    except csv.Error as error:
        raise InputError(
            f"line {place} of {source} has a quote that is not closed, or a cell of more than "
            f"{LONGEST_CELL:,} characters, which is the limit"
        ) from error


@dataclass(frozen=True)
class TextFile:
    data: bytes
    gzipped: bytes | None
    encoding: str
    separator: str
    header: Header
    lengths: Mapping[int, int]

    def rewritten(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        places = sheet.places.tolist()
        changes: defaultdict[int, dict[int, str]] = defaultdict(dict)
        for (row, column), text in fills.items():
            changes[places[row]][column] = text
        extras: dict[int | None, Sequence[str]] = {}
        if added:
            extras = dict(zip(places, zip(*added.values(), strict=True), strict=True))
            extras[self.header.place] = list(added)
        end = re.escape(self.separator)
        field = re.compile(rf"{end}((?:{_QUOTED})?[^{end}]*)")
        output = io.StringIO(newline="")
        lines = enumerate(_lines(self.data, self.encoding), 1)
        for place, record in lines:
            if place in changes or place in extras:
                rest = itertools.islice(lines, self.lengths.get(place, 1) - 1)
                record += "".join(line for _, line in rest)
                body = record.rstrip("\r\n")
                fields = field.findall(self.separator + body)
                self._edit(fields, place, changes.get(place, {}), extras.get(place, ()))
                record = self.separator.join(fields) + record[len(body) :]
            output.write(record)
        data = output.getvalue().encode(self.encoding, "backslashreplace")
        return _byte_order_mark(self.data, self.encoding) + data

    def _edit(
        self, fields: list[str], place: int, texts: Mapping[int, str], extra: Sequence[str]
    ) -> None:
        width = len(self.header.names) - self.header.shift * (place == self.header.place)
        fields += [""] * ((width if extra else max(texts) + 1) - len(fields))
        for index, text in texts.items():
            fields[index] = self._like(fields[index], text)
        fields[width:width] = [self._like("", text) for text in extra]

    def _like(self, old: str, text: str) -> str:
        """Keep the old field's quotes and padding, and its width if it is aligned."""
        bare = old.strip(" ")
        text = quoted(text, self.separator, always=bare.startswith('"'))
        before = len(old) - len(old.lstrip(" "))
        after = len(old) - len(bare) - before
        text = " " * min(before, 1) + text + " " * min(after, 1)
        return text.rjust(len(old)) if before > 1 else text.ljust(len(old) * (after > 1))


def quoted(text: str, separator: str, *, always: bool = False) -> str:
    """Return a cell as a field. A guarded formula is quoted too, whichever separator it follows."""
    if always or separator in text or _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text
