"""Warnings about what was assumed of a table's values, each with the option that settles it."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pdi.arrays import Floats
from pdi.config.values import tidy
from pdi.tables import dates
from pdi.tables.column import Column, key
from pdi.tables.kinds import Kind
from pdi.tables.na_values import MISSING_MARKS, WORDS_FOR_NOTHING, columns_named, values_for
from pdi.tables.numbers import is_number, resembles_number
from pdi.tables.sheet import Sheet, suggestion

_NINES = re.compile(r"-?99+(\.9+)?|-9|-?(777+|888+)")
_DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|datum|dob)(?![a-z])")
_SAMPLED_ROWS = 1000
_MAX_LABELS_COMPARED = 10_000
_LISTED_COLUMNS = 5


def doubts(sheet: Sheet, columns: Iterable[Column]) -> list[str]:
    warnings = []
    assumed: defaultdict[tuple[str, bool], list[str]] = defaultdict(list)
    for column in columns:
        found = _about_text(column) if column.numbers is None else _about_numbers(sheet, column)
        warnings += [f"column {column.name!r} of {sheet.source} {doubt}" for doubt in found]
        for assumption in _assumptions(sheet, column):
            assumed[assumption].append(column.name)
    for (word, gap), names in assumed.items():
        listed = ", ".join(map(repr, names[:_LISTED_COLUMNS]))
        rest = f" and {len(names) - _LISTED_COLUMNS} more" if len(names) > _LISTED_COLUMNS else ""
        entry = shlex.quote(f"{names[0]}={word}")
        warnings.append(
            f"{word!r} is read as {'a gap' if gap else 'a category'} in "
            f"column{'s' * (len(names) > 1)} {listed}{rest} of {sheet.source}; "
            + (
                f"if it is a value, give --not-na {entry}"
                if gap
                else f"if it is a gap, give --na {entry}"
            )
        )
    return warnings


def absent_columns(sheet: Sheet) -> dict[str, str]:
    """Return the columns that the reading names and the sheet lacks, each with a warning."""
    reading = sheet.reading
    named = [("--categorical", [tidy(name)]) for name in reading.categorical]
    named += [("--numeric", [tidy(name)]) for name in reading.numeric]
    named += [("--na", columns_named(entry)) for entry in reading.na]
    named += [("--not-na", columns_named(entry)) for entry in reading.not_na]
    return {
        names[0]: f"{flag} names column {names[0]!r}, which {sheet.source} does not have"
        + suggestion(names[0], sheet.names)
        for flag, names in named
        if names and not any(map(sheet.has, names))
    }


def _assumptions(sheet: Sheet, column: Column) -> Iterator[tuple[str, bool]]:
    """Yield each word that could be a gap or a value, and whether it was taken for a gap."""
    settled = values_for(column.name, [*sheet.reading.na, *sheet.reading.not_na])
    for word in column.marks:
        doubtful = column.numbers is None or word not in MISSING_MARKS
        if doubtful and word.lower() in WORDS_FOR_NOTHING and word not in settled:
            yield word, True
    for word in column.labels if column.numbers is None else ():
        if (word.lower() in WORDS_FOR_NOTHING or word in MISSING_MARKS) and word not in settled:
            yield word, False


def _about_text(column: Column) -> Iterator[str]:
    if column.coded:
        return
    labels = list(column.labels)
    known = column.codes[column.known]
    sample = [labels[code] for code in known[:: len(known) // _SAMPLED_ROWS + 1]]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    if mostly(dates.match):
        odd = next((label for label in labels if not _is_date(label)), None)
        cause = f"holds {odd!r}" if odd else f"not all are in the form of {labels[0]!r},"
        yield f"looks like dates, but {cause} and is read as categories"
    elif mostly(resembles_number) and not _are_bands(labels, len(known)):
        yield (
            f"looks numeric, but holds {column.first_text()!r} and is read as categories; "
            "give --na for a mark of a gap, --numeric for a unit, or --categorical"
        )
    elif len(labels) <= _MAX_LABELS_COMPARED:
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(key(label).removesuffix("."), label)) != label:
                yield f"has both {other!r} and {label!r}, which may be one category"
                return


def _are_bands(labels: list[str], rows: int) -> bool:
    """Such as <=50K and >50K."""
    return rows >= 10 * len(labels) and len(labels) <= 10 and not any(map(is_number, labels))


def _is_date(label: str) -> bool:
    for day_first in (True, False):
        try:
            dates.parse(label, day_first)
        except ValueError:
            continue
        return True
    return False


def _about_numbers(sheet: Sheet, column: Column) -> Iterator[str]:
    if column.kind is not Kind.NUMBER or column.numbers is None:
        return
    values = column.numbers[column.known]
    if _DATE_NAME.search(column.name) and 10_000 < values.min() <= values.max() < 60_000:
        yield (
            f"is read as numbers, though {column.labels[0]} may be a spreadsheet's day number; "
            "if so, format the column as dates"
        )
    for extreme in sorted({values.min(), values.max()}):
        text = f"{extreme:.15g}"
        settled = text in values_for(column.name, sheet.reading.not_na)
        if not settled and _is_sentinel(text, values):
            count = int((values == extreme).sum())
            yield (
                f"has {text} in {count:,} row{'s' * (count > 1)}, unlike its other values; "
                f"if that marks a gap, give --na {shlex.quote(f'{column.name}={text}')}"
            )


def _is_sentinel(text: str, values: Floats) -> bool:
    value = float(text)
    if not (_NINES.fullmatch(text) or value in (0, -1)):
        return False
    rest = values[values != value]
    if not len(rest):
        return value <= -99 or value >= 999
    low, high = rest.min(), rest.max()
    if value == 0:  # a measurement that never comes near zero
        return bool(low >= max(5, np.median(rest) / 4) and len(np.unique(rest)) >= 10)
    if value == -1:
        return bool(low >= 0 and high >= 5 and len(rest) < len(values) - 1)
    distance = max(low - value, value - high)
    return bool((value < 0 <= low) or distance > max(high - low, abs(value) / 8) + 1)
