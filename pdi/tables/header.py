"""Finding the header among a file's first rows, or that there is none."""

import itertools
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.tables.na_values import MISSING_MARKS, WORDS_FOR_NOTHING, is_measure, may_mark_gap
from pdi.tables.numbers import resembles_number
from pdi.tables.texts import shape

Record = tuple[int, list[str]]
"""A row's line or row number, from 1, and its cells."""
_ROWS_COMPARED = 50
_MAX_FURTHER_ROWS = 5
_YEAR = re.compile(r"(18|19|20)\d\d")


@dataclass(frozen=True)
class Header:
    names: list[str]
    place: int | None
    """None if the file has none."""
    last_place: int
    """The data start after it."""
    shift: int = 0
    """1 if the header leaves out a first column of row names, as R writes it."""
    warnings: list[str] = field(default_factory=list)


def find_header(source: str, unit: str, records: Sequence[Record], reading: Reading) -> Header:
    written = [(place, list(map(tidy, cells))) for place, cells in records if any(map(tidy, cells))]
    if not written:
        raise InputError(f"{source} is empty")
    places, rows = [place for place, _ in written], [cells for _, cells in written]
    if not reading.header_row:
        at = _first_of_table(rows)
    elif reading.header_row in places:
        at = places.index(reading.header_row)
    else:
        raise InputError(
            f"--header-row names {unit} {reading.header_row}, which is empty in {source}"
        )
    row, below = rows[at], rows[at + 1 : at + 1 + _ROWS_COMPARED]
    where = f"{unit} {places[at]} of {source}"
    given = None if reading.names is None else list(map(tidy, reading.names))
    if not _is_header(row, below, given, reading):
        if given is None and reading.header_row == 0:
            raise InputError(f"{source} has no header, so name its columns with --names")
        names = _given_names(where, [row, *below], given)
        return Header(names, None, places[at] - 1)

    warnings = []
    more = _further_header_rows(below, reading)
    joined = _joined(row, row, below[0]) if more else None
    if not joined and at and places[at - 1] == places[at] - 1:
        joined = _joined(row, rows[at - 1], row)
    row = joined or row
    if not reading.header_row and any(_count(title) > 1 for title in rows[:at]):
        warnings.append(f"{where} is read as the header; if it is not, give --header-row")
    elif not reading.header_row and not _heads_numbers(row, below) and any(map(is_measure, row)):
        warnings.append(f"{where} is read as the header; if it is a record, give --names")
    if shift := int(_has_row_names(row, below)):
        warnings.append(f"{where} has one name too few, so the first column is read as row names")
    names = [""] * shift + row
    while not names[-1]:
        names.pop()
    names += [""] * (_extent([cells[: len(row)] for cells in below]) - len(names))
    if given is not None and sorted(filter(None, given)) != sorted(filter(None, names)):
        fits = len(given) == len(names)
        names = given if fits else names
        fate = (
            "replaces it"
            if fits
            else f"has {len(given)} names for {len(names)} columns and is not used"
        )
        warnings.append(f"{where} is a header; --names {fate}")
    if more == 1 and not joined:
        warnings.append(f"{unit} {places[at + 1]} of {source} is read as units, not as a record")
    elif more:
        warnings.append(
            f"{unit}s {places[at]} to {places[at + more]} of {source} are read as the header; "
            "to take the names from another of them, give --header-row"
        )
    return Header(names, places[at], places[at + more], shift, warnings)


def _joined(names: list[str], upper: list[str], lower: list[str]) -> list[str] | None:
    """Join two rows into names such as "left mean", if `names` alone has blanks or repeats."""
    pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
    written = list(filter(None, names))
    lacking = names is upper and any(part and not group for group, part in pairs[1:])
    if not lacking and len(set(written)) == len(written):
        return None
    joined, group = [], ""
    for top, part in pairs:
        group = top or (group if part else "")  # a merged cell has its text in the first column
        joined.append(f"{group} {part}".strip())
    written = list(filter(None, joined))
    return joined if len(set(written)) == len(written) else None


def _count(row: list[str]) -> int:
    return sum(map(bool, row))


def _extent(rows: list[list[str]]) -> int:
    return max((at + 1 for row in rows for at, cell in enumerate(row) if cell), default=0)


def _first_of_table(rows: list[list[str]]) -> int:
    """Skip titles, comments and group names, which fill fewer cells than the header does."""
    parts = rows, rows[len(rows) // 2 :]  # the titles may outnumber the records
    width, typical = (
        max(statistics.median_high(map(size, part)) for part in parts) for size in (len, _count)
    )
    counts = [0 if _is_comment(row, width) else _count(row) for row in rows]
    wide = (at for at, n in enumerate(counts) if 2 * (n + (n and not rows[at][0])) > typical)
    first = next(wide, 0)
    for at in range(first + 1, len(rows)):
        fuller = counts[at] >= typical and counts[at] > max(counts[:at])
        if fuller and _heads_numbers(rows[at], rows[at + 1 : at + _ROWS_COMPARED], every=True):
            return at
    return first


def _is_comment(row: list[str], width: int) -> bool:
    return row[0].startswith("#") and (len(row) != width or _count(row) == 1 < width)


def _is_value(cell: str) -> bool:
    return cell not in MISSING_MARKS and cell.lower() not in WORDS_FOR_NOTHING


def _is_word(cell: str) -> bool:
    return _is_value(cell) and not is_measure(cell)


def _columns(row: list[str], below: list[list[str]]) -> list[tuple[str, list[str]]]:
    """Pair each cell of the row with the values under it."""
    columns = itertools.zip_longest(row, *below, fillvalue="")
    return [(top, list(filter(_is_value, rest))) for top, *rest in columns]


def _over_numbers(row: list[str], below: list[list[str]]) -> list[str]:
    """Return the cells that stand above columns of numbers or dates."""
    columns = _columns(row, below)
    return [top for top, rest in columns if 2 * sum(map(is_measure, rest)) > len(rest)]


def _heads_numbers(row: list[str], below: list[list[str]], *, every: bool = False) -> bool:
    """Whether the row has words above most columns of numbers, or above `every` one."""
    tops = _over_numbers(row, below)
    words = sum(map(_is_word, tops))
    return words > 0 and words >= (len(tops) if every else sum(map(is_measure, tops)))


def _is_header(
    row: list[str], below: list[list[str]], given: list[str] | None, reading: Reading
) -> bool:
    if reading.header_row is not None:
        return reading.header_row > 0
    if _heads_numbers(["" if cell in reading.na else cell for cell in row], below):
        return True
    if given is not None:
        same = {name.casefold() for name in given if name} & set(map(str.casefold, row))
        return 2 * len(same) > len(given)
    numbers = list(filter(is_measure, row))
    if not numbers or any(map(_is_word, _over_numbers(row, below))):
        return True
    if any(_is_word(top) and top in rest for top, rest in _columns(row, below)):
        return False
    counted = numbers == list(map(str, range(len(numbers)))) and len(numbers) > 1
    years = all(map(_YEAR.fullmatch, numbers)) and len(set(numbers)) == len(numbers)
    return counted or years or any(map(_is_word, row))


def _given_names(where: str, rows: list[list[str]], given: list[str] | None) -> list[str]:
    if given is None:
        raise InputError(
            f"{where} looks like a record, so there seems to be no header; name the columns with "
            "--names, or give --header-row"
        )
    width = max(map(len, rows))
    if not statistics.median_low(_extent([row]) for row in rows) <= len(given) <= width:
        raise InputError(f"--names gives {len(given)} names, but {where} has {len(rows[0])} fields")
    return given


def _has_row_names(row: list[str], below: list[list[str]]) -> bool:
    longer = [cells for cells in below if len(cells) == len(row) + 1]
    distinct = len({cells[0] for cells in longer}) == len(longer) > 1
    mostly = len(longer) >= 0.9 * len(below)
    return distinct and mostly and all(row) and any(cells[-1] for cells in longer)


def _further_header_rows(below: list[list[str]], reading: Reading) -> int:
    """Count the rows under the names that give units, descriptions or the names again."""
    for count in range(min(_MAX_FURTHER_ROWS, len(below) - 3), 0, -1):
        if below[count - 1][0].startswith('{"ImportId"'):  # the last header row of Qualtrics
            return count
        if all(_describes(row, below[count:], reading) for row in below[:count]):
            return count
    return 0


def _describes(row: list[str], records: list[list[str]], reading: Reading) -> bool:
    """Whether the row has words of its own where the records have numbers."""
    tops = list(filter(_is_value, _over_numbers(row, records)))
    later = set(itertools.chain(reading.na, *records))
    odd = [top for top in tops if _is_word(top) and not resembles_number(top) and top not in later]
    odd = [top for top in odd if not may_mark_gap(top)]
    pairs = _columns(row, records)
    others = [(top, rest) for top, rest in pairs if top and rest and top not in tops]
    if len(odd) == len(tops) > 1 and not others:
        return True
    # A record may have the same remark in every number's place, but its other cells fit in.
    fitting = any(shape(top) in map(shape, rest) for top, rest in others)
    return len(set(odd)) > 1 and 3 * len(odd) >= 2 * len(tops) and not fitting
