"""Telling numbered categories from counts and scores, by whether their order means anything.

A mean can recover a hidden number only if rows that are alike have numbers that are close. So the
rows are grouped by their number, and the other columns' means are compared between the groups. If
those differ, but follow the numbers' order little better than a random order, the numbers are
labels. If they do not differ, only the shape of a count or a score speaks for a mean.

Numbers that seldom recur form no such groups. They are codes if two rows with the same number agree
in another column, while two with neighbouring numbers do not, and no column follows their order.
"""

import numpy as np

from pdi.arrays import Rows
from pdi.schema.associations import SIGNIFICANT, Associations
from pdi.schema.cells import Cells
from pdi.tables.naming import Meaning, meaning
from pdi.tables.table import Kind

_MIN_ROWS = 25
_GROUP_ROWS = 4
_FEW_VALUES, _MAX_VALUES = 20, 500
_OVER_RANDOM, _ENOUGH_TREND = 3, 0.5
"""An order counts if it explains so many times as much as a random one would, or this share."""
_FOLLOWED = 0.3
"""The squared correlation from which a column follows the order of numbers that seldom recur."""
_BINS = 12


def are_nominal(cells: Cells, table: Associations) -> bool:
    column = cells.column
    if column.categorical or column.kind is not Kind.NUMBER or len(cells.observed) < _MIN_ROWS:
        return False
    # pandas writes whole numbers as 3.0 in a column that has gaps.
    if not all(label.removesuffix(".0").isdecimal() for label in column.labels):
        return False
    values, counts, named = cells.distinct, cells.counts, meaning(cells.name) is Meaning.CATEGORY
    many, recur = len(values) > _FEW_VALUES, np.median(counts) > 1 and counts.mean() >= _GROUP_ROWS
    numbered = not many and values[-1] <= len(values) + 2
    if len(values) < 3 or (named and numbered):
        return len(values) > 2
    if many and not named and _are_shaped_as_amounts(cells):
        return False
    if len(values) > _MAX_VALUES or not (named or recur):
        return many and not cells.known.all() and _pairs_agree(cells, table)
    if many and not named and _has_one_peak(counts):
        return False
    if (trend := _trend(cells, table)) is not None:
        return trend < min(_ENOUGH_TREND, _OVER_RANDOM / (len(values) - 1))
    # Counts start at zero, and scores peak in the middle. Codes often start with the commonest.
    counted = values[0] == 0 or (_has_one_peak(counts) and counts[0] < counts.max())
    return named or bool(numbered and not counted)


def seldom_recur(cells: Cells) -> bool:
    """Whether a column with gaps has so many labels or codes that a gap's own is likely new."""
    column, count = cells.column, len(cells.column.labels)
    many = column.categorical and count > max(_FEW_VALUES, len(cells.observed) / 2)
    return many and len(column.gaps) > 0


def _are_shaped_as_amounts(cells: Cells) -> bool:
    """Most amounts are middling, or else small."""
    heights = np.histogram(cells.distinct, _BINS)[0]
    bell = _has_one_peak(heights) and 2 * heights[0] < heights.max()
    return bool(bell or 2 * heights.max() > heights.sum())


def _trend(cells: Cells, table: Associations) -> float | None:
    """Return the share of the differences between the groups that follows their order, or None if
    there are no clear differences."""
    levels, (names, features) = cells.levels[table.rows], table.features
    rows = np.argsort(levels, kind="stable")[np.sum(levels < 0) :]
    places, starts, counts = np.unique(levels[rows], return_index=True, return_counts=True)
    if len(places) < 3:
        return None
    features, steps = features[names != cells.name][:, rows], places - levels[rows].mean()
    features -= features.mean(axis=1, keepdims=True)
    sums = np.add.reduceat(features, starts, axis=1)
    sums /= np.linalg.norm(features, axis=1, keepdims=True) + 1e-9
    between, along = np.square(sums) @ (1 / counts), np.square(sums @ steps) / (counts @ steps**2)
    # Times the number of independent rows, both shares are chi-squared if nothing differs.
    weight, freedom = len(rows) * table.share, len(places) - 1
    excess, linear = weight * between - freedom, weight * along - 1
    clear = (excess > SIGNIFICANT * (np.sqrt(2 * freedom) + 2)) | (linear > SIGNIFICANT**2)
    clear &= between < 0.999  # a code's own label says nothing about its order
    return float(linear[clear].sum() / max(excess[clear].sum(), 1)) if clear.any() else None


def _pairs_agree(cells: Cells, table: Associations) -> bool:
    # In the file's order, which may be by date or by site, pairs would be alike in that.
    rows = np.random.default_rng(0).permutation(table.rows[cells.known[table.rows]])
    if table.subjects is not None:  # a subject's own rows agree whatever the number means
        rows = rows[np.sort(np.unique(table.subjects[rows], return_index=True)[1])]
    rows = rows[np.argsort(cells.values[rows], kind="stable")]
    same = np.diff(cells.values[rows]) == 0
    pairs = same & ~np.append(False, same[:-1])  # one for each number, however common it is
    # Codes are often dealt out in blocks, one for each label, so only numbers can show an order.
    without = [cells.name, *(own.name for own in table.columns if own.categorical)]
    if same.all() or not pairs.any() or table.closest(cells.values, without)[0] > _FOLLOWED:
        return False
    codes = np.array([own.codes[rows] * (own.name != cells.name) for own in table.columns])
    agree = (np.diff(codes) == 0) & (codes[:, 1:] >= 0)
    within, between = agree[:, pairs].mean(axis=1), agree[:, ~same].mean(axis=1)
    # On this scale, a share among n pairs has the standard error 1 / sqrt(n).
    effect = 2 * (np.arcsin(np.sqrt(within)) - np.arcsin(np.sqrt(between)))
    return bool(effect.max() > max(1, SIGNIFICANT / np.sqrt(pairs.sum())))


def _has_one_peak(counts: Rows) -> bool:
    """Whether the counts of the values thin out towards an end, and have no clear dip."""
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    dips = (peaks - counts > 3 * np.sqrt(peaks + counts)).any()
    return bool(not dips and 4 * min(counts[0], counts[-1]) <= counts.max())
