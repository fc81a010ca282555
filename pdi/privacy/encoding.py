"""Turning each row into features by the summaries of its columns.

A number is one feature. A category has one for each of its commonest labels, unless it has only
two values, which share one, or its summary gives each label some scores.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.features import numbers_in
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.table import MISSING, Column

MAX_WIDTH = 8
_MIN_SPREAD = 0.25
"""Of an indicator. A rare label would otherwise take up all of its row's bound."""
Summaries = Mapping[str, Numbers | Labels]


def width(summary: Numbers | Labels) -> int:
    return _by_label(summary).shape[1] if isinstance(summary, Labels) else 1


def places(summaries: Summaries) -> dict[str, Rows]:
    """Return where each column's features are."""
    ends = itertools.accumulate(map(width, summaries.values()), initial=0)
    return dict(zip(summaries, itertools.starmap(np.arange, itertools.pairwise(ends)), strict=True))


def points(table: Mapping[str, Column], summaries: Summaries) -> Floats:
    """Return (rows, features), with NaN for a gap, an absent column or a label not released."""
    rows = len(next(iter(table.values())).codes)
    absent = Column("", -1, np.full(rows, MISSING), [], None)
    return np.hstack([features(table.get(name, absent), own) for name, own in summaries.items()])


def features(column: Column, summary: Numbers | Labels) -> Floats:
    if not column.labels:
        return np.full((len(column.codes), width(summary)), np.nan)
    if isinstance(summary, Labels):
        return of_places(summary, columns.places(column, summary.labels))
    return summary.features(numbers_in(column))[:, None]


def of_places(summary: Labels, place: Rows) -> Floats:
    """Return the features of the labels at these places."""
    return np.where(place[:, None] == MISSING, np.nan, _by_label(summary)[place])


def chances(summary: Labels, expected: Floats) -> Floats:
    """Return each label's chance, (rows, labels), given the expected indicators."""
    shares, spreads = _indicators(summary)
    common, rare = shares + spreads * expected, np.array(summary.shares[len(shares) :])
    rest = np.outer(1 - common.sum(axis=1), rare / (rare.sum() or 1))
    found = np.maximum(np.hstack((common, rest)), 1e-9)
    return np.asarray(found / found.sum(axis=1, keepdims=True))


def _by_label(summary: Labels) -> Floats:
    if summary.scores:
        return np.array(summary.scores)
    shares, spreads = _indicators(summary)
    return np.asarray((np.eye(len(summary.labels), len(shares)) - shares) / spreads)


def _indicators(summary: Labels) -> tuple[Floats, Floats]:
    """Return the mean and the spread of each indicator."""
    count = 1 if len(summary.labels) == 2 else MAX_WIDTH
    shares = np.array(summary.shares[:count]) / summary.known
    return shares, np.maximum(np.sqrt(np.abs(shares * (1 - shares))), _MIN_SPREAD)
