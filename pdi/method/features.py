"""A party's columns as points in space, for the default plan."""

from collections.abc import Iterable

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.jit import kernel
from pdi.tables.table import Column

_MOST_INDICATORS = 16
_CLIPPED_TAIL = 0.005
_RIDGE = 10.0


def features(columns: Iterable[Column], rows: int) -> Floats:
    """Return (features, rows), centred, with a gap at the centre."""
    parts = [
        indicators(column) if column.numbers is None else _standardised(column.numbers)[None]
        for column in columns
        if len(column.labels) > 1
    ]
    return np.concatenate([np.empty((0, rows)), *parts])


def indicators(column: Column) -> Floats:
    """Return one feature per common category. IDs and free text have none."""
    counts = np.bincount(column.codes[column.known])
    common = np.argsort(-counts, kind="stable")[:_MOST_INDICATORS]
    common = common[counts[common] > 1]
    shares = counts[common, None] / counts.sum()
    return np.where(column.known, ((column.codes == common[:, None]) - shares) * np.sqrt(2), 0.0)


def _standardised(numbers: Floats) -> Floats:
    scaled = numbers / (np.nanmax(np.abs(numbers)) or 1.0)  # so that squares cannot overflow
    low, high = np.nanquantile(scaled, [_CLIPPED_TAIL, 1 - _CLIPPED_TAIL])
    if low < high:
        scaled = np.clip(scaled, low, high) / max(abs(low), abs(high))
    return np.asarray(np.nan_to_num((scaled - np.nanmean(scaled)) / (np.nanstd(scaled) or 1.0)))


def ridge(points: Floats, targets: Floats, known: Mask) -> tuple[Floats, Floats]:
    """Fit (targets, rows) on the known rows. Return every row's prediction, and each feature's
    weight in the fit, relative to the largest."""
    centred = points - points[:, known].mean(axis=1, keepdims=True)
    inputs, outputs = centred[:, known], targets[:, known]
    means = outputs.mean(axis=1, keepdims=True)
    gram = inputs @ inputs.T + _RIDGE * np.eye(len(points))
    coefficients = np.linalg.solve(gram, inputs @ (outputs - means).T)
    weights = np.linalg.norm(coefficients, axis=1)
    return means + coefficients.T @ centred, weights / (weights.max(initial=0.0) or 1.0)


def distances(points: Floats, gaps: Rows, donors: Rows) -> Floats:
    """Return squared distances, (gaps, donors)."""
    return _distances(*(np.take(points, rows, axis=1) for rows in (gaps, donors)))


def nearest(distances: Floats, count: int) -> Mask:
    """Mark the `count` smallest in each row, and any that tie with them."""
    if count >= distances.shape[1]:
        return np.ones(distances.shape, bool)
    return np.asarray(distances <= np.partition(distances, count - 1, axis=1)[:, count - 1, None])


@kernel
def _distances(gap_points: Floats, donor_points: Floats) -> Floats:
    squares = np.zeros((gap_points.shape[1], donor_points.shape[1]))
    for gap in range(len(squares)):
        for feature in range(len(gap_points)):
            own, others = gap_points[feature, gap], donor_points[feature]
            for donor in range(len(others)):
                squares[gap, donor] += (own - others[donor]) ** 2
    return squares
