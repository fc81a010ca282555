"""What each column holds. Where one is ambiguous, the file's other columns have a say."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.errors import InputError
from pdi.tables import codes, dates, durations, numbers
from pdi.tables.column import Column
from pdi.tables.dates import DateStyle
from pdi.tables.na_values import encode
from pdi.tables.notes import Note, grouped
from pdi.tables.numbers import NumberStyle
from pdi.tables.sheet import Format, Sheet
from pdi.tables.texts import Texts, shape

LARGEST_NUMBER = 1e200
MAX_CATEGORIES = 1_000_000
_FLOAT_DIGITS = 26
_FEW_VALUES = 10
_MAX_STRAY_TEXTS = 10
_MAX_SHAPES = 500
_RARE = 0.02


Style = NumberStyle | DateStyle
_Candidate = tuple[Column, Sequence[Style]]
"""A column as text, with the ways to read it as numbers or as dates. Plain text has none."""


def infer(sheet: Sheet, indices: Iterable[int]) -> tuple[dict[str, Column], list[str]]:
    """Return some of the sheet's columns by name, and a warning for each guess."""
    candidates = [_candidate(sheet, encode(sheet, index)) for index in indices]
    typist = _Typist(sheet, [styles[0] for _, styles in candidates if len(styles) == 1])
    columns = {column.name: typist.typed(column, styles) for column, styles in candidates}
    return columns, grouped(sheet.source, typist.notes)


def relabelled(column: Column, texts: Sequence[str], usual: Style | None = None) -> Column:
    """Return the column with a new text for each label, and of the kind that those have. They are
    read in the `usual` style if they can be."""
    column = replace(column.renamed(texts), numbers=None, style=NumberStyle(), value_labels={})
    styles = sorted(_styles(column.texts), key=lambda style: style != usual)
    return column.read_as(styles[0]) if styles else column


def _styles(labels: Texts) -> Sequence[Style]:
    return list(map(NumberStyle, numbers.possible_marks(labels))) or dates.possible_styles(labels)


def _candidate(sheet: Sheet, column: Column) -> _Candidate:
    """Try the readings of a column, from the most literal on."""
    name, reading, labels = column.name, sheet.reading, column.texts
    numeric = name in reading.numeric
    column = replace(
        column, coded=not numeric and name in {*sheet.categories, *reading.categorical}
    )
    if not numeric and reading.decimal != "," and numbers.are_choices(labels):
        return column, []
    if (
        (styles := _styles(labels))
        or column.coded
        or (len(labels.shapes) > _MAX_SHAPES and not numeric)
    ):
        return column, styles
    plain = column.renamed(numbers.in_ascii(labels))
    found = _amounts(plain, insist=numeric) or _durations(plain)
    if numeric and not found:
        bare = numbers.adornment(_shapes(plain), any_unit=True).bare(plain.texts)
        row = int(np.argmax(plain.codes == bare.index(replace(plain, labels=bare).first_text())))
        raise InputError(
            f"{sheet.where(row)} has {labels[column.codes[row]]!r} in column {name!r}, which "
            "is to be numeric; if it marks a gap, name it with --na"
        )
    if found and not numeric and _are_named_classes(plain, found[1][0]):
        return column, []
    return found or _dates(plain) or (column, [])


def _shapes(column: Column) -> Counter[str]:
    shaped = column.renamed(Texts(shape(column.texts.packed)))
    return Counter(dict(zip(shaped.labels, shaped.counts.tolist(), strict=True)))


def _amounts(column: Column, *, insist: bool) -> _Candidate | None:
    """Read numbers that may have a unit, or be at a limit as <0.5 is, or have a few words among
    them."""
    unlimited = numbers.without_limits(column.texts)
    limits = unlimited is not column.texts
    if limits and not insist and _are_bands(column, unlimited):
        return None
    style = replace(numbers.adornment(_shapes(column), any_unit=insist), limits=limits)
    bare = style.bare(column.texts)
    odd = ~bare.shaped(numbers.is_number)
    if odd.any() and (codes.is_named_as_code(column.name) or not _are_strays(odd, column.counts)):
        return None
    marks = numbers.possible_marks(bare.where(~odd))
    return (column.setting_aside(odd), [replace(style, mark=m) for m in marks]) if marks else None


def _durations(column: Column) -> _Candidate | None:
    """A clock may show 24:00, but nothing later."""
    odd = ~column.texts.shaped(durations.is_duration)
    if odd.any() and not _are_strays(odd, column.counts):
        return None
    column = column.setting_aside(odd)
    if all(dates.is_date(label) or label.startswith("24:00") for label in column.labels):
        return None
    return column, [durations.duration_style(column.texts)]


def _dates(column: Column) -> _Candidate | None:
    """If most cells are dates, set aside the others, such as 2001-01 or 2023-02-30."""
    whole = column.texts.shaped(dates.match)
    whole[whole] = list(map(dates.is_date, column.texts.where(whole)))
    if 2 * column.counts[whole].sum() <= column.counts.sum():
        return None
    column = column.setting_aside(~whole)
    return (column, styles) if (styles := dates.possible_styles(column.texts)) else None


def _are_named_classes(column: Column, style: Style) -> bool:
    """A few labels such as `10 mg` and `20 mg` are categories, to which `placebo` may belong."""
    if isinstance(style, DateStyle) or not style.adorned or len(column.labels) > _FEW_VALUES:
        return False
    repeated = column.counts.mean() >= 2
    return style.suffix.islower() or (repeated and any(map(str.isalpha, column.texts.packed)))


def _are_bands(column: Column, bare: Texts) -> bool:
    """Whether the limits name classes, as in <50 and >=50, or in 1, 2, 3 and >3."""
    if not 1 < len(labels := column.labels) <= _FEW_VALUES:
        return False
    rows = zip(labels, bare, column.counts.tolist(), strict=True)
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
    def __init__(self, sheet: Sheet, proven: list[Style]) -> None:
        """`proven` are the styles of the columns that can be read in only one way."""
        self._sheet, self._reading = sheet, sheet.reading
        self._proven_marks = {own.mark for own in proven if type(own) is NumberStyle}
        self._proven_orders = {
            own.day_first for own in proven if isinstance(own, DateStyle) and "first" in own.parts
        }
        usual = sheet.reading.decimal or ("," if self._proven_marks == {","} else ".")
        self._usual_mark = usual if sheet.format is Format.TEXT else "."
        self.notes: list[Note] = []

    def typed(self, column: Column, styles: Sequence[Style]) -> Column:
        column = replace(column, style=NumberStyle(self._usual_mark))
        if not styles:
            return self._as_text(column)
        if isinstance(styles[0], DateStyle):
            return column.read_as(self._calendar(column, styles[0], ambiguous=len(styles) > 1))
        bare = styles[0].bare(column.texts)
        mark = self._mark(column, bare) if len(styles) > 1 else styles[0].mark
        style = replace(styles[0], mark=mark, thousands=numbers.thousands_mark(bare, mark))
        typed = self._sheet.format is not Format.TEXT
        return self._as_numbers(column, style if typed else style.written_like(bare))

    def _as_text(self, column: Column) -> Column:
        if len(column.labels) > MAX_CATEGORIES:
            raise InputError(
                f"column {column.name!r} of {self._sheet.source} has more than {MAX_CATEGORIES:,} "
                "categories, which is the limit; name it with --id if it identifies the records, "
                "or remove it"
            )
        if not codes.is_boolean_text(column.texts):
            return replace(column, coded=column.coded or numbers.are_choices(column.texts))
        first: dict[str, str] = {}
        column = column.renamed([first.setdefault(own.casefold(), own) for own in column.labels])
        return replace(column, boolean=True)

    def _as_numbers(self, column: Column, style: NumberStyle) -> Column:
        labels = column.texts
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
        if column.name in self._reading.numeric or style.adorned:
            return column
        boolean = codes.is_boolean_number(labels, known)
        coded = column.coded or boolean or codes.are_codes(column.name, labels, known)
        return replace(column, coded=coded, boolean=boolean)

    def _mark(self, column: Column, labels: Texts) -> str:
        """Choose the decimal mark of a column that is numeric with either."""
        written = next((mark for mark in ".," if mark in labels.packed), None)
        if written is None or (written == "." and self._sheet.format is not Format.TEXT):
            return self._usual_mark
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

    def _calendar(self, column: Column, style: DateStyle, *, ambiguous: bool) -> DateStyle:
        if ambiguous and self._reading.date_order:
            style = replace(style, day_first=self._reading.date_order == "dmy")
        elif ambiguous:
            style = replace(style, day_first=self._proven_orders != {False})
            swapped = (t for t in column.labels if dates.parse(t, True) != dates.parse(t, False))
            example = next(swapped, style.example)
            text = (
                f"is ambiguous: {example!r} is read as "
                f"{dates.parse(example, style.day_first):%d %B %Y}; "
                "say whether the day or the month comes first with --date-order dmy or mdy"
            )
            self.notes.append(Note("order of dates", column.name, text))
        if len(style.parts.get("year", "")) == 2:
            text = (
                f"has years of two digits, as in {style.example!r}; they are "
                f"read as {dates.FIRST_SHORT_YEAR} to {dates.FIRST_SHORT_YEAR + 99}"
            )
            self.notes.append(Note("short years", column.name, text))
        return style
