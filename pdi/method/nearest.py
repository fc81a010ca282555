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

from pdi.arrays import Floats, Mask, Rows
from pdi.method.features import Space, indicators, nearest
from pdi.method.linear import LinearModel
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
        self._space = Space.of(table)

    def mark(self, gaps: Rows, donors: Rows) -> Mask:
        return nearest(self._space.distances(gaps, donors), _wide(len(donors)))


class _NearestAsker(ABC):
    """Bob weighs his columns by how much a linear model of the target leans on them.

    Gaps tend to come together, so there is one model per set of columns that a gap's row has.
    """

    shape: Shape

    def __init__(self, space: Space, column: Column, targets: Floats) -> None:
        """`space` holds the target's own features too. No gap has them, so no model uses them."""
        self._space = space
        self._model = LinearModel(space.points, targets, column.known)
        self._known = column.known
        self._count_bits = count_bits_for(len(column.known))
        self._prior_weight = min(math.ceil(_handful(len(column.known)) / 2), MOST_PRIOR)

    def ask(self, gaps: Rows, shared: Rows) -> Questions:
        patterns, kinds = np.unique(self._space.present[:, gaps].T, axis=0, return_inverse=True)
        kinds = kinds.reshape(-1)
        return Questions.gathered(
            kinds, lambda kind: self._ask_alike(gaps[kinds == kind], shared, patterns[kind])
        )

    def _ask_alike(self, gaps: Rows, shared: Rows, usable: Mask) -> Questions:
        coefficients = self._model.fit(usable)
        weights = np.linalg.norm(coefficients, axis=1)
        squares = self._space.distances(gaps, np.arange(len(self._known)), weights)
        squares[:, ~self._known] = np.inf
        own = nearest(squares, _handful(int(self._known.sum())))
        # A row that Alice lacks would match her on everything and drown the real matches. It
        # counts towards Bob's own estimate instead.
        donors = shared[self._known[shared]]
        marks = np.zeros_like(own)
        marks[:, donors] = nearest(np.take(squares, donors, axis=1), _wide(len(donors)))
        return self._questions(gaps, marks, own, coefficients)

    @abstractmethod
    def _questions(self, gaps: Rows, marks: Mask, own: Mask, coefficients: Floats) -> Questions:
        """`own` marks the rows from which Bob alone would estimate."""


class _MeanAsker(_NearestAsker):
    """The neighbours correct Bob's linear model: what they average is its residuals."""

    def __init__(self, space: Space, column: Column) -> None:
        self._units = units = Units(column)
        super().__init__(space, column, units.amounts.astype(np.float64)[None])
        self.shape = Shape(Strategy.MEAN, units.limbs, self._count_bits)

    def _questions(self, gaps: Rows, marks: Mask, own: Mask, coefficients: Floats) -> Questions:
        units = self._units
        # Shifted by the range, so that no residual is negative.
        offsets = units.rounded(self._model.predict(coefficients)[0], units.high) - units.high
        residuals = units.amounts - offsets
        estimates = np.array([residuals[row].astype(np.float64).mean() for row in own])
        limbs = units.as_limbs(units.rounded(estimates, 2 * units.high))
        return Questions(
            marks=marks,
            values=np.broadcast_to(units.as_limbs(residuals), (*marks.shape, units.limbs)),
            prior=self.shape.terms(np.ones(len(gaps), bool), limbs) * np.uint64(self._prior_weight),
            readers=[functools.partial(self._read, offset) for offset in offsets[gaps].tolist()],
        )

    def _read(self, offset: int, answer: int | None) -> str:
        assert answer is not None  # the prior is a neighbour
        return self._units.text(min(max(answer + offset, self._units.low), self._units.high))


class _LevelAsker(_NearestAsker):
    """For the strategies whose answer is one of the column's values."""

    def __init__(self, space: Space, column: Column) -> None:
        levels = Levels(column)
        self._texts: list[str] = levels.texts
        self._codes = np.maximum(levels.codes, 0)
        ranks = self._codes.astype(np.float64)[None]
        super().__init__(space, column, indicators(column) if column.numbers is None else ranks)


class _ModeAsker(_LevelAsker):
    """Each gap has its own short ballot: the levels most common near it, by Bob's columns."""

    def __init__(self, space: Space, column: Column) -> None:
        super().__init__(space, column)
        places = min(ballot_places(len(self._texts)), _MOST_BALLOT_PLACES)
        self.shape = Shape(Strategy.MODE, places, self._count_bits)

    def _questions(self, gaps: Rows, marks: Mask, own: Mask, coefficients: Floats) -> Questions:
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

    def __init__(self, space: Space, column: Column) -> None:
        super().__init__(space, column)
        self.shape = Shape(Strategy.SAMPLE, 1, self._count_bits)

    def _questions(self, gaps: Rows, marks: Mask, own: Mask, coefficients: Floats) -> Questions:
        spares = [self._codes[row][secrets.randbelow(int(row.sum()))] for row in own]
        return Questions(
            marks=marks,
            values=np.broadcast_to(self._codes.astype(np.uint32)[:, None], (*marks.shape, 1)),
            prior=np.zeros((len(gaps), 1), np.uint64),
            readers=[functools.partial(self._read, spare) for spare in spares],
        )

    def _read(self, spare: int, answer: int | None) -> str:
        return self._texts[spare if answer is None else answer]


def nearest_asker(space: Space, column: Column, strategy: Strategy) -> _NearestAsker:
    if strategy is Strategy.MEAN:
        return _MeanAsker(space, column)
    return _ModeAsker(space, column) if strategy is Strategy.MODE else _SampleAsker(space, column)
