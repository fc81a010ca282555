"""The default plan. It needs no tuning on pooled data, and leaves no gap empty.

Each party marks the rows nearest to the gap by its own columns: enough of them that a handful
would be marked by both even if the two halves were unrelated. Bob also forms an estimate alone,
from his very nearest rows, and it enters the tally as a few pseudo-neighbours. With no joint
neighbour the answer is therefore his own estimate.
"""

import functools
import math
import secrets
from abc import ABC, abstractmethod

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.method.features import distances, features, indicators, nearest, ridge
from pdi.method.questions import MOST_PRIOR, Questions, Shape, ballot_places, count_bits_for
from pdi.method.values import Levels, Units
from pdi.options import Strategy
from pdi.tables.table import Column, Table

_MOST_BALLOT_PLACES = 8


def _handful(rows: int) -> int:
    return math.ceil(math.pow(rows, 0.35))


def _wide(rows: int) -> int:
    """Two independent choices of this many rows have a handful in common."""
    return math.ceil(math.sqrt(rows * _handful(rows)))


class NearestMarker:
    def __init__(self, table: Table) -> None:
        self._points = features(table.columns.values(), table.rows)

    def mark(self, gaps: Rows, donors: Rows) -> Mask:
        return nearest(distances(self._points, gaps, donors), _wide(len(donors)))


class _NearestAsker(ABC):
    """Bob weighs his columns by how much a linear model of the target leans on them."""

    shape: Shape

    def __init__(self, table: Table, column: Column, targets: Floats) -> None:
        others = [other for other in table.columns.values() if other is not column]
        points = features(others, table.rows)
        self._predictions, weights = ridge(points, targets, column.known)
        self._points = points * np.sqrt(weights)[:, None]
        self._known = column.known
        self._count_bits = count_bits_for(table.rows)
        self._prior_weight = min(math.ceil(_handful(table.rows) / 2), MOST_PRIOR)

    def ask(self, gaps: Rows, shared: Rows) -> Questions:
        squares = distances(self._points, gaps, np.arange(len(self._known)))
        squares[:, ~self._known] = np.inf
        own = nearest(squares, _handful(int(self._known.sum())))
        # A row that Alice lacks would match her on everything and drown the real matches. It
        # counts towards Bob's own estimate instead.
        donors = shared[self._known[shared]]
        marks = np.zeros_like(own)
        marks[:, donors] = nearest(np.take(squares, donors, axis=1), _wide(len(donors)))
        return self._questions(gaps, marks, own)

    @abstractmethod
    def _questions(self, gaps: Rows, marks: Mask, own: Mask) -> Questions:
        """`own` marks the rows from which Bob alone would estimate."""


class _MeanAsker(_NearestAsker):
    """The neighbours correct Bob's linear model: what they average is its residuals."""

    def __init__(self, table: Table, column: Column) -> None:
        self._units = units = Units(column)
        super().__init__(table, column, units.amounts.astype(np.float64)[None])
        self.shape = Shape(Strategy.MEAN, units.limbs, self._count_bits)
        # Shifted by the range, so that no residual is negative.
        self._offsets = self._whole(self._predictions[0], units.high) - units.high
        self._residuals = units.amounts - self._offsets
        self._values = units.as_limbs(self._residuals)

    def _questions(self, gaps: Rows, marks: Mask, own: Mask) -> Questions:
        residuals = self._residuals.astype(np.float64)
        estimates = np.array([residuals[row].mean() for row in own])
        limbs = self._units.as_limbs(self._whole(estimates, 2 * self._units.high))
        terms = self.shape.terms(np.ones(len(gaps), bool), limbs)
        return Questions(
            marks=marks,
            values=np.broadcast_to(self._values, (len(gaps), *self._values.shape)),
            prior=terms * np.uint64(self._prior_weight),
            readers=[functools.partial(self._read, offset) for offset in self._offsets[gaps]],
        )

    def _read(self, offset: int, answer: int | None) -> str:
        assert answer is not None  # the prior is a neighbour
        return self._units.text(min(max(answer + offset, self._units.low), self._units.high))

    @staticmethod
    def _whole(estimates: Floats, largest: int) -> Array:
        return np.array([min(max(round(x), 0), largest) for x in estimates.tolist()], object)


class _LevelAsker(_NearestAsker):
    """For the strategies whose answer is one of the column's values."""

    def __init__(self, table: Table, column: Column) -> None:
        levels = Levels(column)
        self._texts: list[str] = levels.texts
        self._codes = np.maximum(levels.codes, 0)
        ranks = self._codes.astype(np.float64)[None]
        super().__init__(table, column, indicators(column) if column.numbers is None else ranks)


class _ModeAsker(_LevelAsker):
    """Each gap has its own short ballot: the levels most common near it, by Bob's columns."""

    def __init__(self, table: Table, column: Column) -> None:
        super().__init__(table, column)
        places = min(ballot_places(len(self._texts)), _MOST_BALLOT_PLACES)
        self.shape = Shape(Strategy.MODE, places, self._count_bits)

    def _questions(self, gaps: Rows, marks: Mask, own: Mask) -> Questions:
        places, levels = self.shape.size, len(self._texts)
        values = np.zeros((*marks.shape, 1), np.uint32)
        prior = np.zeros((len(gaps), places), np.uint64)
        ballots = []
        for gap in range(len(gaps)):
            near, wide = (np.bincount(self._codes[m[gap]], minlength=levels) for m in (own, marks))
            ballot = np.lexsort((-wide, -near))[:places]
            place_of = np.full(levels, -1)
            place_of[ballot] = np.arange(len(ballot))
            marks[gap] &= place_of[self._codes] >= 0
            values[gap, :, 0] = np.maximum(place_of, 0)[self._codes]
            prior[gap, : len(ballot)] = near[ballot] * self._prior_weight // near.sum()
            prior[gap, 0] = max(prior[gap, 0], 1)
            ballots.append(ballot)
        return Questions(marks, values, prior, [functools.partial(self._read, b) for b in ballots])

    def _read(self, ballot: Rows, answer: int | None) -> str:
        assert answer is not None  # the prior holds a vote
        return self._texts[int(ballot[answer])]


class _SampleAsker(_LevelAsker):
    """With no joint neighbour, Bob draws from his own nearest rows."""

    def __init__(self, table: Table, column: Column) -> None:
        super().__init__(table, column)
        self.shape = Shape(Strategy.SAMPLE, 1, self._count_bits)

    def _questions(self, gaps: Rows, marks: Mask, own: Mask) -> Questions:
        spares = [self._codes[row][secrets.randbelow(int(row.sum()))] for row in own]
        return Questions(
            marks=marks,
            values=np.broadcast_to(self._codes.astype(np.uint32)[:, None], (*marks.shape, 1)),
            prior=np.zeros((len(gaps), 1), np.uint64),
            readers=[functools.partial(self._read, spare) for spare in spares],
        )

    def _read(self, spare: int, answer: int | None) -> str:
        return self._texts[spare if answer is None else answer]


def nearest_asker(table: Table, column: Column, strategy: Strategy) -> _NearestAsker:
    if strategy is Strategy.MEAN:
        return _MeanAsker(table, column)
    return _ModeAsker(table, column) if strategy is Strategy.MODE else _SampleAsker(table, column)
