"""The size of the grid that Bob announces for a lookup: his columns' ranges, rounded outwards."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from pdi.arrays import Floats, Rows, size_class
from pdi.config.choices import Strategy
from pdi.config.radii import EQUAL, Radii
from pdi.models import pooling
from pdi.protocols import wire
from pdi.rules.radius import grid
from pdi.rules.radius.grid import Axis
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import half_cells
from pdi.tables.table import Table

MAX_FIELDS = 1 << 25
"""The most numbers that Alice's table, or any partial sum that leads to it, may hold."""
_FREE_DRAWS = 1 << 17
"""A table with this many drawn values is too cheap to be worth shrinking."""


@dataclass(frozen=True)
class Extent:
    firsts: list[float]
    """The first half-cell of each axis."""
    axes: list[Axis]
    draws: int
    """How many entries each cell has: one, or for `sample` one for each gap that may be in it."""

    @staticmethod
    def of(
        table: Table, radii: Radii, gaps: Rows, lanes: int, *, sampling: bool, hidden: bool
    ) -> "Extent":
        """Return Bob's grid. If the query is `hidden`, it does not depend on where the gaps are."""
        cells = [half_cells(table.columns[name], radius) for name, radius in radii.items()]
        firsts, axes = [], []
        for (name, radius), along in zip(radii.items(), cells, strict=True):
            if radius == EQUAL:
                first, length = 0.0, len(set(pooling.keys(table.columns[name])))
            else:
                first, length = grid.bounds(along)
            firsts.append(first)
            axes.append(Axis(length, int(radius != EQUAL)))
        if not sampling:
            return Extent(firsts, axes, 1)
        needed = lanes if hidden or not radii else _gaps_in_fullest_cell(cells, gaps)
        # A small grid can afford so many draws that their number says nothing of Bob's gaps.
        draws = max(size_class(needed), _FREE_DRAWS // grid.cell_count(axes))
        return Extent(firsts, axes, min(draws, lanes))

    @staticmethod
    def read(message: Any, pooled: PooledColumn, radii: Radii, lanes: int) -> "Extent":
        """Return the grid that Bob announced, once Alice has checked its size."""
        firsts = wire.read(message["firsts"], list[Annotated[float, Meta(ge=-1e301, le=1e301)]])
        lengths = zip(message["lengths"], firsts, radii.values(), strict=True)
        axes = [Axis(wire.whole(n, 1, MAX_FIELDS), int(r != EQUAL)) for n, _, r in lengths]
        max_draws = lanes if pooled.shape.strategy is Strategy.SAMPLE else 1
        extent = Extent(firsts, axes, wire.whole(message["draws"], 1, max_draws))
        wire.require(extent.fits(pooled))
        return extent

    @property
    def message(self) -> dict[str, Any]:
        lengths = [axis.length for axis in self.axes]
        return {"firsts": self.firsts, "lengths": lengths, "draws": self.draws}

    @property
    def entries(self) -> int:
        return grid.cell_count(self.axes) * self.draws

    def fits(self, pooled: PooledColumn) -> bool:
        largest = max(self.entries, grid.position_count(self.axes))
        return largest * len(entry_widths(pooled)) <= MAX_FIELDS


def entry_widths(pooled: PooledColumn) -> list[int]:
    """An entry is a tally or, for a sample, a count and a drawn value."""
    drawn = pooled.limb_widths if pooled.shape.strategy is Strategy.SAMPLE else []
    return [*pooled.shape.widths, *drawn]


def _gaps_in_fullest_cell(cells: list[Floats], gaps: Rows) -> int:
    places = np.nan_to_num(np.column_stack(cells)[gaps], nan=np.inf)
    return int(np.unique(places, axis=0, return_counts=True)[1].max())
