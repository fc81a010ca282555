"""A party's columns as points in space, for the default plan."""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.jit import kernel
from pdi.tables.table import Column, Table

_MOST_INDICATORS = 16
_CLIPPED_TAIL = 0.005


@dataclass(frozen=True)
class Space:
    points: Floats
    """(features, rows), centred, with a missing value at the centre."""
    present: Mask
    """(features, rows)"""

    @staticmethod
    def of(table: Table) -> "Space":
        points, present = [np.empty((0, table.rows))], [np.empty((0, table.rows), bool)]
        for column in table.columns.values():
            if len(column.labels) > 1:
                numbers = column.numbers
                points.append(indicators(column) if numbers is None else _standardised(numbers))
                present.append(np.broadcast_to(column.known, points[-1].shape))
        return Space(np.concatenate(points), np.concatenate(present))

    def distances(self, gaps: Rows, donors: Rows, weights: Floats | None = None) -> Floats:
        """Return weighted squared distances, (gaps, donors), in the features that each gap has."""
        present = np.take(self.present, gaps, axis=1).astype(np.float64)
        return _distances(
            np.take(self.points, gaps, axis=1),
            np.take(self.points, donors, axis=1),
            present if weights is None else present * weights[:, None],
        )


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
    centred = np.nan_to_num(scaled - np.nanmean(scaled))
    return np.asarray(centred[None] / (np.nanstd(scaled) or 1.0))


def nearest(distances: Floats, count: int) -> Mask:
    """Mark the `count` smallest in each row, and any that tie with them."""
    if count >= distances.shape[1]:
        return np.ones(distances.shape, bool)
    return np.asarray(distances <= np.partition(distances, count - 1, axis=1)[:, count - 1, None])


@kernel
def _distances(gap_points: Floats, donor_points: Floats, weights: Floats) -> Floats:
    squares = np.zeros((gap_points.shape[1], donor_points.shape[1]))
    for gap in range(len(squares)):
        for feature in range(len(gap_points)):
            own, others = gap_points[feature, gap], donor_points[feature]
            weight = weights[feature, gap]
            for donor in range(len(others)):
                squares[gap, donor] += weight * (own - others[donor]) ** 2
    return squares
