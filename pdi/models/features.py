"""A party's columns as points in space, for its models and distances."""

import itertools
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.errors import InputError
from pdi.jit import allocating_kernel
from pdi.models.gaussians import Ensemble
from pdi.schema.roles import informs
from pdi.tables.table import MISSING, Column, Table

MAX_INDICATORS = 16
_KNOTS = 1024
"""Ranks are interpolated between so many of a column's values."""
_MIN_GAIN = 1.0
"""The logarithmic scale must raise the likelihood of a normal distribution by so many nats a value.
A log-normal column reaches that when a twentieth of it is over six times its median."""
_FITTING = threading.Lock()


def predictors(table: Table) -> list[Column]:
    """Return the columns that a search may use: no constant, ID or free text."""
    return [column for column in table.columns.values() if informs(column)]


def standardised(numbers: Floats) -> tuple[Floats, float, float]:
    """Return the z-scores, with zero for a gap, then the mean and the standard deviation."""
    size = float(np.nanmax(np.abs(numbers))) or 1.0  # so that squares cannot overflow
    mean, deviation = float(np.nanmean(numbers / size)), float(np.nanstd(numbers / size))
    scores = np.nan_to_num((numbers / size - mean) / (deviation or 1.0))
    return scores, mean * size, deviation * size


def bent(numbers: Floats, knee: float) -> Floats:
    """Return asinh(number / knee), which is like a logarithm well above the knee but also takes
    zero and negative numbers. A knee of zero stands for the plain scale."""
    return np.arcsinh(numbers / knee) if knee else numbers


def unbent(numbers: Floats, knee: float) -> Floats:
    return knee * np.sinh(np.clip(numbers, -700, 700)) if knee else numbers


def knee_of(known: Floats) -> float:
    """Return the knee of the scale on which the numbers are far more nearly normal, or zero."""
    spread, knee = standardised(known)[2], float(np.quantile(np.abs(known), 0.1)) / 4
    if not spread or knee < 1e-100 * spread or not (own := standardised(bent(known, knee))[2]):
        return 0.0
    return knee if np.log(spread / own) - np.log(np.hypot(known, knee)).mean() > _MIN_GAIN else 0.0


@dataclass(frozen=True)
class Scale:
    """Turns numbers into *scores*, which have a mean of 0 and a variance of 1, and back."""

    centre: float
    spread: float
    knee: float = 0.0
    """See `bent`. It is zero unless the column spans orders of magnitude."""

    @staticmethod
    def of(numbers: Floats) -> "Scale":
        knee = knee_of(known := numbers[~np.isnan(numbers)])
        return Scale(*standardised(bent(known, knee))[1:], knee)

    def scores(self, numbers: Floats) -> Floats:
        """A gap gets zero."""
        scores = (bent(numbers, self.knee) - self.centre) / (self.spread or 1.0)
        return np.asarray(np.nan_to_num(scores).clip(-1e9, 1e9))

    def numbers(self, scores: Floats) -> Floats:
        return unbent(self.centre + self.spread * scores, self.knee)


def ranks(numbers: Floats) -> Floats:
    """Return each value's place from 0 to 1. Equal values share one; a gap is in the middle."""
    known = ~np.isnan(numbers)
    _, level, counts = np.unique(numbers[known], return_inverse=True, return_counts=True)
    places = np.full(len(numbers), 0.5)
    places[known] = (np.cumsum(counts) - counts / 2)[level] / len(level)
    return places


def softened(scores: Floats) -> Floats:
    """Draw in the tails of scores, much as the ranks do in `Space.points`."""
    return np.asarray(2 * np.arcsinh(scores / 2))


def common_codes(codes: Rows, limit: int) -> Rows:
    """Return the codes that occur, the most frequent first."""
    counts = np.bincount(codes[codes >= 0])
    return np.argsort(-counts, kind="stable")[: min(limit, np.count_nonzero(counts))]


def places_among(texts: Sequence[str], known: Sequence[str]) -> Rows:
    """Return each text's position among the known ones, or MISSING."""
    places = {text: place for place, text in enumerate(known)}
    return np.fromiter(map(places.get, texts, itertools.repeat(MISSING)), np.int64, len(texts))


def recoded(column: Column, fitted: Column) -> Rows:
    """Return the code that each row's value has in another column, or MISSING."""
    if column is fitted:
        return column.codes
    if column.numbers is None or fitted.numbers is None:
        return np.asarray(
            np.append(places_among(column.labels, fitted.labels), MISSING)[column.codes]
        )
    values, firsts = np.unique(fitted.numbers, return_index=True)  # so that 7.0 finds 7
    places = np.searchsorted(values, column.numbers).clip(max=len(values) - 1)
    return np.where(values[places] == column.numbers, fitted.codes[firsts[places]], MISSING)


def numbers_in(column: Column) -> Floats:
    """Return the numbers of a column that had numbers when a model was fitted."""
    if column.numbers is None and column.labels:
        raise InputError(
            f"column {column.name!r} holds text such as {column.first_text()!r}, but the model "
            "was fitted to numbers"
        )
    return np.full(len(column.codes), np.nan) if column.numbers is None else column.numbers


class _Number:
    """A numeric column's one feature."""

    def __init__(self, numbers: Floats) -> None:
        self._scale = Scale.of(numbers)
        levels, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        step = len(levels) // _KNOTS + 1
        self._ranks = levels[::step], ((np.cumsum(counts) - counts / 2) / counts.sum())[::step]

    def features(self, column: Column) -> tuple[Floats, Floats]:
        scores = self._scale.scores(numbers := numbers_in(column))[None]
        places = np.where(column.known, np.interp(numbers, *self._ranks), 0.5)
        return (scores.clip(-5, 5) + np.sqrt(12) * (places - 0.5)) / 2, scores


class _Category:
    """A text column's features: a centred indicator of each common label."""

    def __init__(self, column: Column) -> None:
        self._fitted, self._codes = column, common_codes(column.codes, MAX_INDICATORS)[:, None]
        self._shares = np.bincount(column.codes[column.known])[self._codes] / column.known.sum()

    def features(self, column: Column) -> tuple[Floats, Floats]:
        held = recoded(column, self._fitted) == self._codes
        return (np.sqrt(2) * column.known * (held - self._shares),) * 2


@dataclass(frozen=True)
class Space:
    """A table's predictors as numeric features: one for a number, and several for a category."""

    table: Table
    encoders: Mapping[str, _Number | _Category]
    points: Array
    """(features, rows), float32 and centred, with a missing value at the centre. A number is half
    rank and half score, so that neither a heavy tail nor its absence decides every distance."""
    linear: Array
    """The same with plain scores."""
    present: Mask
    names: Array
    """Per feature, its column's name."""
    _ensembles: dict[bytes, Ensemble] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(table: Table, columns: Iterable[Column] | None = None) -> "Space":
        encoders = {
            column.name: _Category(column) if column.numbers is None else _Number(column.numbers)
            for column in (predictors(table) if columns is None else columns)
            if column.known.any()
        }
        return Space._encoded(table, encoders)

    def at(self, table: Table) -> "Space":
        """Return the same features of other rows, which have no say in the scales or labels."""
        return Space._encoded(table, self.encoders)

    @staticmethod
    def _encoded(table: Table, encoders: Mapping[str, _Number | _Category]) -> "Space":
        empty = np.empty((0, table.rows), np.float32)
        points, linear, present, names = [empty], [empty], [empty.astype(bool)], []
        for name, encoder in encoders.items():
            mixed, plain = encoder.features(column := table.column(name))
            points.append(mixed.astype(np.float32))
            linear.append(plain.astype(np.float32))
            present.append(np.broadcast_to(column.known, plain.shape))
            names += [name] * len(plain)
        arrays = np.concatenate(points), np.concatenate(linear), np.concatenate(present)
        return Space(table, encoders, *arrays, np.array(names, object))

    def mixtures(self, features: Rows) -> Ensemble:
        """Return mixtures of these features. Columns that use the same ones share the fit."""
        with _FITTING:
            if (key := features.tobytes()) not in self._ensembles:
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
