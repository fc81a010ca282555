"""Which cells are gaps."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.values import tidy
from pdi.tables import dates
from pdi.tables.numbers import is_number
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import Texts, factorised, surely_distinct

MISSING = -1
MISSING_MARKS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "?", ".", "---", "***"}
)
WORDS_FOR_NOTHING = frozenset({"none", "na", "n/a", "nan", "nat", "null"})
"""In any case. They are gaps among numbers and dates, but may be categories among words."""
_SENTINEL = re.compile(r"(-?)0*(\d+)(?:[.,](\d*?)0*)?")


@dataclass(frozen=True)
class Coded:
    codes: Rows
    labels: Texts
    marks: dict[str, int]
    """How often each text stood for a gap."""

    def without(self, gaps: Mask) -> "Coded":
        """Turn some of the labels into gaps."""
        if not gaps.any():
            return self
        counts = np.bincount(self.codes[self.codes != MISSING])[gaps].tolist()
        marks = dict(zip(self.labels.where(gaps), counts, strict=True))
        renumbered = np.append(np.where(gaps, MISSING, np.cumsum(~gaps) - 1), MISSING)
        return Coded(renumbered[self.codes], self.labels.where(~gaps), self.marks | marks)


def encode(sheet: Sheet, index: int, *, is_id: bool = False) -> Coded:
    name, reading = sheet.names[index], sheet.reading
    kept = values_for(name, reading.not_na)
    given = set() if is_id else values_for(name, reading.na)
    # A DataFrame has its own way to say that a value is missing.
    standard = {""} if sheet.format is Format.FRAME else MISSING_MARKS
    cells = sheet.cells[index].tidied()
    distinct = is_id and surely_distinct(cells)
    codes, labels = (np.arange(len(cells)), cells) if distinct else factorised(cells)
    gaps = labels.among((standard | given) - kept)
    if sentinels := _spellings(given - kept):
        gaps |= np.fromiter(map(bool, map(sentinels.fullmatch, labels)), bool)
    coded = Coded(codes, labels, {}).without(gaps)
    if is_id or sheet.format is Format.FRAME:
        return coded
    shapes = coded.labels.shapes
    words = {text for text in shapes if text.lower() in WORDS_FOR_NOTHING} - kept
    if words and shapes - words and all(map(is_measure, shapes - words)):
        return coded.without(coded.labels.among(words))
    return coded


def is_measure(text: str) -> bool:
    return is_number(text) or bool(dates.match(text))


def values_for(name: str, entries: Sequence[str]) -> set[str]:
    """An entry for another column is taken whole, since a value may hold '=' too."""
    values = set()
    for entry in entries:
        values.add(next((v for column, v in _splits(entry) if column == name), tidy(entry)))
    return values


def columns_named(entry: str) -> list[str]:
    """Return what could be the column in COLUMN=VALUE."""
    return [column for column, _ in _splits(entry) if column.strip("<>!=")]


def _splits(entry: str) -> list[tuple[str, str]]:
    signs = [at for at, character in enumerate(entry) if character == "="]
    return [(tidy(entry[:at]), tidy(entry[at + 1 :])) for at in signs]


def _spellings(values: Iterable[str]) -> re.Pattern[str] | None:
    """Match the numbers among `values` however they are padded: -999 is also -999.0."""
    patterns = [
        f"{sign}{whole if whole != '0' else '0?'}"
        + (f"[.,]{fraction}0*" if fraction else "(?:[.,]0*)?")
        for sign, whole, fraction in (m.groups() for m in map(_SENTINEL.fullmatch, values) if m)
    ]
    return re.compile(rf"(?=.*\d)(?:{'|'.join(patterns)})") if patterns else None
