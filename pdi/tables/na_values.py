"""Which cells are gaps."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Mask
from pdi.config.values import tidy
from pdi.tables import dates
from pdi.tables.column import Column
from pdi.tables.numbers import is_number, is_number_or_limit
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import factorised, shape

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


def encode(sheet: Sheet, index: int, *, is_id: bool = False) -> Column:
    """Return a column as text, without its gaps."""
    name, reading = sheet.names[index], sheet.reading
    kept = values_for(name, reading.not_na)
    given = set() if is_id else values_for(name, reading.na)
    # A DataFrame has its own way to say that a value is missing.
    standard = {""} if sheet.format is Format.FRAME else MISSING_MARKS
    codes, labels = factorised(sheet.cells[index].tidied())
    gaps = labels.among((standard | given) - kept)
    if sentinels := _spellings(given - kept):
        gaps |= np.fromiter(map(bool, map(sentinels.fullmatch, labels)), bool)
    column = Column(name, index, codes, labels, None)
    if declared := sheet.declared.get(name):
        inapplicable = labels.among(declared.inapplicable - given - kept)
        column = replace(column.setting_aside(inapplicable), value_labels=declared.labels)
        gaps = (gaps | labels.among(declared.missing - kept))[~inapplicable]
    column = _with_gaps(column, gaps)
    if is_id or sheet.format is Format.FRAME:
        return column
    return _with_gaps(column, _words_among_measures(column, kept))


def _with_gaps(column: Column, gaps: Mask) -> Column:
    if not gaps.any():
        return column
    marks = dict(zip(column.texts.where(gaps), column.counts[gaps].tolist(), strict=True))
    return replace(column.without(gaps), marks={**column.marks, **marks})


def _words_among_measures(column: Column, kept: set[str]) -> Mask:
    """Mark the labels that stand for a gap because most others are numbers or dates."""
    labels = column.texts
    shapes = (s for s in labels.shapes if not is_number_or_limit(s) and not dates.match(s))
    if not 0 < len(forms := set(itertools.islice(shapes, _MAX_ODD_SHAPES + 1))) <= _MAX_ODD_SHAPES:
        return np.zeros(len(labels), bool)
    words = set(filter(may_mark_gap, labels.where(odd := labels.shaped(forms.__contains__)))) - kept
    marks = labels.among(words)
    measures, others = column.counts[~odd].sum(), column.counts[odd & ~marks].sum()
    only_marks = not others and all(_PROGRAM_MARK.fullmatch(shape(word)) for word in words)
    return marks & bool(measures > others or only_marks)


def may_mark_gap(text: str) -> bool:
    return text.lower() in WORDS_FOR_NOTHING or bool(_PROGRAM_MARK.fullmatch(shape(text)))


def is_measure(text: str) -> bool:
    return is_number(text) or bool(dates.match(text))


def values_for(name: str, entries: Sequence[str]) -> set[str]:
    """Return the values that entries of the form [COLUMN=]VALUE give for one column.

    An entry that does not begin with its name is taken whole, since a value may hold '=' too.
    """
    return {next((v for column, v in _splits(own) if column == name), tidy(own)) for own in entries}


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
