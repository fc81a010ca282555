"""Tables with several rows for one subject, such as a patient's visits.

Some columns, such as sex, never change within a subject. A gap in such a column has a certain
value wherever another of the subject's rows has one.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdi.arrays import Rows
from pdi.tables.column import Column, Values
from pdi.tables.ids import numbered, read_ids
from pdi.tables.na_values import MISSING
from pdi.tables.naming import Meaning, meaning
from pdi.tables.table import Kind, Table
from pdi.tables.texts import Texts

_MIN_SUBJECTS = 5
_CHANCE = 1e-4
"""A column counts as constant only if independent values would agree so well this rarely."""
_MANY_SUBJECTS = 20
_TRAITS = 2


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
        numbered = all("9" in shape for shape in Texts.of(column.labels).shapes)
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
    return sum(is_constant(other, column.codes) for other in coarser) >= _TRAITS


def subjects_of(table: Table) -> Rows | None:
    """Return the number of each row's subject, or None if no subject seems to have several rows."""
    if groupings := _groupings(table):
        return max(groupings, key=np.max)
    name = repeated_id(table)
    return table.columns[name].codes + 1 if name else None


def constant_columns(table: Table) -> list[str]:
    return [column.name for column, _ in _constants(table)]


def per_person(table: Table, fills: Values) -> Values:
    """Return the fills, with one value for all of a subject's gaps in a constant column: the
    subject's own value, or else the first of its fills. Columns with no fill stay as they are."""
    fills, filled = dict(fills), {index for _, index in fills}
    for column, subjects in _constants(table):
        if column.index not in filled:
            continue
        own, values = np.full(subjects.max() + 1, MISSING), column.values()
        own[subjects[column.known]] = column.codes[column.known]
        gaps = list(zip(column.gaps.tolist(), subjects[column.gaps].tolist(), strict=True))
        first = {
            s: fills[row, column.index] for row, s in gaps[::-1] if (row, column.index) in fills
        }
        for row, subject in gaps:
            if own[subject] != MISSING:
                fills[row, column.index] = values[own[subject]]
            elif subject in first:
                fills[row, column.index] = first[subject]
    return fills


def _constants(table: Table) -> Iterator[tuple[Column, Rows]]:
    """Yield each constant column, with the number of each row's subject."""
    groupings = _groupings(table)
    for column in table.columns.values():
        subjects = next((own for own in groupings if is_constant(column, own)), None)
        if subjects is not None:
            yield column, subjects


def _groupings(table: Table) -> list[Rows]:
    """A subject is an ID or, with a key such as patient and visit, one part of it."""
    if table.ids is None:
        return []
    sheet = table.sheet
    parts = [read_ids(sheet, [sheet.names.index(n)])[0] for n in table.key if len(table.key) > 1]
    coded = map(numbered, (*parts, table.ids))
    return [codes for codes, distinct in coded if len(distinct) < table.rows]


def is_constant(column: Column, subjects: Rows) -> bool:
    subjects = subjects[column.known]
    values = (column.codes if column.numbers is None else column.numbers)[column.known]
    last = np.zeros(subjects.max(initial=0) + 1)
    last[subjects] = values
    if (last[subjects] != values).any() or (np.bincount(subjects) > 1).sum() < _MIN_SUBJECTS:
        return False
    order = np.argsort(subjects, kind="stable")
    again = np.diff(subjects[order]) == 0
    # Each later row of a subject would repeat the value with the chance of that value's share.
    _, levels, counts = np.unique(values[order], return_inverse=True, return_counts=True)
    return bool(np.log(counts[levels[1:][again]] / len(values)).sum() < math.log(_CHANCE))
