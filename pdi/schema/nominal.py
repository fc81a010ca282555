"""Telling numbered categories from counts and scores, by whether their order means anything.

A mean can recover a hidden number only if rows that are alike have numbers that are close. So the
rows are grouped by their number, and the other columns' means are compared between the groups. If
those differ, but follow the numbers' order little better than a random order, the numbers are
labels. If they do not differ, only the shape of a count or a score speaks for a mean.

Numbers that seldom recur form no such groups. They are codes if two rows with the same number are
alike, while two with neighbouring numbers are not, and no other column follows their order closely.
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
_MIN_PAIRS = 15
_SPARSEST = 50
"""Codes are dealt out closely, so at least one number in so many is in use."""
_BINS = 12
_CLOSER = 0.25
"""Rows with one code differ by this share less than rows with neighbouring codes."""


class NominalFinder:
    def __init__(self, columns: Sequence[Column], subjects: Rows | None, share: float) -> None:
        """Where a subject has several rows, only a share of them is independent evidence."""
        self._columns, self._subjects, self._share = columns, subjects, share
        self._rows = spaced(np.arange(len(columns[0].codes)), _SAMPLE_ROWS)

    def are_nominal(self, cells: Cells) -> bool:
        if not 2 < len(cells.column.labels) <= _MAX_VALUES or not _may_be_codes(cells):
            return False
        values, counts = cells.distinct, cells.counts
        named = meaning(cells.name) is Meaning.CATEGORY
        numbered = 2 < len(values) <= _FEW_VALUES and values[-1] <= len(values) + 2
        peaked = _has_one_peak(counts)
        if named and numbered:
            return True
        if not named and (not _recur(counts) or (peaked and len(values) > _FEW_VALUES)):
            return False
        if (trend := self._trend(cells)) is not None:
            return trend < min(_ENOUGH_TREND, _OVER_RANDOM / (len(values) - 1))
        # Counts start at zero, and scores peak in the middle. Codes often start with the commonest.
        counted = values[0] == 0 or (peaked and counts[0] < counts.max())
        return named or bool(numbered and not counted)

    def are_rare_codes(self, cells: Cells) -> bool:
        if not _may_be_codes(cells) or (_recur(cells.counts) and len(cells.counts) <= _MAX_VALUES):
            return False
        rows = np.flatnonzero(cells.known[self._rows])
        # A subject's own rows are alike whatever the number means, so they make no pair.
        subjects = rows if self._subjects is None else self._subjects[self._rows][rows]
        keys = np.column_stack([cells.values[self._rows][rows], subjects])
        # In the file's order, which may be by date or by site, pairs would be alike in that.
        kept = np.random.default_rng(0).permutation(np.unique(keys, return_index=True, axis=0)[1])
        kept = kept[np.argsort(keys[kept, 0], kind="stable")]
        rows, values = rows[kept], keys[kept, 0]
        same = np.diff(values) == 0
        pairs = same & ~np.append(False, same[:-1])  # one for each number, however common it is
        if pairs.sum() < _MIN_PAIRS or np.ptp(values) > _SPARSEST * np.sum(~same):
            return False
        heights = np.histogram(values, _BINS)[0]
        bell = _has_one_peak(heights) and 2 * heights[0] < heights.max()
        if bell or 2 * heights.max() > len(values):  # most amounts are middling, or else small
            return False
        names, features = self._features
        features = features[names != cells.name][:, rows]
        known = np.maximum((~np.isnan(features)).sum(axis=1, keepdims=True), 1)
        features = np.nan_to_num(features - np.nansum(features, axis=1, keepdims=True) / known)
        features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-9)
        places = np.arange(len(rows)) - (len(rows) - 1) / 2
        if (np.square(features @ places) > _ENOUGH_TREND * (places @ places)).any():
            return False
        unlike = np.square(np.diff(features))
        unlike = np.vstack([unlike, unlike.sum(axis=0)])
        within, between = unlike[:, pairs].mean(axis=1), unlike[:, ~same].mean(axis=1)
        error = unlike.std(axis=1) * np.sqrt(1 / pairs.sum() + 1 / np.sum(~same))
        return bool((between - within > np.maximum(between * _CLOSER, _SIGNIFICANT * error)).any())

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


def _may_be_codes(cells: Cells) -> bool:
    """pandas writes whole numbers as 3.0 in a column that has gaps."""
    column = cells.column
    if column.categorical or column.kind is not Kind.NUMBER or cells.role:
        return False
    digits = (label.removesuffix(".0").isdecimal() for label in column.labels)
    return len(cells.observed) >= _MIN_ROWS and all(digits)


def _recur(counts: Rows) -> bool:
    return bool(np.median(counts) > 1 and counts.mean() >= _ROWS_PER_VALUE)


def _has_one_peak(counts: Rows) -> bool:
    """Whether the counts of the values thin out towards an end, and have no clear dip."""
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    dips = (peaks - counts > 3 * np.sqrt(peaks + counts)).any()
    return bool(not dips and 4 * min(counts[0], counts[-1]) <= counts.max())
