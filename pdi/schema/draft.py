"""A filled table while its fills are being brought into line with the schema."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.schema.cells import Cells
from pdi.schema.domains import Domain
from pdi.tables.column import Value, Values
from pdi.tables.kinds import Kind

_FEW_VALUES = 12


class DraftColumn:
    def __init__(self, cells: Cells, domain: Domain, fills: Mapping[int, Value]) -> None:
        rows, values = np.fromiter(fills, np.int64, len(fills)), list(fills.values())
        self.known = cells.known
        self.values = cells.values.copy()
        """The owner's values and the fills."""
        if values and not cells.column.labels:
            cells = Cells.like(cells.column, values)
        self.cells, self.domain = cells, domain
        if values:
            self.values[rows] = cells.floats(values)
        self.original = self.values.copy()
        self.free: Mask = self.filled
        """The fills that may still be moved. One that follows from others is fixed."""

    @property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def filled(self) -> Mask:
        return self.present & ~self.known

    @property
    def bounds(self) -> tuple[float, float]:
        """What no fill should pass: a stated range, a short scale's ends, or zero for amounts."""
        seen, low, high = self.cells.distinct, -np.inf, np.inf
        if len(seen) and self.cells.column.categorical | (
            len(seen) <= _FEW_VALUES and self.cells.counts.min() > 1
        ):
            low, high = seen[0], seen[-1]
        elif len(seen) and seen[0] >= 0:
            low = 0.0
        stated = [self.cells.value(end) for end in (self.domain.minimum, self.domain.maximum)]
        low, high = np.where(np.isnan(stated), (low, high), stated).tolist()
        return low, high

    def snapped(self, values: Floats, side: int = 0) -> Floats:
        domain, cells = self.domain, self.cells
        if cells.numeric and cells.column.categorical and not domain.values:
            domain = Domain(values=tuple(map(cells.scalar, cells.distinct.tolist())))
        return domain.snapped(cells, values, side)

    def move(self, rows: Rows | Mask, values: Floats | float) -> None:
        self.values[rows] = values

    def fix(self, rows: Rows | Mask, values: Floats | float) -> None:
        self.values[rows], self.free[rows] = values, False


class Draft:
    """Only the columns that something asks for are opened."""

    def __init__(
        self,
        columns: Mapping[str, Cells],
        domains: Mapping[str, Domain],
        fills: Values,
        *,
        estimates: bool = True,
    ) -> None:
        self.estimates = estimates
        """Whether the fills are best guesses, and not random draws."""
        self._columns, self._domains, self._fills = columns, domains, fills
        self._opened: dict[str, DraftColumn] = {}
        self._by_index: defaultdict[int, dict[int, Value]] = defaultdict(dict)
        for (row, index), value in fills.items():
            self._by_index[index][row] = value

    def has_fills(self, name: str) -> bool:
        return self._columns[name].column.index in self._by_index

    def __getitem__(self, name: str) -> DraftColumn:
        if name not in self._opened:
            cells = self._columns[name]
            fills = self._by_index.get(cells.column.index, {})
            self._opened[name] = DraftColumn(cells, self._domains.get(name, Domain()), fills)
        return self._opened[name]

    def free_cells(self) -> int:
        return sum(int(np.count_nonzero(own.free)) for own in self._opened.values())

    def removed(self) -> dict[str, int]:
        """Count, by column, the fills that were taken out."""
        return {
            name: int(np.count_nonzero(~own.present & ~np.isnan(own.original)))
            for name, own in self._opened.items()
        }

    def fills(self) -> Values:
        """A fill that was not moved stays exact, unless the column's values are listed."""
        fills = dict(self._fills)
        for name, own in self._opened.items():
            index, listed = self._columns[name].column.index, bool(own.domain.values)
            moved = ~np.isclose(own.values, own.original, 1e-15, 0)
            rows = np.flatnonzero(own.filled & (moved | listed))
            values = own.cells.fills(own.values[rows], listed=listed)
            if own.cells.from_fills and own.cells.column.kind is not Kind.NUMBER:
                values = list(own.cells.column.written(values))  # see `Column.value`
            fills.update(zip(((row, index) for row in rows.tolist()), values, strict=True))
            for row in np.flatnonzero(~own.present & ~np.isnan(own.original)).tolist():
                del fills[row, index]
        return fills
