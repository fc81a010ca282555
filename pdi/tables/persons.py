"""Tables with several rows for one subject, such as a patient's visits.

Some columns, such as sex, never change within a subject. A gap in such a column has a certain
value wherever another of the subject's rows has one.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.tables.column import Column
from pdi.tables.ids import BETWEEN, numbered, read_ids
from pdi.tables.naming import Meaning, meaning, vocabulary, words
from pdi.tables.table import Kind, Table

_MIN_SUBJECTS = 5
_CHANCE = 1e-4
"""A column counts as constant only if independent values would agree so well this rarely."""
_MANY_SUBJECTS = 20
_TRAITS = 2
_PLACES = vocabulary(
    "site centre center hospital clinic practice school country study household hh family"
)
"""People may be numbered within these."""
_OCCASIONS = vocabulary(
    "visit wave round time timepoint date datetime day week month year period encounter admission"
)
_PERSONAL = (Meaning.PERSONAL, Meaning.BIRTH, Meaning.CONTACT)


def repeated_id(table: Table) -> str | None:
    """Return the name of a column that looks like a person's ID, and has some ID on several rows.

    Either the name says so, or the column has many values and some traits, such as sex and year of
    birth, never change within the rows of one value.
    """
    repeating = [c for c in table.columns.values() if 1 < len(c.labels) < c.known.sum()]
    for looks_like_id in (_is_named_as_id, lambda column: _has_traits(column, repeating)):
        if found := next(filter(looks_like_id, repeating), None):
            return found.name
    return None


def _is_named_as_id(column: Column) -> bool:
    named, values = meaning(column.name), len(column.labels)
    if named is Meaning.PERSON:  # `subject` may also be one of a few school subjects
        numbered = all("9" in shape for shape in column.texts.shapes)
        return values >= (_MIN_SUBJECTS if numbered else _MANY_SUBJECTS)
    if named is Meaning.CONTACT:  # a few people share an address, but most have their own
        return values >= _MANY_SUBJECTS and 3 * values <= 2 * column.known.sum()
    return named is Meaning.PERSON_ID or (named is Meaning.KEY and values >= _MANY_SUBJECTS)


def _has_traits(column: Column, others: list[Column]) -> bool:
    if len(column.labels) < _MANY_SUBJECTS or not column.known.all():
        return False
    measured = column.numbers is not None and (column.numbers % 1).any()
    if measured or column.kind not in (Kind.TEXT, Kind.NUMBER):
        return False
    if meaning(column.name) in (Meaning.CATEGORY, Meaning.PERSONAL):
        return False
    coarser = (other for other in others if len(other.labels) < len(column.labels))
    traits = (other for other in coarser if is_constant(other, column.codes))
    return sum(not _is_part(trait, column) for trait in traits) >= _TRAITS


def _is_part(part: Column, whole: Column) -> bool:
    """Whether it only repeats the first or last digits, as an hour and a minute do for 1459."""
    if part.numbers is None or whole.numbers is None:
        return False
    ends = np.divmod(whole.numbers[part.known], 10.0 ** np.arange(1, 5)[:, None])
    return bool((np.concatenate(ends) == part.numbers[part.known]).all(axis=1).any())


def person_in(key: Sequence[str]) -> list[str]:
    """Return the columns of a key that say who the person is, and not which of their rows it is.
    Only names decide, as no person can change those. If they do not tell, the list is empty."""
    named = [name for name in key if _names_a_person(name)]
    lasting = [n for n in key if meaning(n) in _PERSONAL or _OCCASIONS.isdisjoint(words(n))]
    places = [name for name in lasting if name not in named and _PLACES.intersection(words(name))]
    unclear = [name for name in lasting if name not in places and meaning(name) not in _PERSONAL]
    if len(key) == 1:
        return list(key)
    if len(named) == 1:
        return [name for name in key if name in named + places]
    return lasting if not named and len(unclear) <= 1 else []


def _names_a_person(name: str) -> bool:
    """`study_subject_id` does, and `household_id` does not."""
    unplaced = " ".join(word for word in words(name) if word not in _PLACES)
    return meaning(unplaced) in (Meaning.PERSON_ID, Meaning.PERSON) or words(name) == ["id"]


def by_parts(table: Table, names: Sequence[str]) -> Rows:
    """Number the rows by these parts of their key."""
    assert table.ids is not None
    if all(chosen := [name in names for name in table.key]):
        return numbered(table.ids)[0]
    parts = (itertools.compress(own.split(BETWEEN), chosen) for own in table.ids)
    return numbered(list(map(BETWEEN.join, parts)))[0]


def subjects_of(table: Table) -> Rows | None:
    """Return the number of each row's subject, or None if no subject seems to have several rows."""
    if keys := _keys(table):
        named = by_parts(table, person_in(table.key) or table.key)
        repeats = named.max() + 1 < table.rows
        return named if repeats else max(keys, key=lambda key: len(key.labels)).codes
    name = repeated_id(table)
    return table.columns[name].codes + 1 if name else None


def constant_columns(table: Table) -> dict[str, Column]:
    """Return each constant column's name, with the key or the part of it that is the subject."""
    keys, columns = _keys(table)[::-1], table.columns.values()
    return {own.name: key for key in keys for own in columns if is_constant(own, key.codes)}


def _keys(table: Table) -> list[Column]:
    """A subject is an ID or, with a key such as patient and visit, one part of it."""
    if table.ids is None:
        return []
    sheet, parts = table.sheet, table.key if len(table.key) > 1 else ()
    ids = {name: read_ids(sheet, [sheet.names.index(name)])[0] for name in parts}
    ids[", ".join(table.key)] = table.ids
    keys = (Column(name, -1, *numbered(own), None) for name, own in ids.items())
    return [key for key in keys if len(key.labels) < table.rows]


def is_constant(column: Column, subjects: Rows) -> bool:
    subjects = subjects[column.known]
    values = (column.codes if column.numbers is None else column.numbers)[column.known]
    last, levels = np.full(subjects.max(initial=0) + 1, -1), np.unique_inverse(values)[1]
    last[subjects] = levels
    if (last[subjects] != levels).any() or (np.bincount(subjects) > 1).sum() < _MIN_SUBJECTS:
        return False
    # Each later row of a subject would repeat the value with the chance of that value's share.
    chances = np.log(np.bincount(levels) / len(levels))
    return bool(chances[levels].sum() - chances[last[last >= 0]].sum() < math.log(_CHANCE))
