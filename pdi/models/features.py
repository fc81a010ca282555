"""A party's columns as points in space, for its models and distances."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.jit import allocating_kernel
from pdi.models.completion import completed
from pdi.models.gaussians import Ensemble
from pdi.schema.roles import informs
from pdi.tables.table import Column, Table

_MAX_INDICATORS = 16


def predictors(table: Table) -> list[Column]:
    """Return the columns that a search may use: no constant, ID or free text."""
    return [column for column in table.columns.values() if informs(column)]


def standardised(numbers: Floats) -> tuple[Floats, float, float]:
    """Return the z-scores, with zero for a gap, then the mean and the standard deviation."""
    size = float(np.nanmax(np.abs(numbers))) or 1.0  # so that squares cannot overflow
    mean, deviation = float(np.nanmean(numbers / size)), float(np.nanstd(numbers / size))
    scores = np.nan_to_num((numbers / size - mean) / (deviation or 1.0))
    return scores, mean * size, deviation * size


def ranks(numbers: Floats) -> Floats:
    """Return each value's place from 0 to 1. Equal values share one; a gap is in the middle."""
    known = ~np.isnan(numbers)
    _, level, counts = np.unique(numbers[known], return_inverse=True, return_counts=True)
    places = np.full(len(numbers), 0.5)
    places[known] = (np.cumsum(counts) - counts / 2)[level] / len(level)
    return places


def half_ranked(scores: Floats, numbers: Floats | None = None) -> Floats:
    """Average z-scores with their ranks, or with those of the numbers from which they come."""
    places = ranks(scores if numbers is None else numbers)
    return np.asarray((np.clip(scores, -5, 5) + np.sqrt(12) * (places - 0.5)) / 2)


def common_codes(codes: Rows, limit: int) -> Rows:
    """Return the codes that occur, the most frequent first."""
    counts = np.bincount(codes[codes >= 0])
    return np.argsort(-counts, kind="stable")[: min(limit, np.count_nonzero(counts))]


def indicators(column: Column, limit: int = _MAX_INDICATORS) -> Floats:
    """Return one centred feature per common category, (categories, rows)."""
    held = column.codes == common_codes(column.codes, limit)[:, None]
    return np.where(column.known, held - held[:, column.known].mean(axis=1, keepdims=True), 0.0)


@dataclass(frozen=True)
class Space:
    """A table's predictors as numeric features: one for a number, and several for a category."""

    points: Array
    """(features, rows), float32 and centred, with a missing value at the centre. A number is half
    rank and half z-score, so that neither a heavy tail nor its absence decides every distance."""
    linear: Array
    """The same with plain z-scores."""
    present: Mask
    names: Array
    """Per feature, its column's name."""
    _ensembles: dict[bytes, Ensemble] = field(default_factory=dict, init=False, repr=False)
    _locks: dict[bytes, threading.Lock] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(table: Table, columns: Iterable[Column] | None = None) -> "Space":
        empty = np.empty((0, table.rows), np.float32)
        points, linear, present, names = [empty], [empty], [empty.astype(bool)], []
        for column in predictors(table) if columns is None else columns:
            if not column.labels:
                continue
            if column.numbers is None:
                mixed = plain = indicators(column) * np.sqrt(2)
            else:
                plain = standardised(column.numbers)[0][None]
                mixed = half_ranked(plain, column.numbers)
            points.append(mixed.astype(np.float32))
            linear.append(plain.astype(np.float32))
            present.append(np.broadcast_to(column.known, plain.shape))
            names += [column.name] * len(plain)
        join = np.concatenate
        return Space(join(points), join(linear), join(present), np.array(names, object))

    def completed(self, features: Rows) -> "Space":
        """Return only these features, with each missing value predicted from the others."""
        present = self.present[features]
        points, linear = (completed(own[features], present) for own in (self.points, self.linear))
        return Space(points, linear, present, self.names[features])

    def mixtures(self, features: Rows) -> Ensemble:
        """Return mixtures of these features. Columns that use the same ones share the fit."""
        with self._locks.setdefault(key := features.tobytes(), threading.Lock()):
            if key not in self._ensembles:
                self._ensembles[key] = Ensemble(self.linear, self.present, features)
        return self._ensembles[key]

    def weights(self, by_column: Mapping[str, float]) -> Floats:
        return np.array([by_column[name] ** 2 for name in self.names])

    def distances(self, gaps: Rows, donors: Rows, weights: Floats) -> Array:
        """Return weighted squared distances, (gaps, donors), in the features that each gap has."""
        used = np.flatnonzero(weights)
        return _distances(
            self.points[np.ix_(used, gaps)],
            self.points[np.ix_(used, donors)],
            (self.present[np.ix_(used, gaps)] * weights[used, None]).astype(np.float32),
        )


def nearest(distances: Array, count: int) -> Mask:
    """Mark the `count` smallest in each row, and any that tie with them."""
    if count >= distances.shape[1]:
        return np.ones(distances.shape, bool)
    return np.asarray(distances <= np.partition(distances, count - 1, axis=1)[:, count - 1, None])


@allocating_kernel
def _distances(gap_points: Array, donor_points: Array, weights: Array) -> Array:
    squares = np.zeros((gap_points.shape[1], donor_points.shape[1]), np.float32)
    for gap in range(len(squares)):
        for feature in range(len(gap_points)):
            own, others = gap_points[feature, gap], donor_points[feature]
            weight = weights[feature, gap]
            for donor in range(len(others)):
                difference = own - others[donor]
                squares[gap, donor] += weight * difference * difference
    return squares
