"""A party's columns as points in space, for its models and distances."""

import itertools
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.errors import InputError
from pdi.models.gaussians import Ensemble
from pdi.schema.roles import informs
from pdi.tables.table import MISSING, Column, Table

MAX_INDICATORS = 16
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

    def features(self, column: Column) -> Floats:
        return self.scores(numbers_in(column))[None]

    def numbers(self, scores: Floats) -> Floats:
        return unbent(self.centre + self.spread * scores, self.knee)


def inner_range(values: Array, minimum: int) -> Array:
    """Return the smallest and the largest value that at least `minimum` rows reach. If the rows
    are too few for that, both are the median."""
    inward, middle = max(minimum - 1, 0), (len(values) - 1) // 2
    return np.sort(values)[[inward, -1 - inward] if inward <= middle else [middle, middle]]


def softened(scores: Floats) -> Floats:
    """Draw in the tails of scores, so that a few extreme values do not decide every distance."""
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


class _Category:
    """A text column's features: a centred indicator of each common label."""

    def __init__(self, column: Column) -> None:
        self._fitted, self._codes = column, common_codes(column.codes, MAX_INDICATORS)[:, None]
        self._shares = column.counts[self._codes] / column.known.sum()

    def features(self, column: Column) -> Floats:
        held = recoded(column, self._fitted) == self._codes
        return np.asarray(np.sqrt(2) * column.known * (held - self._shares))


class Space:
    """A table's predictors as numeric features: one for a number, and several for a category."""

    def __init__(self, table: Table, encoders: Mapping[str, Scale | _Category]) -> None:
        self.table, self.encoders = table, encoders
        features = [own.features(table.column(name)) for name, own in encoders.items()]
        self.names = np.repeat(np.array(list(encoders), object), list(map(len, features)))
        """Per feature, its column's name."""
        self.linear = np.vstack([np.empty((0, table.rows)), *features], dtype=np.float32)
        """(features, rows), centred, and with a missing value at the centre."""
        known = [table.columns[name].known for name in self.names]
        self.present: Mask = np.array(known, bool).reshape(self.linear.shape)
        self._ensembles: dict[bytes, Ensemble] = {}

    @staticmethod
    def of(table: Table, columns: Iterable[Column] | None = None) -> "Space":
        encoders = {
            own.name: _Category(own) if own.numbers is None else Scale.of(own.numbers)
            for own in (predictors(table) if columns is None else columns)
            if own.known.any()
        }
        return Space(table, encoders)

    def at(self, table: Table) -> "Space":
        """Return the same features of other rows, which have no say in the scales or labels."""
        return Space(table, self.encoders)

    def mixtures(self, features: Rows) -> Ensemble:
        """Return mixtures of these features. Columns that use the same ones share the fit."""
        with _FITTING:
            if (key := features.tobytes()) not in self._ensembles:
                self._ensembles[key] = Ensemble(self.linear, self.present, features)
        return self._ensembles[key]
