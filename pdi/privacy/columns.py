"""What is public about a column, and its labels in a spelling that no row can influence."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Rows
from pdi.config.policy import ColumnFacts
from pdi.errors import InputError
from pdi.models.groups import by_subject
from pdi.models.values import EXACT
from pdi.tables.codes import TRUTH_WORDS
from pdi.tables.column import key
from pdi.tables.dates import ISO_STYLES, DateStyle
from pdi.tables.numbers import NumberStyle
from pdi.tables.table import LARGEST_NUMBER, MISSING, Column, Kind
from pdi.tables.texts import Texts

_DECIMAL = re.compile(r"-?\d+(\.\d+)?")


def type_of(column: Column) -> str:
    """Return all that is public about a column besides its name."""
    if column.kind is None:
        return "empty"
    if column.kind is Kind.TEXT:
        return "text"
    return f"{column.kind} code" if column.categorical else str(column.kind)


def plain_style(column: Column) -> NumberStyle | DateStyle:
    return ISO_STYLES.get(column.kind or Kind.NUMBER, NumberStyle())


def plain_labels(column: Column) -> list[str]:
    """Return a category's labels, each in a spelling that no other row can influence. A column
    writes its numbers, dates and truth values as some row does, so those get a fixed notation."""
    if column.numbers is None:
        return [own.casefold() if own.casefold() in TRUTH_WORDS else own for own in column.labels]
    if column.kind in ISO_STYLES:
        return [ISO_STYLES[column.kind].spell(value) for value in column.exact_values()]
    return [_plain(value) for value in column.exact_values()]


def of_labels(kind: Kind, labels: Sequence[str], codes: Rows | None = None) -> Column:
    """Return a category with these plain labels. Without `codes`, each has one row."""
    codes = np.arange(len(labels)) if codes is None else codes
    style = ISO_STYLES.get(kind, NumberStyle())
    numbers = None if kind is Kind.TEXT else style.floats(Texts.of(labels))[codes]
    return Column("", -1, codes, labels, numbers, style, coded=True)


def are_plain(kind: Kind, labels: Sequence[str]) -> bool:
    """Whether a peer's labels are values of this kind, and none would take long to write out."""
    try:
        values = of_labels(kind, labels).exact_values() if labels and kind is not Kind.TEXT else []
        return all(abs(value) <= LARGEST_NUMBER for value in values)
    except (ArithmeticError, InputError, ValueError):
        return False


def label_values(column: Column, kind: Kind, labels: Sequence[str]) -> Array:
    """Return the fill for each plain label, in the column's own spelling if it has the label."""
    theirs = of_labels(kind, labels).values()
    values = [own if isinstance(own, str) else column.value(own, kind) for own in theirs]
    spelt = np.array([*values, None], object)
    spelt[label_places(column, labels)] = np.array(column.values(), object)
    return spelt[:-1]


def _plain(value: Decimal) -> str:
    return f"{value.normalize(EXACT):f}" if value else "0"


def normalised(column: Column, facts: ColumnFacts) -> ColumnFacts:
    """Return the facts with their labels as `plain_labels` would write them."""
    if column.kind is not Kind.NUMBER:
        return facts
    if odd := [label for label in facts.labels if not _DECIMAL.fullmatch(label)]:
        raise InputError(f"column {column.name!r} holds numbers, but the policy lists {odd[0]!r}")
    return replace(facts, labels=tuple(dict.fromkeys(_plain(Decimal(n)) for n in facts.labels)))


def label_places(column: Column, labels: Sequence[str]) -> Rows:
    """Return the place of each of the column's labels among these plain ones, or MISSING."""
    place_of = {key(label): place for place, label in reversed(list(enumerate(labels)))}
    return np.array([place_of.get(key(own), MISSING) for own in plain_labels(column)], np.int64)


def places(column: Column, labels: Sequence[str]) -> Rows:
    """Return each row's place among the labels; MISSING for a gap or for another label."""
    return np.asarray(np.append(label_places(column, labels), MISSING)[column.codes])


def counted(column: Column) -> Counter[str]:
    """Count the rows of each plain label."""
    counts = Counter[str]()
    by_label = np.bincount(column.codes[column.known], minlength=len(column.labels))
    for label, count in zip(plain_labels(column), by_label.tolist(), strict=True):
        counts[label] += count
    return +counts


def shared_labels(column: Column, subjects: Rows, least: int, most: int) -> list[str]:
    """Return up to `most` plain labels that at least `least` subjects have, the commonest first."""
    counts = counted(by_subject(column, subjects, 0))
    return [label for label, count in counts.most_common(most) if count >= least]
