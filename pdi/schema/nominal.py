"""Telling numbered categories from counts and scores, by whether their order means anything.

A mean can recover a hidden number only if rows that are alike have numbers that are close. So the
rows are grouped by their number, and the other columns' means are compared between the groups. If
those differ, but follow the numbers' order little better than a random order, the numbers are
labels. If they do not differ, only the shape of a count or a score speaks for a mean.
"""

import functools
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.schema.cells import Cells, spaced
from pdi.schema.roles import informs
from pdi.tables.naming import Meaning, meaning
from pdi.tables.table import Column, Kind

_MIN_ROWS = 25
_ROWS_PER_VALUE = 4
_MAX_VALUES = 500
_FEW_VALUES = 20
_SAMPLE_ROWS = 4000
_MAX_INDICATORS = 8
_SIGNIFICANT = 4
"""In standard deviations."""
_OVER_RANDOM, _ENOUGH_TREND = 3, 0.5
"""An order counts if it explains so many times as much as a random one would, or this share."""


class NominalFinder:
    def __init__(self, columns: Sequence[Column], independent_share: float) -> None:
        self._columns, self._share = columns, independent_share
        self._rows = spaced(np.arange(len(columns[0].codes)), _SAMPLE_ROWS)

    def are_nominal(self, cells: Cells) -> bool:
        column, known = cells.column, len(cells.observed)
        if column.categorical or column.kind is not Kind.NUMBER or known < _MIN_ROWS or cells.role:
            return False
        if not 2 < len(column.labels) <= _MAX_VALUES or not _are_digits(column):
            return False
        values, counts = cells.distinct, cells.counts
        named = meaning(cells.name) is Meaning.CATEGORY
        numbered = 2 < len(values) <= _FEW_VALUES and values[-1] <= len(values) + 2
        peaked = _has_one_peak(counts)
        recur = np.median(counts) > 1 and counts.mean() >= _ROWS_PER_VALUE
        if named and numbered:
            return True
        if not named and (not recur or (peaked and len(values) > _FEW_VALUES)):
            return False
        if (trend := self._trend(cells)) is not None:
            return trend < min(_ENOUGH_TREND, _OVER_RANDOM / (len(values) - 1))
        # Counts start at zero, and scores peak in the middle. Codes often start with the commonest.
        counted = values[0] == 0 or (peaked and counts[0] < counts.max())
        return named or bool(numbered and not counted)

    def _trend(self, cells: Cells) -> float | None:
        """Return the share of the differences between the groups that follows their order, or None
        if there are no clear differences."""
        levels, (names, features) = cells.levels[self._rows], self._features
        features, levels = features[names != cells.name][:, levels >= 0], levels[levels >= 0]
        order = np.argsort(levels, kind="stable")
        places, starts = np.unique(levels[order], return_index=True)
        if len(places) < 3 or not len(features):
            return None
        features = features[:, order]
        counts = np.add.reduceat(~np.isnan(features), starts, axis=1, dtype=np.float64)
        rows = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        features = np.nan_to_num(features - np.nansum(features, axis=1, keepdims=True) / rows)
        sums = np.add.reduceat(features, starts, axis=1)
        steps = places - (counts @ places)[:, None] / rows
        total = np.maximum(np.square(features).sum(axis=1), 1e-9)
        between = (np.square(sums) / np.maximum(counts, 1)).sum(axis=1) / total
        along = (sums * steps).sum(axis=1) ** 2 / np.maximum((counts * steps**2).sum(axis=1), 1e-9)
        # Times the number of independent rows, both shares are chi-squared if nothing differs.
        weight, freedom = rows[:, 0] * self._share, np.maximum((counts > 0).sum(axis=1) - 1, 1)
        excess, linear = weight * between - freedom, weight * along / total - 1
        clear = excess > _SIGNIFICANT * (np.sqrt(2 * freedom) + 2)
        clear |= linear > _SIGNIFICANT**2
        clear &= between < 0.999  # a code's own label says nothing about its order
        return float(linear[clear].sum() / max(excess[clear].sum(), 1)) if clear.any() else None

    @functools.cached_property
    def _features(self) -> tuple[Array, Floats]:
        """Return each feature's column, and (features, rows): ranks, or a label's indicator."""
        names, features = [], [np.empty((0, len(self._rows)))]
        for column in filter(informs, self._columns):
            codes = column.codes[self._rows]
            if column.numbers is None:
                common = np.argsort(-np.bincount(codes + 1)[1:])[:_MAX_INDICATORS]
                own = codes == common[:, None]
            else:
                numbers = column.numbers[self._rows]
                own = np.searchsorted(np.sort(numbers), numbers)[None]
            features.append(np.where(codes >= 0, own, np.nan))
            names += [column.name] * len(own)
        return np.array(names, object), np.concatenate(features)


def _are_digits(column: Column) -> bool:
    """pandas writes whole numbers as 3.0 in a column that has gaps."""
    return all(label.removesuffix(".0").isdecimal() for label in column.labels)


def _has_one_peak(counts: Rows) -> bool:
    """Whether the counts of the values thin out towards an end, and have no clear dip."""
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    dips = (peaks - counts > 3 * np.sqrt(peaks + counts)).any()
    return bool(not dips and 4 * min(counts[0], counts[-1]) <= counts.max())
