"""Making sure that each person has one row, so that a guarantee for rows is one for people."""

import itertools
import shlex
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.crypto.primitives import prg
from pdi.errors import InputError
from pdi.tables.ids import BETWEEN, numbered
from pdi.tables.naming import Meaning, meaning
from pdi.tables.persons import repeated_id
from pdi.tables.table import Table

_MANY = 20
"""A part of a key with fewer values is more likely a site or a visit than a person."""


def require_named(table: Table) -> None:
    """Stop if a person may have several rows and no --id says so. Call this on Alice's whole table,
    before any column is withheld."""
    if len(np.unique(persons(table))) < table.rows:
        return
    denied = {*table.sheet.reading.categorical, *table.sheet.reading.numeric}
    while (name := repeated_id(table)) in denied:
        table = replace(table, columns={n: c for n, c in table.columns.items() if n != name})
    if name:
        quoted = shlex.quote(name)
        raise InputError(
            f"column {name!r} of {table.sheet.source} looks like an ID that stands on several "
            "rows, and epsilon must protect people, not rows. If it identifies a person, give "
            f"--id {quoted}; if not, give --categorical {quoted} or --numeric {quoted}"
        )


def persons(table: Table) -> Rows:
    """Return a number for each row's person.

    A key of several columns may be a patient and a visit, or a site and its own number for a
    patient. Taking too many rows for one person's is safe, so the person is a part of the key: the
    first that is named like a person, or else the first that has many values.
    """
    if table.ids is None:
        return np.arange(table.rows)
    parts = itertools.zip_longest(*(own.split(BETWEEN) for own in table.ids), fillvalue="")
    coded = [numbered(list(part))[0] for part in parts]
    ranks = [
        (meaning(name) in (Meaning.PERSON_ID, Meaning.PERSON), min(codes.max() + 1, _MANY))
        for name, codes in zip(table.key, coded, strict=False)
    ]
    return coded[ranks.index(max(ranks))]


def one_row_each(table: Table) -> Rows:
    """Return a random row of each person. Which it is depends on nobody else's rows. A row with a
    blank ID could be anybody's, so it is left out."""
    order = np.argsort(prg.random_words(table.rows, 1)[:, 0])
    order = order[~table.unkeyed[order]]
    return np.sort(order[np.unique(persons(table)[order], return_index=True)[1]])
