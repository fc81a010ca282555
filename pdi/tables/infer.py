"""What each column holds. Where one is ambiguous, the file's other columns have a say."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.tables import codes, dates, numbers
from pdi.tables.column import Column
from pdi.tables.dates import DateStyle
from pdi.tables.na_values import MISSING, Coded
from pdi.tables.numbers import NumberStyle
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import Texts, factorised

LARGEST_NUMBER = 1e200
MAX_CATEGORIES = 1_000_000
_FLOAT_DIGITS = 26


@dataclass(frozen=True)
class _Candidate:
    index: int
    coded: Coded
    marks: str
    """The decimal marks with which it is numeric."""
    unit: tuple[str, str]
    calendars: list[DateStyle]


def infer(sheet: Sheet, encoded: Mapping[int, Coded]) -> tuple[dict[str, Column], list[str]]:
    """Return the columns by name, and a warning for each guess."""
    candidates = [_candidate(sheet, index, coded) for index, coded in encoded.items()]
    typist = _Typist(sheet, candidates)
    return {sheet.names[c.index]: typist.column(c) for c in candidates}, typist.warnings


def _candidate(sheet: Sheet, index: int, coded: Coded) -> _Candidate:
    labels, unit = coded.labels, ("", "")
    marks = numbers.possible_marks(labels)
    if not marks and sheet.names[index] in map(tidy, sheet.reading.numeric):
        unit = numbers.unit_of(labels[0])
        marks = numbers.possible_marks(numbers.without_unit(labels, *unit))
    return _Candidate(index, coded, marks, unit, [] if marks else dates.possible_styles(labels))


class _Typist:
    def __init__(self, sheet: Sheet, candidates: list[_Candidate]) -> None:
        self._sheet, self._reading = sheet, sheet.reading
        self._numeric = set(map(tidy, sheet.reading.numeric))
        self._categorical = set(map(tidy, sheet.reading.categorical))
        self._categorical |= sheet.categories - self._numeric
        self._proven_marks = {c.marks for c in candidates if len(c.marks) == 1}
        self._proven_orders = {
            c.calendars[0].day_first
            for c in candidates
            if len(c.calendars) == 1 and _written(c.calendars[0], "first")
        }
        self.warnings: list[str] = []

    def column(self, candidate: _Candidate) -> Column:
        name, coded = self._sheet.names[candidate.index], candidate.coded
        column = Column(
            name,
            candidate.index,
            coded.codes,
            coded.labels,
            None,
            NumberStyle(self._usual_mark()),
            coded=name in self._categorical,
            marks=coded.marks,
        )
        if candidate.marks:
            return self._as_numbers(column, candidate)
        if candidate.calendars:
            style = self._calendar(column, candidate.calendars)
            values = np.append(style.floats(coded.labels), np.nan)[coded.codes]
            return replace(column, style=style, numbers=values)
        return self._as_text(column, candidate)

    def _as_text(self, column: Column, candidate: _Candidate) -> Column:
        labels = candidate.coded.labels
        if column.name in self._numeric:
            odd = replace(column, labels=numbers.without_unit(labels, *candidate.unit))
            row = int(np.argmax(column.codes == odd.labels.index(odd.first_text())))
            raise InputError(
                f"{self._sheet.where(row)} has {labels[column.codes[row]]!r} in column "
                f"{column.name!r}, which is to be numeric; if it marks a gap, name it with --na"
            )
        if len(labels) > MAX_CATEGORIES:
            raise InputError(
                f"{self._title(column)} has more than {MAX_CATEGORIES:,} categories, which is "
                "the limit; name it with --id if it identifies the records, or remove it"
            )
        if not codes.is_boolean_text(labels):
            return column
        merged, _ = factorised(Texts(labels.packed.casefold()))
        first = np.unique(merged, return_index=True)[1]
        return replace(
            column,
            codes=np.append(merged, MISSING)[column.codes],
            labels=Texts.of([labels[label] for label in first]),
            boolean=True,
        )

    def _as_numbers(self, column: Column, candidate: _Candidate) -> Column:
        labels = candidate.coded.labels
        bare = numbers.without_unit(labels, *candidate.unit) if any(candidate.unit) else labels
        mark = candidate.marks if len(candidate.marks) == 1 else self._mark(column, bare)
        style = NumberStyle(mark, numbers.thousands_mark(bare, mark), *candidate.unit)
        values = np.append(style.floats(labels), np.nan)[column.codes]
        if (too_large := np.abs(values) > LARGEST_NUMBER).any():
            if column.coded:
                return column
            row = int(np.argmax(too_large))
            raise InputError(
                f"{self._sheet.where(row)} has {labels[column.codes[row]]!r} in column "
                f"{column.name!r}, which is too large for the arithmetic (the limit is "
                f"{LARGEST_NUMBER}); if it marks a gap, name it with --na"
            )
        known = values[column.known]
        if self._sheet.format is not Format.TEXT and known.any():
            digits = math.ceil(math.log10(np.abs(known).max()))
            style = replace(style, most_decimals=max(0, _FLOAT_DIGITS - digits))
        column = replace(column, style=style, numbers=values)
        if column.name in self._numeric:
            return column
        boolean = codes.is_boolean_number(labels, known)
        coded = column.coded or boolean or codes.are_codes(column.name, labels, known)
        return replace(column, coded=coded, boolean=boolean)

    def _usual_mark(self) -> str:
        if self._sheet.format is not Format.TEXT:
            return "."
        return self._reading.decimal or ("," if self._proven_marks == {","} else ".")

    def _mark(self, column: Column, labels: Texts) -> str:
        """Choose for a column that is numeric with either mark."""
        written = next((mark for mark in ".," if mark in labels.packed), None)
        if written is None or (written == "." and self._sheet.format is not Format.TEXT):
            return self._usual_mark()
        if self._reading.decimal:
            return self._reading.decimal
        separator = self._sheet.form.get("separator")
        if len(self._proven_marks) == 1:
            (mark,) = self._proven_marks
        else:
            mark = written if separator == ";" else "."
        if not (written == mark == "." and (self._proven_marks or separator == ",")):
            example = next(label for label in labels if written in label)
            self.warnings.append(
                f"{self._title(column)} is ambiguous: {example!r} is read as "
                f"{NumberStyle(mark).plain(Texts.of([example]))[0]}; "
                "say which is the decimal mark with --decimal"
            )
        return mark

    def _calendar(self, column: Column, styles: list[DateStyle]) -> DateStyle:
        style = styles[0]
        if len(styles) > 1 and self._reading.date_order:
            style = styles[self._reading.date_order == "mdy"]
        elif len(styles) > 1:
            style = styles[self._proven_orders == {False}]
            swapped = (t for t in column.labels if dates.parse(t, True) != dates.parse(t, False))
            example = next(swapped, style.example)
            self.warnings.append(
                f"{self._title(column)} is ambiguous: {example!r} is read as "
                f"{dates.parse(example, style.day_first):%d %B %Y}; "
                "say whether the day or the month comes first with --date-order dmy or mdy"
            )
        if len(_written(style, "year")) == 2:
            self.warnings.append(
                f"{self._title(column)} has years of two digits, as in {style.example!r}; they are "
                f"read as {dates.FIRST_SHORT_YEAR} to {dates.FIRST_SHORT_YEAR + 99}"
            )
        return style

    def _title(self, column: Column) -> str:
        return f"column {column.name!r} of {self._sheet.source}"


def _written(style: DateStyle, part: str) -> str:
    found = dates.match(style.example)
    return (found and found.groupdict().get(part)) or ""
