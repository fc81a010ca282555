"""The levels of a model that Alice gives to Bob, in the horizontal split.

They are her common labels, or intervals on a round grid that each hold several of her rows. Within
an interval a draw is uniform, so no value of hers is released.
"""

import math
from decimal import Decimal
from typing import Annotated

import msgspec
import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models import pooling
from pdi.models.values import decimals_of
from pdi.protocols import wire
from pdi.rules.posterior.horizontal import basis
from pdi.rules.posterior.sampler import label_codes, rounded, values_of
from pdi.rules.posterior.tails import grid_of
from pdi.rules.posterior.variables import MAX_INDICATORS, Variable
from pdi.tables.table import Column, Kind

MAX_LEVELS = 96
_MAX_DIGITS = 400


def check_number(text: object) -> None:
    """Refuse a number that would take long to write out."""
    number = Decimal(str(text))
    wire.require(number.is_finite() and len(str(text)) + abs(number.adjusted()) < _MAX_DIGITS)


class Labels(msgspec.Struct, frozen=True, tag=True):
    keys: list[str | None]
    texts: list[str] = []
    """As Alice writes them. Bob is told these only for a column of which he has next to none."""

    def __len__(self) -> int:
        return len(self.keys)

    def of_rows(self, column: Column) -> Rows:
        """Return each row's level, or -1."""
        return np.asarray(self._of_labels(column)[column.codes])

    def of_values(self, column: Column, variable: Variable) -> Rows:
        """Return the level of each of the variable's values, or -1."""
        return np.asarray(self._of_labels(column)[label_codes(column, variable)])

    def _of_labels(self, column: Column) -> Rows:
        places = {key: place for place, key in enumerate(self.keys)}
        return np.array([*(places.get(key, -1) for key in pooling.keys(column)), -1])

    def drawn(self, column: Column, kind: Kind, levels: Rows, random: np.random.Generator) -> Array:
        own = dict(zip(pooling.keys(column), column.values(), strict=True))
        values = [
            own.get(key, text if kind is Kind.TEXT else column.value(Decimal(key), kind))
            for key, text in zip(map(str, self.keys), self.texts, strict=True)
        ]
        return np.asarray(np.array(values, object)[levels])


class Intervals(msgspec.Struct, frozen=True, tag=True):
    step: Decimal
    limits: list[Annotated[int, msgspec.Meta(ge=-(2**52), le=2**52)]]
    """Each one's first and last multiple of the step, in turn."""

    def __post_init__(self) -> None:
        check_number(self.step)
        wire.require(self.step > 0 and bool((np.diff(self.ends.T.reshape(-1)) >= 0).all()))

    def __len__(self) -> int:
        return len(self.limits) // 2

    @property
    def ends(self) -> Rows:
        """(2, levels)"""
        return np.array(self.limits, np.int64).reshape(-1, 2).T

    def of_rows(self, column: Column) -> Rows:
        """Return each row's nearest level, or -1 if it has no value."""
        return np.where(column.known, self._nearest(values_of(column)), -1)

    def of_values(self, column: Column, variable: Variable) -> Rows:
        return self._nearest(variable.support)

    def _nearest(self, values: Floats) -> Rows:
        return np.searchsorted(
            (self.ends[1, :-1] + self.ends[0, 1:]) / 2, values / float(self.step)
        )

    def covers(self, column: Column) -> Array:
        """Return which rows have a value within the intervals, or at most a step outside."""
        steps = values_of(column) / float(self.step)
        return np.asarray((self.ends[0, 0] - 1 <= steps) & (steps <= self.ends[1, -1] + 1))

    def drawn(self, column: Column, kind: Kind, levels: Rows, random: np.random.Generator) -> Array:
        steps = random.integers(self.ends[0, levels], self.ends[1, levels], endpoint=True)
        distinct, places = np.unique(steps, return_inverse=True)
        decimals = decimals_of(column.exact_values() or [self.step])
        values = [rounded(column, step * self.step, decimals, kind) for step in distinct.tolist()]
        return np.asarray(np.array(values, object)[places])


Levels = Labels | Intervals


def covered(levels: Levels, column: Column) -> float:
    """Return the share of a column's values that are among these levels; 1 if it has none."""
    among = levels.covers(column) if isinstance(levels, Intervals) else levels.of_rows(column) >= 0
    return float(among[column.known].mean()) if column.known.any() else 1.0


def named_labels(column: Column, group: int) -> Labels | None:
    """Return the labels that `group` rows have. In free text they cover too little to be used."""
    keys = basis.common_labels(column, MAX_INDICATORS, group)
    texts = dict(zip(pooling.keys(column), column.labels, strict=True))
    labels = Labels([*keys], [texts[key] for key in keys])
    return labels if keys and covered(labels, column) >= 0.5 else None


def intervals(column: Column, group: int) -> Intervals | None:
    """Return intervals of at least `group` rows each, without the most extreme values."""
    values = np.sort(values_of(column)[column.known])
    if len(values) < 4 * group:
        return None
    values = values.clip(values[group - 1], values[-group])
    step = _step(column, values)
    steps = np.rint(values / float(step))
    if np.abs(steps).max() >= 2**52:
        return None
    variable = Variable.of("", steps)
    counts = np.bincount(variable.level_of, variable.counts)
    merged, held = np.zeros(len(counts), np.int64), 0
    for level, count in enumerate(counts):  # close an interval once it has enough rows
        merged[level] = merged[level - 1] + (held >= group) if level else 0
        held = count + held * (held < group)
    level_of = merged[variable.level_of]
    firsts = np.unique(level_of, return_index=True)[1][:MAX_LEVELS]
    lasts = np.append(firsts[1:], len(level_of)) - 1
    return Intervals(step, variable.support[[firsts, lasts]].T.astype(np.int64).ravel().tolist())


def _step(column: Column, values: Floats) -> Decimal:
    """Return a power of ten near a twentieth of the typical spread, or the column's own grid if
    that is coarser."""
    distinct = np.unique(values)
    finest = Decimal(1).scaleb(-pooling.decimals(column, as_written=False))
    if len(distinct) < 2:
        return finest
    spread = np.ptp(np.quantile(distinct, [0.25, 0.75]))
    step = max(Decimal(1).scaleb(math.floor(math.log10(spread / 10))), finest)
    grid = Decimal(repr(grid_of(np.union1d(distinct, [0.0])))).quantize(finest)
    return max(step, grid)
