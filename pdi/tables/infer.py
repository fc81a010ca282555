"""What each column holds. Where one is ambiguous, the file's other columns have a say."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Rows
from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.tables import codes, dates, numbers
from pdi.tables.column import Column
from pdi.tables.dates import DateStyle
from pdi.tables.na_values import MISSING, Coded, odd_labels
from pdi.tables.notes import Note, grouped
from pdi.tables.numbers import NumberStyle
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import Texts, factorised

LARGEST_NUMBER = 1e200
MAX_CATEGORIES = 1_000_000
_FLOAT_DIGITS = 26
_FEW_VALUES = 10
_MAX_STRAY_TEXTS = 10
_RARE = 0.02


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
    columns = {sheet.names[c.index]: typist.column(c) for c in candidates}
    return columns, grouped(sheet.source, typist.notes)


def relabelled(column: Column, texts: Sequence[str]) -> Column:
    """Return the column with a new text for each label, and of the kind that those have."""
    sheet = Sheet(
        source="the other party's terms",
        format=Format.FRAME,
        names=[column.name],
        cells=[],
        places=np.arange(len(column.codes)),
        reading=Reading(),
        form={},
    )
    coded = Coded(column.codes, Texts.of(column.labels), {}).renamed(Texts.of(texts))
    new = _Typist(sheet, []).column(_as_it_is(0, coded))
    column = replace(column, codes=new.codes, labels=new.labels, value_labels={})
    return replace(column, numbers=new.numbers, style=new.style)


def _candidate(sheet: Sheet, index: int, coded: Coded) -> _Candidate:
    """Try the readings of a column, from the most literal on."""
    name, reading = sheet.names[index], sheet.reading
    literal = _as_it_is(index, coded)
    if literal.marks or literal.calendars:
        return literal
    numeric = name in map(tidy, reading.numeric)
    if not numeric and (name in sheet.categories or name in map(tidy, reading.categorical)):
        return literal
    if found := _with_limits(index, coded, insist=numeric):
        return found
    if numeric:
        unit = numbers.unit_of(coded.labels[0])
        marks = numbers.possible_marks(numbers.without_unit(coded.labels, *unit))
        literal = replace(literal, marks=marks, unit=unit)
    if literal.marks or (cleaned := _without_strays(name, coded)) is None:
        return literal
    found = _with_limits(index, cleaned, insist=numeric) or _as_it_is(index, cleaned)
    return found if found.marks or (found.calendars and not numeric) else literal


def _as_it_is(index: int, coded: Coded) -> _Candidate:
    marks = numbers.possible_marks(coded.labels)
    return _Candidate(
        index, coded, marks, ("", ""), [] if marks else dates.possible_styles(coded.labels)
    )


def _with_limits(index: int, coded: Coded, *, insist: bool) -> _Candidate | None:
    """Read numbers in any digits, of which some may be at a limit, as <0.5 is."""
    labels = numbers.in_ascii(coded.labels)
    bare = numbers.without_limits(labels)
    if not (marks := numbers.possible_marks(bare)):
        return None
    if bare is not labels and not insist and _are_bands(labels, bare, coded.counts()):
        return None
    return _Candidate(index, coded.renamed(labels), marks, ("", ""), [])


def _are_bands(labels: Texts, bare: Texts, counts: Rows) -> bool:
    """Whether the limits name classes, as in <50 and >=50, or in 1, 2, 3 and >3."""
    if not 1 < len(labels) <= _FEW_VALUES:
        return False
    rows = zip(labels, bare, counts.tolist(), strict=True)
    limits = [(number, count) for label, number, count in rows if label != number]
    return len(limits) == len(labels) or any(n in labels and count > 2 for n, count in limits)


def _without_strays(name: str, coded: Coded) -> Coded | None:
    """Set aside the few words among numbers or dates. None if they are too many for that."""
    odd = odd_labels(coded.labels)
    if odd is None or odd.sum() > _MAX_STRAY_TEXTS or codes.is_named_as_code(name):
        return None
    counts = coded.counts()
    if not odd.any():  # a date among numbers, or the reverse
        is_date = coded.labels.shaped_like(set(filter(dates.match, coded.labels.shapes)))
        odd = is_date if 2 * counts[is_date].sum() < counts.sum() else ~is_date
    strays, rest = counts[odd].sum(), counts[~odd].sum()
    rare = rest > 2 and strays <= max(1, _RARE * rest)
    # A few words may be common among measurements, but among few numbers they are categories.
    among_many = (~odd).sum() > max(_FEW_VALUES, 3 * odd.sum()) and strays < rest
    few = odd.sum() <= _MAX_STRAY_TEXTS
    return coded.setting_aside(odd) if strays and few and (rare or among_many) else None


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
        self.notes: list[Note] = []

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
            stray=coded.stray,
            value_labels=self._value_labels(name),
        )
        if candidate.marks:
            return self._as_numbers(column, candidate)
        if candidate.calendars:
            style = self._calendar(column, candidate.calendars)
            values = np.append(style.floats(coded.labels), np.nan)[coded.codes]
            return replace(column, style=style, numbers=values)
        return self._as_text(column, candidate)

    def _value_labels(self, name: str) -> dict[str, str]:
        if (declared := self._sheet.declared.get(name)) is None:
            return {}
        return {
            code: text for code, text in declared.labels.items() if code not in declared.missing
        }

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
        unlimited = labels if any(candidate.unit) else numbers.without_limits(labels)
        bare = numbers.without_unit(labels, *candidate.unit) if any(candidate.unit) else unlimited
        mark = candidate.marks if len(candidate.marks) == 1 else self._mark(column, bare)
        style = NumberStyle(mark, numbers.thousands_mark(bare, mark), *candidate.unit)
        style = replace(style, limits=unlimited is not labels)
        if self._sheet.format is Format.TEXT:
            style = style.written_like(bare)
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
        """Choose the decimal mark of a column that is numeric with either."""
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
            read = NumberStyle(mark).plain(Texts.of([example]))[0]
            text = (
                f"is ambiguous: {example!r} is read as {read}; "
                "say which is the decimal mark with --decimal"
            )
            self.notes.append(Note(f"{written} with the mark {mark}", column.name, text))
        return mark

    def _calendar(self, column: Column, styles: list[DateStyle]) -> DateStyle:
        style = styles[0]
        if len(styles) > 1 and self._reading.date_order:
            style = styles[self._reading.date_order == "mdy"]
        elif len(styles) > 1:
            style = styles[self._proven_orders == {False}]
            swapped = (t for t in column.labels if dates.parse(t, True) != dates.parse(t, False))
            example = next(swapped, style.example)
            text = (
                f"is ambiguous: {example!r} is read as "
                f"{dates.parse(example, style.day_first):%d %B %Y}; "
                "say whether the day or the month comes first with --date-order dmy or mdy"
            )
            self.notes.append(Note("order of dates", column.name, text))
        if len(_written(style, "year")) == 2:
            text = (
                f"has years of two digits, as in {style.example!r}; they are "
                f"read as {dates.FIRST_SHORT_YEAR} to {dates.FIRST_SHORT_YEAR + 99}"
            )
            self.notes.append(Note("short years", column.name, text))
        return style

    def _title(self, column: Column) -> str:
        return f"column {column.name!r} of {self._sheet.source}"


def _written(style: DateStyle, part: str) -> str:
    found = dates.match(style.example)
    return (found and found.groupdict().get(part)) or ""
