"""The public grid of a horizontal lookup, and one party's neighbours for each of its cells.

The grid has an axis for each predictor. An axis has a cell for each of Bob's half-cells or
categories, and a last cell for a missing value. All gaps in one cell have the same neighbours.

A donor need not lie in a cell, so it has a *position* on each axis. In order, the positions are:
the half-cell before the first cell, the cells, the half-cell after the last, "too far to match
any", and "missing". A category's axis lacks the two outer half-cells. A party adds up its donors by
position and then, one axis after another, adds up the positions that match each cell.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from pdi.arrays import Floats, Mask, Rows, Words, size_class
from pdi.config.radii import EQUAL, Radii
from pdi.models import pooling
from pdi.rules.radius.matching import half_cells
from pdi.tables.table import Column, Table

MAX_FIELDS = 1 << 25
"""The most numbers that Alice's table, or any partial sum that leads to it, may hold."""
_FREE_DRAWS = 1 << 17
"""A table with this many drawn values is too cheap to be worth shrinking."""


class Axis(Struct, frozen=True, array_like=True):
    first: Annotated[float, Meta(ge=-1e301, le=1e301)]
    """The first cell's half-cell."""
    length: Annotated[int, Meta(ge=1)]
    reach: int
    """How many cells away a value still matches: 1 for half-cells, and 0 for categories."""

    @staticmethod
    def of(column: Column, radius: float | str) -> "Axis":
        """Return the axis for Bob's column. Its range is rounded outwards to hide the extremes."""
        if radius == EQUAL:
            return Axis(0.0, len(set(pooling.keys(column))), 0)
        along = half_cells(column, radius)
        low, high = float(np.nanmin(along)), float(np.nanmax(along))
        step = 2.0 ** max(math.floor(math.log2(high - low + 1)) - 3, 0)
        first = math.floor(low / step) * step
        return Axis(first, int((math.floor((high - first) / step) + 1) * step), 1)

    @property
    def positions(self) -> int:
        return self.length + 2 * self.reach + 2

    def place(self, offsets: Floats) -> Rows:
        """Turn distances from the first cell, with NaN for a missing value, into positions."""
        inside = (-self.reach <= offsets) & (offsets < self.length + self.reach)
        outside = self.positions - 2 + np.isnan(offsets)
        return np.where(inside, offsets + self.reach, outside).astype(np.int64)


class Extent(Struct, frozen=True, array_like=True):
    """The size of the grid, as Bob announces it."""

    axes: list[Axis]
    draws: int = 1
    """How many entries each cell has: one, or for `sample` one for each gap that may be in it."""

    @staticmethod
    def of(
        table: Table, radii: Radii, gaps: Rows, lanes: int, *, sampling: bool, hidden: bool
    ) -> "Extent":
        """Return Bob's grid. If the query is `hidden`, it does not depend on where the gaps are."""
        extent, needed = Extent([Axis.of(table.columns[p], r) for p, r in radii.items()]), lanes
        if not sampling:
            return extent
        if radii and not hidden:
            places = np.column_stack([half_cells(table.columns[p], r) for p, r in radii.items()])
            places = np.nan_to_num(places[gaps], nan=np.inf)
            needed = int(np.unique(places, axis=0, return_counts=True)[1].max())
        # A small grid can afford so many draws that their number says nothing of Bob's gaps.
        return Extent(
            extent.axes, min(max(size_class(needed), _FREE_DRAWS // extent.entries), lanes)
        )

    @property
    def entries(self) -> int:
        return math.prod(axis.length + 1 for axis in self.axes) * self.draws

    @property
    def positions(self) -> int:
        return math.prod(axis.positions for axis in self.axes)

    def fits(self, fields: int) -> bool:
        return max(self.entries, self.positions) * fields <= MAX_FIELDS


class Grid:
    """One party's rows, placed on the grid."""

    def __init__(self, extent: Extent, offsets: Sequence[Floats], rows: int) -> None:
        """For each axis, `offsets` has every row's distance from the first cell, or NaN."""
        self._axes, self._size, self._offsets = extent.axes, extent.positions, offsets
        self._positions = np.zeros(rows, np.int64)
        for axis, along in zip(extent.axes, offsets, strict=True):
            self._positions = self._positions * axis.positions + axis.place(along)

    def cells(self, rows: Rows) -> Rows:
        """Return the cells of some of Bob's rows."""
        cells = np.zeros(len(rows), np.int64)
        for axis, along in zip(self._axes, self._offsets, strict=True):
            cells *= axis.length + 1
            cells += np.nan_to_num(along[rows], nan=axis.length).astype(np.int64)
        return cells

    def sums(self, terms: Words) -> Words:
        """Add up `terms`, shaped (rows, fields), over each cell's neighbours: (cells, fields)."""
        return self._stages(terms, keep=False)[-1].reshape(-1, terms.shape[1])

    def draws(self, donors: Mask, randomness: Words) -> tuple[Words, Rows]:
        """Return each cell's number of neighbours, and the rows of uniformly drawn ones.

        `randomness` has a word for each draw, and is shaped (cells, draws). The word picks a rank
        among the cell's neighbours, which is traced back through the partial sums to a position,
        and then to a row. A cell with no neighbour draws row 0.
        """
        *stages, counts = self._stages(donors.astype(np.uint64)[:, None], keep=True)
        counts = counts.reshape(-1)
        drawn = np.zeros(randomness.shape, np.int64)
        filled = np.flatnonzero(counts)
        ranks = (randomness[filled] % counts[filled, None]).astype(np.int64).reshape(-1)
        outer, inner = np.repeat(filled, randomness.shape[1]), np.zeros(len(ranks), np.int64)
        for axis, stage in zip(self._axes[::-1], stages[::-1], strict=True):
            outer, cell = np.divmod(outer, axis.length + 1)
            position, ranks = _descend(axis, stage, outer * stage.shape[2] + inner, cell, ranks)
            inner += position * stage.shape[2]
        rows = np.flatnonzero(donors)
        rows = rows[np.argsort(self._positions[rows], kind="stable")]
        firsts = np.searchsorted(self._positions[rows], inner)
        drawn[filled] = rows[firsts + ranks].reshape(len(filled), randomness.shape[1])
        return counts, drawn

    def _stages(self, terms: Words, *, keep: bool) -> list[Words]:
        """Return the sums by cell. With `keep`, the partial sums before each axis precede them.

        A partial sum is shaped (cells of the earlier axes, positions on this axis, everything
        else).
        """
        sums = np.zeros((self._size, terms.shape[1]), np.uint64)
        np.add.at(sums, self._positions, terms)
        stages, done = [], 1
        for axis in self._axes:
            stage = sums.reshape(done, axis.positions, -1)
            stages += [stage] * keep
            near = sum(stage[:, shift : shift + axis.length] for shift in range(2 * axis.reach + 1))
            sums = np.concatenate((near + stage[:, -1:], stage.sum(axis=1, keepdims=True)), axis=1)
            done *= axis.length + 1
        return [*stages, sums]


def _descend(axis: Axis, stage: Words, line: Rows, cell: Rows, ranks: Rows) -> tuple[Rows, Rows]:
    """Undo the summing of one axis, for some neighbours given by `cell` and rank.

    Return the position that each comes from, and its rank among that position's donors. `line`
    numbers the combination of the other axes, and the ranks in the "missing" position come last.
    """
    before = np.concatenate(([0], np.cumsum(stage.swapaxes(1, 2), dtype=np.int64)))
    start, missing = line * axis.positions, cell == axis.length
    first = before[start + np.where(missing, 0, cell)]
    last = before[start + np.where(missing, axis.positions, cell + 2 * axis.reach + 1)]
    targets = first + ranks
    targets = np.where(targets < last, targets, before[start + axis.positions - 1] + targets - last)
    found = np.searchsorted(before, targets, side="right") - 1
    return found - start, targets - before[found]
