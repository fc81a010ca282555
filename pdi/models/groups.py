"""Improving estimates from the other rows of a group, such as a patient's visits or a region.

Any column whose values repeat divides the rows into groups, and so does each part of the key. A
group's other rows give further estimates of a row: their mean, their values interpolated along some
other column such as the time, their straight line along it, and the row's own estimate plus each of
those three made of their residuals. The known cells decide which groups count, which column orders
them, and how the estimates are weighed. A known row never counts towards its own estimate.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models import stacking
from pdi.models.features import numbers_in, places_among, recoded
from pdi.tables.ids import BETWEEN, numbered
from pdi.tables.infer import infer
from pdi.tables.persons import by_parts, person_in
from pdi.tables.table import MISSING, Column, Table

_MIN_GROUPS = 8
"""Trees and indicators already tell fewer groups apart."""
_MIN_SCORE = 2.5
"""By how many standard errors the residuals must be more alike within groups than between."""
_MAX_GROUPINGS = 3
_MAX_AXES = 32
_ROWS_FOR_AXIS = 5000
"""In a larger table, some whole groups of about so many rows decide which column orders them."""
_FLAT_ROWS = 0.1
"""A group's slope is drawn towards zero, as if by so many further rows."""
_MIN_SERVED = 0.3
"""So many of the gaps must have a known row in their group. Otherwise the known rows' residuals
would be far smaller than the gaps', and a partner would seem to have nothing to add."""
_MIN_GAIN = 0.02
"""The share of the squared error that a grouping must remove."""


@dataclass(frozen=True)
class Labelled:
    """A column, or a part of the key, as it was when the model was fitted."""

    column: Column
    in_key: bool = False

    def at(self, table: Table) -> Rows:
        if self.in_key:
            return places_among(_key_part(table, self.column.name), self.column.labels)
        return recoded(table.column(self.column.name), self.column)


def repeating(table: Table, target: str) -> list[Labelled]:
    """Return the columns and the parts of the key whose labels are many, and repeat."""
    found = [Labelled(own) for own in table.columns.values() if own.name != target]
    for name in table.key:
        found.append(Labelled(Column(name, -1, *numbered(_key_part(table, name)), None), True))
    return [
        own
        for own in found
        if _MIN_GROUPS <= len(own.column.labels) <= 0.75 * own.column.known.sum()
    ]


def _key_part(table: Table, name: str) -> list[str]:
    assert table.ids is not None
    if len(table.key) == 1:
        return table.ids
    place = table.key.index(name)
    return [own.split(BETWEEN)[place] for own in table.ids]


def times_of(table: Table, name: str | None) -> Floats:
    """Return the numbers by which a column or a part of the key orders the rows."""
    if name is None:
        return np.full(table.rows, np.nan)
    if name not in table.key:
        return numbers_in(table.column(name))
    numbers = infer(table.sheet, [table.sheet.names.index(name)])[0][name].numbers
    return np.full(table.rows, np.nan) if numbers is None else numbers


class _Donors:
    """The known rows that have a group. `values` is (rows, truth and residual of each output)."""

    def __init__(self, codes: Rows, times: Floats, values: Floats, groups: int) -> None:
        # The last group stays empty, and stands for any label that the model has not seen.
        self._sums = np.column_stack([np.bincount(codes, own, groups + 1) for own in values.T])
        self._counts = np.bincount(codes, minlength=groups + 1)
        timed = np.flatnonzero(~np.isnan(times))
        # Complex numbers sort by their real parts, and then by their imaginary parts.
        self._order = timed[np.argsort(keys := codes[timed] + 1j * times[timed], kind="stable")]
        self._keys, self._values = np.sort(keys), values

    def means(self, codes: Rows, own: Rows) -> tuple[Floats, Floats]:
        """Return each row's count and sums of the others. `own` is its place among the donors."""
        itself = (own != MISSING)[:, None]
        return self._counts[codes, None] - itself, self._sums[codes] - itself * self._values[own]

    def trends(self, codes: Rows, times: Floats, own: Rows) -> Floats:
        """Return how far the straight line through the group's other rows lies from their mean."""
        timed, order = ~np.isnan(times), self._order
        if not len(order):
            return np.zeros((len(codes), self._values.shape[1]))
        groups, origin = self._keys.real.astype(np.int64), self._keys.imag.mean()

        def terms(times: Floats, values: Floats) -> Floats:
            return np.column_stack(
                (np.ones(len(times)), times, times**2, values, times[:, None] * values)
            )

        every, times = (
            terms(self._keys.imag - origin, self._values[order]),
            np.nan_to_num(times - origin),
        )
        sums = np.column_stack([np.bincount(groups, own, len(self._counts)) for own in every.T])
        spread = (sums[:, 2] - sums[:, 1] ** 2 / sums[:, 0].clip(1)).sum() / len(order)
        sums = sums[codes] - (timed & (own != MISSING))[:, None] * terms(times, self._values[own])
        (values, products), mean = np.hsplit(sums[:, 3:], 2), sums[:, 1] / sums[:, 0].clip(1)
        squares = sums[:, 2] - mean * sums[:, 1] + _FLAT_ROWS * abs(spread) + 1e-100
        return np.asarray(
            (products - mean[:, None] * values) * (timed * (times - mean) / squares)[:, None]
        )

    def interpolated(self, codes: Rows, times: Floats, own: Rows, otherwise: Floats) -> Floats:
        """Return the line between each row's neighbours in time, or the only neighbour's values."""
        if not len(self._keys):
            return otherwise
        after = np.searchsorted(self._keys, codes + 1j * np.nan_to_num(times))
        last = len(self._keys) - 1
        sides = np.stack((after - 1, after + (self._order[after.clip(max=last)] == own)))
        keys = self._keys[places := sides.clip(0, last)]
        valid = (sides == places) & (keys.real == codes) & ~np.isnan(times)
        weights = np.where(valid, 1 / (np.abs(keys.imag - times) + 1e-100), 0)[..., None]
        total = weights.sum(axis=0)
        line = (weights / np.maximum(total, 1e-300) * self._values[self._order[places]]).sum(axis=0)
        return np.where(total > 0, line, otherwise)


class Grouping:
    """What one division into groups adds to the estimates of one column."""

    def __init__(
        self,
        by: Labelled,
        axis: str | None,
        table: Table,
        truth: Floats,
        estimates: Floats,
        rows: Rows,
    ) -> None:
        """`rows` have a value and a group, and `axis` names the column that orders them."""
        self._by, self._axis, codes = by, axis, by.column.codes
        values, times = np.hstack((truth, truth - estimates))[rows], times_of(table, axis)
        self._donors = _Donors(codes[rows], times[rows], values, len(by.column.labels))
        self._priors = np.repeat(
            [variances(codes[rows], part)[1] for part in np.hsplit(values, 2)], truth.shape[1]
        )
        own = np.full(table.rows, MISSING)
        own[rows] = np.arange(len(rows))
        members = self._members(codes, times, own, estimates)
        self._weights = [
            stacking.fitted(some[:, rows], truth[rows]) for some in (members, members[:3])
        ]
        """For a row with a time, and for one without, which has only the group's means."""
        self.estimates = self._weighed(members, times)

    def at(self, table: Table, estimates: Floats) -> Floats:
        """Return the improved estimates of other rows."""
        codes, times = self._by.at(table), times_of(table, self._axis)
        return self._weighed(
            self._members(codes, times, np.full(table.rows, MISSING), estimates), times
        )

    def _weighed(self, members: Floats, times: Floats) -> Floats:
        """A row of which its group says nothing keeps its estimate."""
        timed, untimed = (np.tensordot(own, members[: len(own)], 1) for own in self._weights)
        found = np.where(np.isnan(times)[:, None], untimed, timed)
        return np.where((members == members[0]).all(axis=0), members[0], found)

    def _members(self, codes: Rows, times: Floats, own: Rows, estimates: Floats) -> Floats:
        counts, sums = self._donors.means(codes, own)
        means = sums / (counts + self._priors)
        lines = self._donors.interpolated(codes, times, own, means)
        members = [estimates]
        for found in (means, lines, means + self._donors.trends(codes, times, own)):
            values, residuals = np.hsplit(found, 2)
            members += [values, estimates + residuals]
        return np.where(counts > 0, members, estimates)


def improved(
    table: Table, column: Column, truth: Floats, estimates: Floats
) -> tuple[list[Grouping], Floats]:
    """Return the groupings that help with a column, each built on the last, and their estimates.

    The truth and the estimates are (rows, outputs), less the mean of the known rows.
    """
    left = [
        (own, rows)
        for own in repeating(table, column.name)
        if len(rows := np.flatnonzero(column.known & own.column.known)) >= _MIN_GROUPS
        and _serves(own.column, rows, column.gaps)
    ]
    groupings = []
    for _ in range(min(_MAX_GROUPINGS, len(left))):
        residuals = truth - estimates
        scores = [_score(own, rows, residuals) for own, rows in left]
        if max(scores) < _MIN_SCORE:
            break
        by, rows = left.pop(int(np.argmax(scores)))
        axis = best_axis(table, by.column, column.name, truth[rows], rows)
        found = Grouping(by, axis, table, truth, estimates, rows)
        if _is_better((truth - found.estimates)[rows], residuals[rows]):
            estimates = found.estimates
            groupings.append(found)
    return groupings, estimates


def _score(by: Labelled, rows: Rows, residuals: Floats) -> float:
    """Return the size of the z-score of the residuals' correlation within groups, allowing for
    unequal variances. It is zero if the correlation is positive but too weak to help. A negative
    one counts, since it shows that the estimates already use the groups."""
    if by.in_key:
        return np.inf
    codes, own = by.column.codes[rows], (residuals[rows] - residuals[rows].mean(axis=0)).T
    sums, squares, fourths = (
        np.array([np.bincount(codes, output) for output in powers])
        for powers in (own, own * own, np.square(own * own))
    )
    products = np.sum(sums**2 - squares)
    if 0 <= products < _MIN_GAIN * np.sum(squares * (np.bincount(codes) - 1)):
        return 0
    return float(abs(products) / np.sqrt(2 * np.sum(squares**2 - fourths).clip(1e-100)))


def _is_better(after: Floats, before: Floats) -> bool:
    """Whether residuals have shrunk by enough, and by more than twice the standard error."""
    gains = np.linalg.norm(before, axis=1) - np.linalg.norm(after, axis=1)
    enough = np.square(after).sum() < (1 - _MIN_GAIN) * np.square(before).sum()
    return bool(enough and gains.mean() > 2 * gains.std() / np.sqrt(len(gains)))


def _serves(by: Column, rows: Rows, gaps: Rows) -> bool:
    return bool(np.isin(by.codes[gaps], by.codes[rows]).sum() >= _MIN_SERVED * len(gaps))


def subjects(table: Table) -> Rows:
    """Number each row's subject. That is the person in its key or, if the key's names do not say
    which part that is, the part with the most values."""
    if names := person_in(table.key):
        return by_parts(table, names)
    parts = (by_parts(table, [name]) for name in table.key)
    return max(parts, key=np.max, default=np.arange(table.rows))


def by_subject(column: Column, subjects: Rows, least: int) -> Column:
    """Return the column with each value once for each subject who has it, so that a count of its
    rows is one of subjects. If fewer than `least` subjects have a value, it has no rows."""
    known = np.flatnonzero(column.known)
    pairs = subjects[known] * len(column.labels) + column.codes[known]
    enough = len(np.unique(subjects[known])) >= least
    return column.only(
        np.sort(known[np.unique(pairs, return_index=True)[1]]) if enough else known[:0]
    )


def best_axis(table: Table, by: Column, name: str, truth: Floats, rows: Rows) -> str | None:
    """Return the column along which interpolation within the groups errs least. One that the gaps
    lack too is of no use."""
    gaps = table.columns[name].gaps
    numeric = [
        own.name
        for own in table.columns.values()
        if own.numbers is not None and own.known[gaps].sum() >= _MIN_SERVED * len(gaps)
    ]
    groups = np.unique(by.codes[rows])
    step = max(min(len(rows) // _ROWS_FOR_AXIS, len(groups) // _MIN_GROUPS), 1)
    kept = np.isin(by.codes[rows], groups[::step])
    rows, truth = rows[kept], truth[kept]
    codes, own = by.codes[rows], np.arange(len(rows))

    def error(axis: str) -> float:
        times = times_of(table, axis)[rows]
        donors = _Donors(codes, times, truth, len(by.labels))
        return float(np.square(donors.interpolated(codes, times, own, 0 * truth) - truth).sum())

    axes = [axis for axis in (*table.key, *numeric) if axis not in (name, by.name)]
    return min(axes[:_MAX_AXES], key=error, default=None)


def variances(codes: Rows, values: Floats) -> tuple[float, float]:
    """Analyse the variance. Return the z-score of the groups' differences, and the variance within
    groups over that between them, which is how many rows the overall mean is worth."""
    counts = np.bincount(codes)
    groups, rows = np.count_nonzero(counts), len(codes)
    if not 1 < groups < rows:
        return 0.0, 1.0
    values = values - values.mean(axis=0)
    between = sum((np.bincount(codes, own) ** 2 / counts.clip(1)).sum() for own in values.T)
    within = max(np.square(values).sum() - between, 0)
    ratio = (between / (groups - 1) + 1e-12) / (within / (rows - groups) + 1e-12)
    score = np.log(ratio) / np.sqrt(2 / (groups - 1) + 2 / (rows - groups))
    return float(score), float(rows / groups / max(ratio - 1, 1e-3))
