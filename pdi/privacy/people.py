"""Making sure that each person has one row, so that a guarantee for rows is one for people."""

import itertools
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.crypto.primitives import prg
from pdi.errors import InputError
from pdi.tables.ids import BETWEEN, numbered
from pdi.tables.naming import Meaning, meaning, vocabulary, words
from pdi.tables.persons import repeated_id
from pdi.tables.table import Table

_PLACES = vocabulary(
    "site centre center hospital clinic practice school country study household hh family"
)
"""People may be numbered within these."""
_OCCASIONS = vocabulary(
    "visit wave round time timepoint date datetime day week month year period encounter admission"
)
_TRAITS = (Meaning.PERSONAL, Meaning.BIRTH, Meaning.CONTACT)


def require_named(table: Table) -> None:
    """Stop if a person may have several rows and no --id says so. Call this on Alice's whole table,
    before any column is withheld."""
    firsts = np.unique(persons(table), return_index=True)[1]
    denied = {*table.sheet.reading.categorical, *table.sheet.reading.numeric}
    left = replace(table, columns={name: own.only(firsts) for name, own in table.columns.items()})
    while (name := repeated_id(left)) in denied:
        left = replace(left, columns={n: c for n, c in left.columns.items() if n != name})
    if name:
        quoted = shlex.quote(name)
        raise InputError(
            f"column {name!r} of {table.sheet.source} looks like an ID that stands on several "
            "rows, and epsilon must protect people, not rows. If it identifies a person, give "
            f"--id {quoted}; if not, give --categorical {quoted} or --numeric {quoted}"
        )


def identifying(key: Sequence[str]) -> list[str]:
    """Return the columns of a key that say who the person is, and not which of their rows it is.

    Only names decide, as no person can change those. Neither mistake would be safe: a person who is
    taken for several counts as often, and of several who are taken for one, each displaces others.
    """
    named = [name for name in key if _names_a_person(name)]
    lasting = [n for n in key if meaning(n) in _TRAITS or _OCCASIONS.isdisjoint(words(n))]
    places = [name for name in lasting if name not in named and _PLACES.intersection(words(name))]
    unclear = [name for name in lasting if name not in places and meaning(name) not in _TRAITS]
    if len(key) == 1:
        return list(key)
    if len(named) == 1:
        return [name for name in key if name in named + places]
    if lasting and not named and len(unclear) <= 1:
        return lasting
    raise InputError(
        f"epsilon must protect people, but the names of the key {' and '.join(map(repr, key))} do "
        "not say which part is the person; call that column patient_id or person_id, say, or give "
        "--id one column that identifies a person"
    )


def _names_a_person(name: str) -> bool:
    """`study_subject_id` does, and `household_id` does not."""
    unplaced = " ".join(word for word in words(name) if word not in _PLACES)
    return meaning(unplaced) in (Meaning.PERSON_ID, Meaning.PERSON) or words(name) == ["id"]


def persons(table: Table) -> Rows:
    """Return a number for each row's person."""
    if table.ids is None:
        return np.arange(table.rows)
    chosen = [name in identifying(table.key) for name in table.key]
    if all(chosen):
        return numbered(table.ids)[0]
    parts = (itertools.compress(own.split(BETWEEN), chosen) for own in table.ids)
    return numbered(list(map(BETWEEN.join, parts)))[0]


def one_row_each(table: Table) -> Rows:
    """Return a random row of each person. Which it is depends on nobody else's rows. A row with a
    blank ID could be anybody's, so it is left out."""
    order = np.argsort(prg.random_words(table.rows, 1)[:, 0])
    order = order[~table.unkeyed[order]]
    return np.sort(order[np.unique(persons(table)[order], return_index=True)[1]])
