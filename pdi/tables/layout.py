"""From the rows of a text file or a worksheet to a table: header, records and footnotes."""

import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from pdi.arrays import Rows
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.tables.header import Header, Record, find_header
from pdi.tables.na_values import MISSING_MARKS, is_measure
from pdi.tables.notes import columns_in_words
from pdi.tables.sheet import Format, Sheet, check_expansion, check_size, unit
from pdi.tables.texts import END, Texts

_FIRST_ROWS = 200
_LAST_ROWS = 100
_BATCH = 500
_NOTE = re.compile(
    r"(?i)[#*†©]+\s|\*+[a-z]|```|(source|note|footnote|quelle)s?\s*\d*:|\(\d+ rows?\b"
)
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?")


def arrange(
    source: str,
    kind: Format,
    records: Iterator[Record],
    reading: Reading,
    form: Mapping[str, str | int | None],
    file_size: int,
) -> tuple[Sheet, Header]:
    held = list(itertools.islice(records, _FIRST_ROWS + (reading.header_row or 0)))
    check_size(source, columns=max((len(cells) for _, cells in held), default=0))
    header = find_header(source, unit(kind), held, reading)
    body = _Body(source, unit(kind), header, file_size)
    held = [record for record in held if record[0] > header.last_place]
    while batch := list(itertools.islice(records, _BATCH)):
        held += batch
        body.add(held[:-_LAST_ROWS])
        del held[:-_LAST_ROWS]
    end = _end_of_data(held, len(header.names))
    body.add(held[:end])
    notes = [(place, cells) for place, cells in held[end:] if _written(cells)]
    warnings = list(header.warnings)
    if notes:
        rest = f", and so are the {len(notes) - 1} after it" if len(notes) > 1 else ""
        warnings.append(
            f"{unit(kind)} {notes[0][0]} of {source} ({_written(notes[0][1])[0][:40]!r}) is read "
            f"as a footnote, not as a record{rest}"
        )
    cells = body.columns()
    unnamed = [
        str(index + 1)
        for index, name in enumerate(header.names)
        if index and not name and cells[index].packed.strip(END)
    ]
    if unnamed:
        fate = "have no name, and are" if len(unnamed) > 1 else "has no name, and is"
        warnings.append(f"{columns_in_words(unnamed)} of {source} {fate} not used")
    sheet = Sheet(
        source=source,
        format=kind,
        names=header.names,
        cells=cells,
        places=body.places(),
        reading=reading,
        form={**form, "header_row": header.place, "footnotes": len(notes)},
        warnings=warnings,
    )
    return sheet, header


class _Body:
    def __init__(self, source: str, unit: str, header: Header, file_size: int) -> None:
        self._source, self._unit, self._header = source, unit, header
        self._file_size = file_size
        self._width = len(header.names)
        self._pieces: list[list[str]] = [[] for _ in header.names]
        self._places = [np.empty(0, np.int64)]
        self._count = 0

    def add(self, records: list[Record]) -> None:
        if {len(cells) for _, cells in records} != {self._width}:
            # In a single column, a blank line is a gap.
            records = [
                self._fitted(*r) for r in records if self._width == 1 or not _is_filler(r[1])
            ]
        if not records:
            return
        places, rows = zip(*records, strict=True)
        self._count += len(places)
        check_size(self._source, rows=self._count)
        remedy = f"save it as plain CSV, with all {self._width:,} cells in each row"
        size = self._count * self._width
        check_expansion(self._source, self._file_size, size, remedy, cells=size)
        self._places.append(np.array(places, np.int64))
        for pieces, cells in zip(self._pieces, zip(*rows, strict=True), strict=True):
            pieces.append(END.join(cells) + END)

    def _fitted(self, place: int, cells: list[str]) -> Record:
        if _written(cells[self._width :]):
            raise InputError(
                f"{self._unit} {place} of {self._source} has {len(cells)} fields, but there are "
                f"{self._width} column names; quote a cell that holds the separator, or "
                "give --header-row"
            )
        return place, cells[: self._width] + [""] * (self._width - len(cells))

    def columns(self) -> list[Texts]:
        return [Texts("".join(self._pieces.pop(0))) for _ in self._header.names]

    def places(self) -> Rows:
        return np.concatenate(self._places)


def _is_filler(cells: list[str]) -> bool:
    """A blank line, or a comment."""
    return len(cells) <= 1 and (not _written(cells) or cells[0].startswith("# "))


def _written(cells: list[str]) -> list[str]:
    return list(filter(None, map(str.strip, cells)))


def _end_of_data(records: list[Record], width: int) -> int:
    """Return how many of the last rows come before the footnotes."""
    rows = [cells for _, cells in records]
    full = [row for row in rows if len(_written(row)) > (width > 1) and not _NOTE.match(row[0])]
    end = len(rows)
    for at in reversed(range(1, len(rows))):
        if _written(rows[at]):
            before = (len(_written(row)) for row in reversed(rows[:at]))
            apart = next((count for count in before if count != 1), 1) == 0
            if not _is_note(rows[at], [row for row in full if row is not rows[at]], width, apart):
                break
            end = at
    while 0 < end < len(rows) and not _written(rows[end - 1]):
        end -= 1
    return end


def _is_note(row: list[str], records: list[list[str]], width: int, apart: bool) -> bool:
    """Whether the row is a footnote, because its first cell is unlike those of the `records`.

    `apart` says whether a blank row comes between the records and this one.
    """
    at, text = next((at, cell.strip()) for at, cell in enumerate(row) if cell.strip())
    above = [cells[at].strip() for cells in records if len(cells) > at]
    above = [cell for cell in above if cell not in MISSING_MARKS]
    if not above or text in above or text in MISSING_MARKS or is_measure(text):
        return False
    if _NOTE.match(text):
        return True
    if at > 1 or width == 1:
        return False
    if _TOTAL.fullmatch(text):
        return len(_written(row)) > 1 and all(map(is_measure, _written(row)[1:]))
    wordy = len(text.split()) > max(len(cell.split()) for cell in above) + 1
    unlike = wordy or (all(map(is_measure, above)) and (apart or len(row) < width))
    if len(_written(row)) == 1:
        lone = len(row) == 1 and all(len(cells) >= width for cells in records)
        return at == 0 and (
            unlike or (apart and (lone or (" " in text and " " not in "".join(above))))
        )
    # Several cells may still be one sentence, split at its commas.
    lacks_numbers = not any(map(is_measure, row)) and all(any(map(is_measure, r)) for r in records)
    return unlike and ((apart and len(row) != width) or (wordy and lacks_numbers))
