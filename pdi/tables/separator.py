"""Finding what separates a text file's fields.

csv.Sniffer goes by character counts, and takes a decimal comma for the separator.
"""

import csv
import itertools
import re
from collections import Counter

from pdi.tables.numbers import is_number

_SEPARATORS = "\t|;,"
HINT = re.compile(r'(?i)"?sep=(.)"?\s*')
"""A first line by which Excel is told the separator."""
_LEFT_OVER = re.compile(r'[\t|;]|,(?! )|^[^"]*"[^"]*$')
_ROWS = 200
_COLUMNS = 30


def find_separator(lines: list[str]) -> str:
    if lines and (hint := HINT.fullmatch(lines[0])):
        return hint[1]
    split = {separator: _split(lines, separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda separator: _merit(split[separator]))
    rows = split[best]
    if not rows or len(rows[0]) == 1:
        parts = rows, rows[len(rows) // 2 :]  # the titles may outnumber the records
        many = any(2 * sum(len(row) > 1 for row in part) > len(part) for part in parts)
        numbers = best == "," and all(is_number(",".join(row)) for row in rows if len(row) > 1)
        if numbers or not many:  # a single column
            unused = (s for s in ",;\t|" if all(len(row) == 1 for row in split[s]))
            return best if any(len(row) > 2 for row in rows) and not numbers else next(unused, best)
    return best


def _split(lines: list[str], separator: str) -> list[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return list(itertools.islice((row for row in reader if "".join(row).strip()), _ROWS))
    except csv.Error:
        return []


def _merit(rows: list[list[str]]) -> float:
    """Count the rows that a separator splits, splits equally often, and splits cleanly."""
    split = [row for row in rows if len(row) > 1]
    if not split:
        return 0
    alike = Counter(map(len, split)).most_common(1)[0][1]
    clean = sum(sum(map(_is_clean, row[:_COLUMNS])) / len(row[:_COLUMNS]) for row in split)
    return len(split) + alike + 2 * clean + len(rows) * (len(rows[0]) > 1 and len(split) > 1) / 4


def _is_clean(cell: str) -> bool:
    return not _LEFT_OVER.search(cell.strip()) or is_number(cell.strip())
