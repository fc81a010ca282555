"""What each column holds. Where one is ambiguous, the file's other columns have a say."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.tables import codes, dates, durations, numbers
from pdi.tables.column import Column
from pdi.tables.dates import DateStyle
from pdi.tables.na_values import MISSING, Coded
from pdi.tables.notes import Note, grouped
from pdi.tables.numbers import NumberStyle
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import Texts, factorised, shape

LARGEST_NUMBER = 1e200
MAX_CATEGORIES = 1_000_000
_FLOAT_DIGITS = 26
_FEW_VALUES = 10
_MAX_STRAY_TEXTS = 10
_MAX_SHAPES = 500
_RARE = 0.02


@dataclass(frozen=True)
class _Candidate:
    index: int
    coded: Coded
    marks: str
    """The decimal marks with which it is numeric."""
    calendars: list[DateStyle]
    style: NumberStyle = field(default_factory=NumberStyle)
    """What stands around its numbers."""
    lists: bool = False
    """Whether each cell lists the codes of some choices."""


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
    numeric = name in map(tidy, reading.numeric)
    if not numeric and reading.decimal != "," and numbers.are_choices(coded.labels):
        return _Candidate(index, coded, "", [], lists=True)
    literal = _as_it_is(index, coded)
    if literal.marks or literal.calendars:
        return literal
    if not numeric and (name in sheet.categories or name in map(tidy, reading.categorical)):
        return literal
    if len(coded.labels.shapes) > _MAX_SHAPES:
        return literal
    coded = coded.renamed(numbers.in_ascii(coded.labels))
    found = _amounts(name, index, coded, insist=numeric) or _durations(index, coded)
    if found and not numeric and _are_named_classes(coded, found.style):
        return literal
    if not (found or numeric):
        found = _dates(index, coded)
    return found or replace(literal, style=numbers.adornment(_shapes(coded), any_unit=numeric))


def _as_it_is(index: int, coded: Coded) -> _Candidate:
    marks = numbers.possible_marks(coded.labels)
    return _Candidate(index, coded, marks, [] if marks else dates.possible_styles(coded.labels))


def _shapes(coded: Coded) -> Counter[str]:
    places, shapes = factorised(Texts(shape(coded.labels.packed)))
    return Counter(dict(zip(shapes, map(int, np.bincount(places, coded.counts())), strict=True)))


def _amounts(name: str, index: int, coded: Coded, *, insist: bool) -> _Candidate | None:
    """Read numbers that may have a unit, or be at a limit as <0.5 is, or have a few words among
    them."""
    unlimited = numbers.without_limits(coded.labels)
    limits = unlimited is not coded.labels
    if limits and not insist and _are_bands(coded.labels, unlimited, coded.counts()):
        return None
    style = replace(numbers.adornment(_shapes(coded), any_unit=insist), limits=limits)
    bare = style.bare(coded.labels)
    odd = ~bare.shaped_like(set(filter(numbers.is_number, bare.shapes)))
    if odd.any() and (codes.is_named_as_code(name) or not _are_strays(odd, coded.counts())):
        return None
    marks = numbers.possible_marks(bare.where(~odd))
    return _Candidate(index, coded.setting_aside(odd), marks, [], style) if marks else None


def _durations(index: int, coded: Coded) -> _Candidate | None:
    """A clock may show 24:00, but nothing later."""
    labels = coded.labels
    odd = ~labels.shaped_like(set(filter(durations.is_duration, labels.shapes)))
    if odd.any() and not _are_strays(odd, coded.counts()):
        return None
    coded = coded.setting_aside(odd)
    if all(dates.is_date(label) or label.startswith("24:00") for label in coded.labels):
        return None
    return _Candidate(index, coded, ".", [], durations.duration_style(coded.labels))


def _dates(index: int, coded: Coded) -> _Candidate | None:
    """If most cells are dates, set aside the others, such as 2001-01 or 2023-02-30."""
    labels, counts = coded.labels, coded.counts()
    whole = labels.shaped_like(set(filter(dates.match, labels.shapes)))
    if 2 * counts[whole].sum() > counts.sum():
        whole[whole] = list(map(dates.is_date, labels.where(whole)))
    if 2 * counts[whole].sum() <= counts.sum():
        return None
    found = _as_it_is(index, coded.setting_aside(~whole))
    return found if found.calendars else None


def _are_named_classes(coded: Coded, style: NumberStyle) -> bool:
    """A few labels such as `10 mg` and `20 mg` are categories, to which `placebo` may belong."""
    if not style.adorned or len(coded.labels) > _FEW_VALUES:
        return False
    repeated = coded.counts().mean() >= 2
    return style.suffix.islower() or (repeated and any(map(str.isalpha, coded.labels.packed)))


def _are_bands(labels: Texts, bare: Texts, counts: Rows) -> bool:
    """Whether the limits name classes, as in <50 and >=50, or in 1, 2, 3 and >3."""
    if not 1 < len(labels) <= _FEW_VALUES:
        return False
    rows = zip(labels, bare, counts.tolist(), strict=True)
    limits = [(number, count) for label, number, count in rows if label != number]
    return len(limits) == len(labels) or any(n in labels and count > 2 for n, count in limits)


def _are_strays(odd: Mask, counts: Rows) -> bool:
    """Whether the odd labels are few enough to be slips or remarks among numbers."""
    strays, rest = counts[odd].sum(), counts[~odd].sum()
    rare = rest > 2 and strays <= max(1, _RARE * rest)
    # A few words may be common among measurements, but among few numbers they are categories.
    among_many = (~odd).sum() > max(_FEW_VALUES, 3 * odd.sum()) and strays < rest
    return bool(rare or (among_many and odd.sum() <= _MAX_STRAY_TEXTS))


class _Typist:
    def __init__(self, sheet: Sheet, candidates: list[_Candidate]) -> None:
        self._sheet, self._reading = sheet, sheet.reading
        self._numeric = set(map(tidy, sheet.reading.numeric))
        self._categorical = set(map(tidy, sheet.reading.categorical))
        self._categorical |= sheet.categories - self._numeric
        self._proven_marks = {
            c.marks
            for c in candidates
            if len(c.marks) == 1 and not isinstance(c.style, durations.DurationStyle)
        }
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
            coded=name in self._categorical or candidate.lists,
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
            odd = replace(column, labels=candidate.style.bare(labels))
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
        style = candidate.style
        bare = style.bare(labels)
        mark = candidate.marks if len(candidate.marks) == 1 else self._mark(column, bare)
        style = replace(style, mark=mark, thousands=numbers.thousands_mark(bare, mark))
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
        if column.name in self._numeric or style.adorned:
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
