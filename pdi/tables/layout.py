"""From the rows of a text file or a worksheet to a table: header, records and footnotes."""

import itertools
import re
from array import array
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
    held = [record for record in held if record[0] > header.last_place]
    cells, places, rest = _body(source, kind, held, records, len(header.names), file_size)
    notes = [(place, _written(row)[0]) for place, row in rest if _written(row)]
    warnings = list(header.warnings)
    if notes:
        more = f", and so are the {len(notes) - 1} after it" if len(notes) > 1 else ""
        warnings.append(
            f"{unit(kind)} {notes[0][0]} of {source} ({notes[0][1][:40]!r}) is read "
            f"as a footnote, not as a record{more}"
        )
    unnamed = [
        str(index + 1)
        for index, name in enumerate(header.names)
        if index and not name and cells[index].packed.strip(END)
    ]
    if unnamed:
        fate = "have no name, and are" if len(unnamed) > 1 else "has no name, and is"
        warnings.append(f"{columns_in_words(unnamed)} of {source} {fate} not used")
    form = {**form, "header_row": header.place, "footnotes": len(notes)}
    return Sheet(source, kind, header.names, cells, places, reading, form, warnings), header


def _body(
    source: str, kind: Format, held: list[Record], rest: Iterator[Record], width: int, size: int
) -> tuple[list[Texts], Rows, list[Record]]:
    """Pack the rows that are `held` and the `rest` of a file of this `size`, batch by batch. Return
    the columns, the records' places, and the rows that follow the last record."""
    pieces, places, more = [list[str]() for _ in range(width)], array("q"), True
    while more:
        held += (new := list(itertools.islice(rest, _BATCH)))
        end = -_LAST_ROWS if (more := bool(new)) else _end_of_data(held, width)
        batch, held = held[:end], held[end:]
        if {len(cells) for _, cells in batch} != {width}:
            # In a single column, a blank line is a gap.
            kept = (own for own in batch if width == 1 or not _is_filler(own[1]))
            batch = [
                (at, _fitted(f"{unit(kind)} {at} of {source}", row, width)) for at, row in kept
            ]
        places.extend(place for place, _ in batch)
        check_size(source, rows=len(places))
        remedy = f"save it as plain CSV, with all {width:,} cells in each row"
        check_expansion(source, size, len(places) * width, remedy, cells=len(places) * width)
        for index, cells in enumerate(zip(*(row for _, row in batch), strict=True)):
            pieces[index].append(END.join(cells) + END)
    return [Texts("".join(pieces.pop(0))) for _ in range(width)], np.array(places), held


def _fitted(where: str, cells: list[str], width: int) -> list[str]:
    if _written(cells[width:]):
        raise InputError(
            f"{where} has {len(cells)} fields, but there are {width} column names; quote a cell "
            "that holds the separator, or give --header-row"
        )
    return cells[:width] + [""] * (width - len(cells))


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
