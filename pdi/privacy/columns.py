"""What is public about a column, and its labels in a spelling that no row can influence."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.config.policy import ColumnFacts
from pdi.errors import InputError
from pdi.models.values import EXACT
from pdi.tables.codes import TRUTH_WORDS
from pdi.tables.column import key
from pdi.tables.dates import ISO_STYLES, DateStyle
from pdi.tables.numbers import NumberStyle
from pdi.tables.table import MISSING, Column, Kind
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


def numbers_of(like: Column, labels: Sequence[str]) -> Floats:
    """Return the values of labels that are written as `plain_labels` does."""
    return plain_style(like).floats(Texts.of(labels))


def _plain(value: Decimal) -> str:
    return f"{value.normalize(EXACT):f}" if value else "0"


def normalised(column: Column, facts: ColumnFacts) -> ColumnFacts:
    """Return the facts with their labels as `plain_labels` would write them."""
    if column.kind is not Kind.NUMBER:
        return facts
    if odd := [label for label in facts.labels if not _DECIMAL.fullmatch(label)]:
        raise InputError(f"column {column.name!r} holds numbers, but the policy lists {odd[0]!r}")
    return replace(facts, labels=tuple(dict.fromkeys(_plain(Decimal(n)) for n in facts.labels)))


def places(column: Column, labels: Sequence[str]) -> Rows:
    """Return each row's place among the labels; MISSING for a gap or for another label."""
    place_of = {key(label): place for place, label in reversed(list(enumerate(labels)))}
    by_code = [place_of.get(key(label), MISSING) for label in plain_labels(column)]
    return np.asarray(np.array([*by_code, MISSING], np.int64)[column.codes])
