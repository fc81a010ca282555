"""Columns whose value follows from another's: a code and its label, a number and its band."""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.schema.cells import Cells, nearest, spaced
from pdi.schema.draft import DraftColumn
from pdi.schema.relations.relation import KEYWORD, Part, Relation, quoted
from pdi.schema.roles import Role, informs

_SAMPLE_ROWS = 1000
_ROWS_PER_VALUE = 3
_ROWS_PER_IDENTIFIER = 1.2
_MAX_BANDS = 30
_SURPRISE = 25
"""Minus the logarithm of the chance that unrelated columns would agree as well."""


class Lookup(Relation):
    """The first column, the key, determines each of the others. Their values for each key are not
    stored: they are those of the table's complete rows."""

    def __str__(self) -> str:
        key, *others = map(quoted, self.columns)
        return f"{key} {KEYWORD} {', '.join(others)}"

    def broken(self, part: Part) -> Mask:
        errors = [_given(part[0], own, part[0].values) - own.values for own in part[1:]]
        return np.asarray((np.abs(errors) > 0).any(axis=0))

    def narrow(self, part: Part) -> Iterator[str]:
        key, *others = part
        for other in others:
            if len(rows := np.flatnonzero(other.free & ~key.free)):
                values = _given(key, other, key.values[rows])
                other.fix(rows[due := ~np.isnan(values)], values[due])
                yield from [other.name] * bool(due.any())
        if key.free.any():
            self._move_keys(key, others)

    def adjust(self, part: Part, at: int) -> None:
        """Rows with a key that no complete row has agree on their first fill."""
        key, other = part[0], part[at]
        if other is not key:
            rows = np.flatnonzero(other.filled & key.present & ~key.free)
            rows = rows[np.isnan(_given(key, other, key.values[rows]))]
            _, first, groups = np.unique(key.values[rows], return_index=True, return_inverse=True)
            other.values[rows] = other.values[rows[first]][groups]

    @staticmethod
    def _move_keys(key: DraftColumn, others: list[DraftColumn]) -> None:
        """Move a free key that does not give its row's fixed cells to one that gives the most of
        them: the closest number, or the commonest label."""
        rows, keys = np.flatnonzero(key.free), key.cells.distinct
        fixed = np.array([np.where(own.free[rows], np.nan, own.values[rows]) for own in others])
        wrong = (fixed != [_given(key, own, key.values[rows]) for own in others]) & ~np.isnan(fixed)
        rows, fixed = rows[wrong.any(axis=0)], np.nan_to_num(fixed, nan=np.inf).T[wrong.any(axis=0)]
        table = np.transpose([_given(key, own, keys) for own in others])
        for wanted in np.unique(fixed, axis=0):
            own, matches = rows[(fixed == wanted).all(axis=1)], (table == wanted).sum(axis=1)
            fitting = matches == matches.max()
            if matches.any() and key.cells.column.categorical:
                key.values[own] = keys[np.argmax(key.cells.counts * fitting)]
            elif matches.any():
                key.values[own] = keys[fitting][nearest(keys[fitting], key.values[own])]


def _given(key: DraftColumn, other: DraftColumn, wanted: Floats) -> Floats:
    """Return the other column's value for some keys, or NaN if no complete row settles it."""
    if not (both := key.known & other.known).any():
        return np.full(len(wanted), np.nan)
    keys, first = np.unique(key.values[both], return_index=True)
    values, places = other.values[both][first], nearest(keys, wanted)
    banded = not key.cells.column.categorical and not key.cells.role and _are_bands(values)
    return np.where(~np.isnan(wanted) if banded else keys[places] == wanted, values[places], np.nan)


def _are_bands(values: Floats) -> bool:
    """Whether each value, listed by ascending key, holds one run of several keys."""
    runs = np.count_nonzero(np.diff(values)) + 1
    return bool(2 * runs <= len(values) and runs == len(np.unique(values)))


def find_lookups(columns: Sequence[Cells], independent_share: float) -> Iterator[Lookup]:
    usable = [c for c in columns if len(c.column.labels) > 1 and c.role is not Role.FREE_TEXT]
    sizes = np.array([len(cells.column.labels) for cells in usable])
    targets = np.array([cells.role is None for cells in usable])
    pool = np.array([spaced(cells.values, _SAMPLE_ROWS) for cells in usable])
    for key, keys in zip(usable, pool, strict=True):
        ratio = _ROWS_PER_IDENTIFIER if key.role else _ROWS_PER_VALUE
        repeats = len(key.observed) >= ratio * len(key.column.labels)
        ordered = not key.column.categorical and not key.role
        if not repeats and not (ordered and (sizes <= _MAX_BANDS).any() and informs(key.column)):
            continue
        order = np.argsort(keys, kind="stable")[: np.count_nonzero(~np.isnan(keys))]
        sample, keys = pool[:, order], keys[order]
        changes = (sample[:, 1:] < sample[:, :-1]) | (sample[:, 1:] > sample[:, :-1])
        possible = targets & ~changes[:, np.diff(keys) == 0].any(axis=1)
        if not repeats:
            possible &= (sizes <= _MAX_BANDS) & (changes.sum(axis=1) < sizes)
        for at in np.flatnonzero(possible).tolist():
            share = 1.0 if key.role else independent_share
            if usable[at] is not key and share * _surprise(key, usable[at], ratio) > _SURPRISE:
                yield Lookup((key.name, usable[at].name))


def _surprise(key: Cells, value: Cells, ratio: float) -> float:
    """Each row after the first of its key, or of its band, agrees only with its value's chance."""
    both = key.known & value.known
    keys, values = key.levels[both], value.levels[both]
    table = np.full(len(key.distinct), -1)
    table[keys] = values
    if not len(keys) or (table[keys] != values).any():
        return 0.0
    table, counts = table[table >= 0], np.bincount(values)
    costs = -np.log(np.maximum(counts, 1) / len(values))
    ordered = not key.column.categorical and not key.role
    if ordered and _are_bands(table.astype(np.float64)):
        return float(counts @ costs - costs[counts > 0].sum())
    # A quantity's values may recur with one label by coincidence, unless it is the label's code.
    if len(keys) < ratio * len(table) or (ordered and len(table) > np.count_nonzero(counts)):
        return 0.0
    return float(counts @ costs - costs[table].sum())
