"""Warnings about what was assumed of a table's values, each with the option that settles it."""

import re
from collections.abc import Callable, Iterable, Iterator

from pdi.tables import dates
from pdi.tables.column import Column, key
from pdi.tables.na_values import (
    MISSING_MARKS,
    WORDS_FOR_NOTHING,
    columns_named,
    may_mark_gap,
    values_for,
)
from pdi.tables.notes import Note, grouped, listed, options
from pdi.tables.numbers import is_number, resembles_number
from pdi.tables.sentinels import suspected_codes
from pdi.tables.sheet import Sheet, suggestion

_PLACEHOLDER = re.compile(r"-+|\?+")
_LISTED = 5
_HEADER_ROWS = 3
_SAMPLED_ROWS = 1000
_MAX_LABELS_COMPARED = 10_000


def doubts(sheet: Sheet, columns: Iterable[Column]) -> list[str]:
    notes: list[Note] = []
    for column in columns:
        notes += _about_text(column)
        notes += _about_set_aside(sheet, column)
        notes += _about_words(sheet, column)
    return grouped(sheet.source, notes)


def _about_set_aside(sheet: Sheet, column: Column) -> Iterator[Note]:
    if column.stray is None:
        return
    texts = set(sheet.cells[column.index].where(column.stray).tidied())
    if declared := sheet.declared.get(column.name):
        texts -= declared.inapplicable
    if column.suspected and (codes := suspected_codes(column)):
        texts -= set(column.suspected.labels)
        rows = int(column.suspected.counts.sum())
        text = (
            f"has {', '.join(codes)} in {rows:,} cell{'s' * (rows > 1)}, which may stand for no "
            "answer. Such cells stay as written, and no rule but the paper's learns from them. If "
            f"they are values, give {options('--not-na', column.name, codes[:1])}"
        )
        yield Note(f"codes {codes}", column.name, text, codes=codes)
    if odd := sorted(texts):
        verdict = "are not read as values, and stay" if odd[1:] else "is no value, and stays"
        text = f", {listed([repr(text[:40]) for text in odd])} {verdict} as written; "
        text += "if all the values are categories, give --categorical"
        if not column.stray[_HEADER_ROWS:].any():
            text += ", or if the row belongs to the header, --header-row"
        yield Note(f"strays {odd}", column.name, text, lead="in ", codes=odd[:_LISTED])


def _about_words(sheet: Sheet, column: Column) -> Iterator[Note]:
    """Warn of the words that could be gaps or values, however they were read."""
    is_text = column.numbers is None
    gaps = {word for word in column.marks if word.lower() in WORDS_FOR_NOTHING}
    labels = column.labels if is_text and len(column.labels) <= _MAX_LABELS_COMPARED else ()
    kept = {w for w in labels if may_mark_gap(w) or w in MISSING_MARKS or _PLACEHOLDER.fullmatch(w)}
    settled = values_for(column.name, [*sheet.reading.na, *sheet.reading.not_na])
    for found, read, otherwise, flag in (
        (gaps if is_text else gaps - MISSING_MARKS, "a gap", "a value", "--not-na"),
        (kept, "a category", "a gap", "--na"),
    ):
        if texts := sorted(found - settled):
            verb = "are each" if texts[1:] else "is"
            lead = f"{listed(list(map(repr, texts)))} {verb} read as {read} in "
            text = f"; if such a cell is {otherwise}, give {options(flag, column.name, texts)}"
            yield Note(lead, column.name, text, lead=lead)


def absent_columns(sheet: Sheet) -> dict[str, str]:
    """Return the columns that the reading names and the sheet lacks, each with a warning."""
    reading = sheet.reading
    named = [("--categorical", [name]) for name in reading.categorical]
    named += [("--numeric", [name]) for name in reading.numeric]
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
    if column.coded or column.numbers is not None:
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
    elif len(labels) <= min(_MAX_LABELS_COMPARED, max(_LISTED, len(known) / 2)):
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(key(label).removesuffix("."), label)) != label:
                text = f"has both {other!r} and {label!r}, which may be one category"
                yield Note("spellings", column.name, text, label)
                return


def _are_bands(labels: list[str], rows: int) -> bool:
    """Whether a few labels name ranges, such as <=50K and >50K."""
    return rows >= 10 * len(labels) and len(labels) <= 10 and not any(map(is_number, labels))
