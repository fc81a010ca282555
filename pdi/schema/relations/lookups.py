"""Columns whose value follows from another's: a code and its label, a number and its band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.schema.cells import Cells, nearest, spaced
from pdi.schema.draft import Draft, DraftColumn
from pdi.schema.relations.relation import KEYWORD, Relation, quoted
from pdi.schema.roles import Role, informs

_SAMPLE_ROWS = 1000
_ROWS_PER_VALUE = 3
_ROWS_PER_IDENTIFIER = 1.2
_MAX_BANDS = 30
_MIN_REPEATED_VALUES = 2
_SURPRISE = 25
"""Minus the logarithm of the chance that unrelated columns would agree as well."""


@dataclass(frozen=True)
class Lookup(Relation):
    """The pairs of values are not stored. They are those of the table's complete rows."""

    key: str
    value: str

    def __str__(self) -> str:
        return f"{quoted(self.key)} {KEYWORD} {quoted(self.value)}"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.key, self.value

    def broken(self, draft: Draft) -> Mask:
        expected, values = self._expected(draft), draft[self.value].values
        return np.asarray((expected < values) | (expected > values))

    def deduce(self, draft: Draft) -> None:
        self._follow(draft, ~draft[self.key].free)

    def narrow(self, draft: Draft) -> None:
        """Move each filled key to one that gives its row's fixed value: the closest number, or the
        commonest label."""
        key, value = draft[self.key], draft[self.value]
        if not key.free.any():
            return
        keys, values, counts = _pairs(key, value)
        wrong = key.free & value.present & ~value.free & (self._expected(draft) != value.values)
        for wanted in np.intersect1d(value.values[wrong], values).tolist():
            rows, fitting = wrong & (value.values == wanted), values == wanted
            if key.cells.column.categorical:
                key.move(rows, keys[np.argmax(counts * fitting)])
            else:
                key.move(rows, keys[fitting][nearest(keys[fitting], key.values[rows])])

    def settle(self, draft: Draft) -> None:
        """Where both cells are fills, the key decides. Rows with a new key agree on one value."""
        key, value = draft[self.key], draft[self.value]
        self._follow(draft, key.present)
        rows = np.flatnonzero(value.free & key.present)
        _, first, groups = np.unique(key.values[rows], return_index=True, return_inverse=True)
        value.move(rows, value.values[rows[first]][groups])

    def _follow(self, draft: Draft, settled: Mask) -> None:
        key, value = draft[self.key], draft[self.value]
        if (due := value.free & settled).any():
            expected = self._expected(draft)
            due &= ~np.isnan(expected)
            value.fix(due, expected[due])
            key.free[due] = False

    def _expected(self, draft: Draft) -> Floats:
        """Return each row's value by its key, or NaN if the complete rows do not settle it."""
        key = draft[self.key]
        keys, values, _ = _pairs(key, draft[self.value])
        if not len(keys):
            return np.full(len(key.values), np.nan)
        places = nearest(keys, key.values)
        settled = keys[places] == key.values
        if not key.cells.column.categorical and not key.cells.role and _are_bands(values):
            settled = key.present
        return np.where(settled, values[places], np.nan)


def _pairs(key: DraftColumn, value: DraftColumn) -> tuple[Floats, Floats, Rows]:
    """Return the keys of the complete rows in ascending order, with their values and counts."""
    both = key.known & value.known
    keys, first, counts = np.unique(key.values[both], return_index=True, return_counts=True)
    return keys, value.values[both][first], counts


def _are_bands(values: Floats) -> bool:
    """Whether each value, listed by ascending key, holds one run of several keys."""
    runs = np.count_nonzero(np.diff(values)) + 1
    return bool(2 * runs <= len(values) and runs == len(np.unique(values)))


def find_lookups(columns: Sequence[Cells], independent_share: float) -> Iterator[Lookup]:
    usable = [c for c in columns if len(c.column.labels) > 1 and c.role is not Role.FREE_TEXT]
    if len(usable) < 2:
        return
    sizes = np.array([len(cells.column.labels) for cells in usable])
    targets = np.array([cells.role is None for cells in usable])
    common = spaced(np.arange(len(usable[0].known)), _SAMPLE_ROWS)
    pool = np.array([cells.values[common] for cells in usable])
    for key, keys in zip(usable, pool, strict=True):
        ratio = _ROWS_PER_IDENTIFIER if key.role else _ROWS_PER_VALUE
        repeats = len(key.observed) >= ratio * len(key.column.labels)
        ordered = not key.column.categorical and not key.role
        if not repeats and not (ordered and (sizes <= _MAX_BANDS).any() and informs(key.column)):
            continue
        sample = pool
        if repeats and len(key.column.labels) > _SAMPLE_ROWS and len(common) < len(key.known):
            rows = _rows_of_some_keys(key)
            sample, keys = np.array([cells.values[rows] for cells in usable]), key.values[rows]
        order = np.argsort(keys, kind="stable")[: np.count_nonzero(~np.isnan(keys))]
        sample, keys = sample[:, order], keys[order]
        changes = (sample[:, 1:] < sample[:, :-1]) | (sample[:, 1:] > sample[:, :-1])
        possible = targets & ~changes[:, np.diff(keys) == 0].any(axis=1)
        if not repeats:
            possible &= (sizes <= _MAX_BANDS) & (changes.sum(axis=1) < sizes)
        for at in np.flatnonzero(possible).tolist():
            share = 1.0 if key.role else independent_share
            if usable[at] is not key and share * _surprise(key, usable[at], ratio) > _SURPRISE:
                yield Lookup(key.name, usable[at].name)


def _rows_of_some_keys(key: Cells) -> Rows:
    """Among many keys, random rows would seldom share one."""
    taken = _SAMPLE_ROWS * len(key.column.labels) // len(key.observed) + 1
    return spaced(np.flatnonzero(key.known & (key.column.codes < taken)), 2 * _SAMPLE_ROWS)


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
    if np.count_nonzero(counts > 1) < _MIN_REPEATED_VALUES:
        return 0.0
    ordered = not key.column.categorical and not key.role
    if ordered and _are_bands(table.astype(np.float64)):
        return float(counts @ costs - costs[counts > 0].sum())
    # A quantity's values may recur with one label by coincidence, unless it is the label's code.
    if len(keys) < ratio * len(table) or (ordered and len(table) > np.count_nonzero(counts)):
        return 0.0
    return float(counts @ costs - costs[table].sum())
