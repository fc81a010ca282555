"""Making sure that each person has one row, so that a guarantee for rows is one for people."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.crypto.primitives import prg
from pdi.errors import InputError
from pdi.tables.persons import by_parts, person_in, repeated_id
from pdi.tables.table import Table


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
    """Neither mistake would be safe: a person who is taken for several counts as often, and of
    several who are taken for one, each displaces others."""
    if names := person_in(key):
        return names
    raise InputError(
        f"epsilon must protect people, but the names of the key {' and '.join(map(repr, key))} do "
        "not say which part is the person; call that column patient_id or person_id, say, or give "
        "--id one column that identifies a person"
    )


def persons(table: Table) -> Rows:
    """Return a number for each row's person."""
    return np.arange(table.rows) if table.ids is None else by_parts(table, identifying(table.key))


def one_row_each(table: Table) -> Rows:
    """Return a random row of each person. Which it is depends on nobody else's rows. A row with a
    blank ID could be anybody's, so it is left out."""
    order = np.argsort(prg.random_words(table.rows, 1)[:, 0])
    order = order[~table.unkeyed[order]]
    return np.sort(order[np.unique(persons(table)[order], return_index=True)[1]])
