"""Warnings about what was assumed of a table's values, each with the option that settles it."""

import itertools
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator

from pdi.config.values import tidy
from pdi.tables import dates
from pdi.tables.column import Column, key
from pdi.tables.kinds import Kind
from pdi.tables.na_values import (
    MISSING_MARKS,
    WORDS_FOR_NOTHING,
    columns_named,
    may_mark_gap,
    values_for,
)
from pdi.tables.notes import Note, columns_in_words, grouped
from pdi.tables.numbers import is_number, resembles_number
from pdi.tables.sentinels import suspected_codes
from pdi.tables.sheet import Sheet, suggestion

_DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|datum|dob)(?![a-z])")
_PLACEHOLDER = re.compile(r"-+|\?+")
_LISTED = 5
_HEADER_ROWS = 3
_SAMPLED_ROWS = 1000
_MAX_LABELS_COMPARED = 10_000


def doubts(sheet: Sheet, columns: Collection[Column]) -> list[str]:
    notes = (_about_text(c) if c.numbers is None else _about_numbers(c) for c in columns)
    return [
        *grouped(sheet.source, itertools.chain(*notes)),
        *_about_strays(sheet, columns),
        *_about_codes(sheet, columns),
        *_about_words(sheet, columns),
    ]


def _by_texts(
    columns: Iterable[Column], texts_of: Callable[[Column], Iterable[str]]
) -> dict[tuple[str, ...], list[Column]]:
    """Group the columns that have the same texts to warn of."""
    groups: defaultdict[tuple[str, ...], list[Column]] = defaultdict(list)
    for column in columns:
        if texts := tuple(texts_of(column)):
            groups[texts].append(column)
    return groups


def _options(flag: str, columns: Iterable[Column], texts: Iterable[str]) -> str:
    entries = (f"{column.name}={text}" for column in columns for text in texts)
    return " ".join(f"{flag} {shlex.quote(entry)}" for entry in entries)


def _title(sheet: Sheet, columns: Iterable[Column]) -> str:
    return f"{columns_in_words([repr(column.name) for column in columns])} of {sheet.source}"


def _about_strays(sheet: Sheet, columns: Iterable[Column]) -> Iterator[str]:
    def strays(column: Column) -> list[str]:
        if column.stray is None:
            return []
        declared = sheet.declared.get(column.name)
        texts = set(sheet.cells[column.index].where(column.stray).tidied())
        texts -= set(column.suspected.labels if column.suspected else ())
        return sorted(texts - (declared.inapplicable if declared else set()))

    for texts, own in _by_texts(columns, strays).items():
        one, rest = len(texts) == 1, len(texts) - _LISTED
        texts = texts[:_LISTED]
        on_top = all(c.stray is not None and not c.stray[_HEADER_ROWS:].any() for c in own)
        yield (
            f"in {_title(sheet, own)}, {', '.join(repr(text[:40]) for text in texts)} "
            f"{f'and {rest:,} more ' * (rest > 0)}"
            f"{'is' if one else 'are'} not read as {'a value' if one else 'values'}, and "
            f"{'stays' if one else 'stay'} as written; to fill such cells, give "
            f"{_options('--na', own, texts)}, or if all the values are categories, --categorical"
            + ", or if the row belongs to the header, --header-row"
            * on_top
        )


def _about_codes(sheet: Sheet, columns: Collection[Column]) -> Iterator[str]:
    for texts, own in _by_texts(columns, suspected_codes).items():
        rows = sum(int(column.suspected.counts().sum()) for column in own if column.suspected)
        yield (
            f"{_title(sheet, own)} {'have' if own[1:] else 'has'} {', '.join(texts)} in {rows:,} "
            f"cell{'s' * (rows > 1)}, which may stand for no answer. Such cells stay as written, "
            "and no rule but the paper's learns from them. If they are values, give "
            f"{_options('--not-na', own[:1], texts[:1])}; to fill them, give "
            f"{_options('--na', own, texts)}"
        )


def _about_words(sheet: Sheet, columns: Collection[Column]) -> Iterator[str]:
    """Warn of the words that could be gaps or values, however they were read."""

    def unsettled(column: Column, words: Iterable[str]) -> list[str]:
        settled = values_for(column.name, [*sheet.reading.na, *sheet.reading.not_na])
        return sorted(word for word in words if word not in settled)

    def as_gaps(column: Column) -> list[str]:
        words = (word for word in column.marks if word.lower() in WORDS_FOR_NOTHING)
        is_text = column.numbers is None
        return unsettled(column, (word for word in words if is_text or word not in MISSING_MARKS))

    def as_categories(column: Column) -> list[str]:
        if column.numbers is not None or len(column.labels) > _MAX_LABELS_COMPARED:
            return []
        words = (
            word
            for word in column.labels
            if may_mark_gap(word) or word in MISSING_MARKS or _PLACEHOLDER.fullmatch(word)
        )
        return unsettled(column, words)

    for texts_of, read, otherwise, flag in (
        (as_gaps, ("a gap", "gaps"), ("a value", "values"), "--not-na"),
        (as_categories, ("a category", "categories"), ("a gap", "gaps"), "--na"),
    ):
        for words, own in _by_texts(columns, texts_of).items():
            many = len(words) > 1
            yield (
                f"{', '.join(map(repr, words))} {'are' if many else 'is'} read as {read[many]} in "
                f"{_title(sheet, own)}; if {'they are' if many else 'it is'} {otherwise[many]}, "
                f"give {_options(flag, own[:1], words)}"
            )


def absent_columns(sheet: Sheet) -> dict[str, str]:
    """Return the columns that the reading names and the sheet lacks, each with a warning."""
    reading = sheet.reading
    named = [("--categorical", [tidy(name)]) for name in reading.categorical]
    named += [("--numeric", [tidy(name)]) for name in reading.numeric]
    named += [("--na", columns_named(entry)) for entry in reading.na]
    named += [("--not-na", columns_named(entry)) for entry in reading.not_na]
    for name, partner in reading.partners().items():
        kind = "name" if partner.name else "label" if partner.labels else "unit"
        named.append((f"--partner-{kind}", [name]))
    return {
        names[0]: f"{flag} names column {names[0]!r}, which {sheet.source} does not have"
        + suggestion(names[0], sheet.names)
        for flag, names in named
        if names and not any(map(sheet.has, names))
    }


def _about_text(column: Column) -> Iterator[Note]:
    if column.coded:
        return
    labels = list(column.labels)
    known = column.codes[column.known]
    sample = [labels[code] for code in known[:: len(known) // _SAMPLED_ROWS + 1]]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    if mostly(dates.match):
        odd = next((label for label in labels if not dates.is_date(label)), None)
        cause = f"holds {odd!r}" if odd else f"not all are in the form of {labels[0]!r},"
        text = f"looks like dates, but {cause} and is read as categories"
        yield Note("dates", column.name, text, odd or "")
    elif mostly(resembles_number) and not _are_bands(labels, len(known)):
        text = (
            f"looks numeric, but holds {column.first_text()!r} and is read as categories; "
            "give --na for a mark of a gap, --numeric for a unit, or --categorical"
        )
        yield Note("numbers", column.name, text, column.first_text())
    elif len(labels) <= _MAX_LABELS_COMPARED:
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(key(label).removesuffix("."), label)) != label:
                text = f"has both {other!r} and {label!r}, which may be one category"
                yield Note("spellings", column.name, text, label)
                return


def _are_bands(labels: list[str], rows: int) -> bool:
    """Whether a few labels name ranges, such as <=50K and >50K."""
    return rows >= 10 * len(labels) and len(labels) <= 10 and not any(map(is_number, labels))


def _about_numbers(column: Column) -> Iterator[Note]:
    if column.kind is not Kind.NUMBER or column.numbers is None:
        return
    values = column.numbers[column.known]
    if _DATE_NAME.search(column.name) and 10_000 < values.min() <= values.max() < 60_000:
        text = (
            f"is read as numbers, though {column.labels[0]} may be a spreadsheet's day number; "
            "if so, format the column as dates"
        )
        yield Note("day numbers", column.name, text)
