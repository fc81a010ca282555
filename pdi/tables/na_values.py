"""Which cells are gaps."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.values import tidy
from pdi.tables import dates
from pdi.tables.numbers import is_number, is_number_or_limit
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import Texts, factorised, shape, surely_distinct

MISSING = -1
MISSING_MARKS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "?", ".", "---", "***"}
    # Databases, SPSS and C libraries.
    | {"\\N", "0000-00-00", "0000-00-00 00:00:00", "#NULL!", "-nan", "1.#QNAN", "-1.#IND"}
    # The errors of spreadsheets, in English, German, French and Spanish.
    | {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", "#ERROR!"}
    | {"#NV", "#WERT!", "#BEZUG!", "#ZAHL!", "#VALEUR!", "#NOM?", "#NOMBRE!"}
    | {"#N/D", "#¡DIV/0!", "#¡VALOR!", "#¡REF!", "#¡NUM!"}
)
WORDS_FOR_NOTHING = frozenset(
    {"none", "na", "n/a", "nan", "nat", "null", "n.a.", "(null)", "missing", "(missing)", "unknown"}
)
"""In any case. They are gaps among numbers and dates, but may be categories among words."""
_PROGRAM_MARK = re.compile(r"\.[A-Za-z_.]|Err:999|ASKU|NASK|NAV|UNK")
"""Stata's and SAS's special missing values, LibreOffice's errors and REDCap's codes, as shapes.
Like the words for nothing, they are certain only among numbers and dates."""
_MAX_ODD_SHAPES = 60
_SENTINEL = re.compile(r"(-?)0*(\d+)(?:[.,](\d*?)0*)?")


@dataclass(frozen=True)
class Coded:
    codes: Rows
    labels: Texts
    marks: dict[str, int]
    """How often each text stood for a gap."""
    stray: Mask | None = None
    """Per row, whether the cell is neither a value nor a gap."""

    def without(self, gaps: Mask) -> "Coded":
        """Turn some of the labels into gaps."""
        if not gaps.any():
            return self
        counts = self.counts()[gaps].tolist()
        marks = dict(zip(self.labels.where(gaps), counts, strict=True))
        renumbered = np.append(np.where(gaps, MISSING, np.cumsum(~gaps) - 1), MISSING)
        return Coded(
            renumbered[self.codes], self.labels.where(~gaps), self.marks | marks, self.stray
        )

    def setting_aside(self, odd: Mask) -> "Coded":
        """Turn some of the labels into stray cells."""
        if not odd.any():
            return self
        stray = np.append(odd, False)[self.codes]
        stray = stray if self.stray is None else stray | self.stray
        return replace(self.without(odd), marks=self.marks, stray=stray)

    def renamed(self, texts: Texts) -> "Coded":
        """Give each label a new text. Labels that get the same text become one."""
        if texts is self.labels:
            return self
        merged, labels = factorised(texts)
        return replace(self, codes=np.append(merged, MISSING)[self.codes], labels=labels)

    def counts(self) -> Rows:
        return np.bincount(self.codes[self.codes != MISSING], minlength=len(self.labels))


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
    coded = Coded(codes, labels, {})
    if declared := sheet.declared.get(name):
        inapplicable = labels.among(declared.inapplicable - given - kept)
        coded = coded.setting_aside(inapplicable)
        gaps = (gaps | labels.among(declared.missing - kept))[~inapplicable]
    coded = coded.without(gaps)
    if is_id or sheet.format is Format.FRAME or (odd := odd_labels(coded.labels)) is None:
        return coded
    words = {w for w in coded.labels.where(odd) if may_mark_gap(w)} - kept if odd.any() else set()
    if not words:
        return coded
    counts, marks = coded.counts(), coded.labels.among(words)
    measures, others = counts[~odd].sum(), counts[odd & ~marks].sum()
    only_marks = not others and all(_PROGRAM_MARK.fullmatch(shape(word)) for word in words)
    return coded.without(marks) if measures > others or only_marks else coded


def may_mark_gap(text: str) -> bool:
    return text.lower() in WORDS_FOR_NOTHING or bool(_PROGRAM_MARK.fullmatch(shape(text)))


def odd_labels(labels: Texts) -> Mask | None:
    """Mark the labels that are neither numbers nor dates; None if they are of many forms."""
    shapes = (s for s in labels.shapes if not is_number_or_limit(s) and not dates.match(s))
    odd = set(itertools.islice(shapes, _MAX_ODD_SHAPES + 1))
    if len(odd) > _MAX_ODD_SHAPES:
        return None
    return labels.shaped_like(odd)


def is_measure(text: str) -> bool:
    return is_number(text) or bool(dates.match(text))


def values_for(name: str, entries: Sequence[str]) -> set[str]:
    """Return the values that entries of the form [COLUMN=]VALUE give for one column.

    An entry that does not begin with its name is taken whole, since a value may hold '=' too.
    """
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
