"""A filled table while its fills are being brought into line with the schema."""

import functools
from collections.abc import Mapping

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.schema.cells import Cells
from pdi.schema.domains import Domain
from pdi.tables.column import Value, Values
from pdi.tables.kinds import Kind
from pdi.tables.sheet import by_column

_FEW_VALUES = 12


class DraftColumn:
    def __init__(
        self, cells: Cells, domain: Domain, fills: Mapping[int, Value], drawn: bool
    ) -> None:
        self.name, self.known, self.values = cells.name, cells.known, cells.values.copy()
        """The values are the owner's and the fills."""
        if fills:
            cells = cells if cells.column.labels else Cells.like(cells.column, [*fills.values()])
            self.values[list(fills)] = cells.floats([*fills.values()])
        self.cells, self.domain, self.original = cells, domain, self.values.copy()
        self.drawn = drawn
        self.free: Mask = self.filled
        """The fills that may still be moved."""
        least, most = cells.value(domain.minimum), cells.value(domain.maximum)
        self._stated = np.fmax(least, -np.inf), np.fmin(most, np.inf)
        # The range within which each cell must lie. That of a fixed cell is its value.
        self.low, self.high = (np.where(self.free, end, self.values) for end in self._stated)

    @property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def filled(self) -> Mask:
        return self.present & ~self.known

    @property
    def moved(self) -> Mask:
        return self.filled & ~np.isclose(self.values, self.original, 1e-15, 0)

    @functools.cached_property
    def bounds(self) -> Floats:
        """What no fill should pass: a stated range, a short scale's ends, or zero for amounts."""
        cells, usual = self.cells, (-np.inf, np.inf)
        if len(seen := cells.distinct) and seen[0] >= 0:
            usual = 0.0, np.inf
        short = len(seen) <= _FEW_VALUES and (cells.counts > 1).all()
        if len(seen) and (short or cells.column.categorical):
            usual = seen[0], seen[-1]
        return np.where(np.isfinite(self._stated), self._stated, usual)

    def ends(self, rows: Rows) -> Floats:
        """Return the least and the most that some cells can be expected to take."""
        return np.asarray(np.clip(self.bounds[:, None], self.low[rows], self.high[rows]))

    def limit(self, rows: Rows, low: Floats | float, high: Floats | float) -> bool:
        """Narrow some ranges as far as they allow, and tell whether any changed."""
        old = self.low[rows], self.high[rows]
        low = np.fmin(np.fmax(low, old[0]), old[1])
        self.low[rows], self.high[rows] = new = low, np.fmax(np.fmin(high, old[1]), low)
        return not np.array_equal(old, new)

    def fix(self, rows: Rows | Mask, values: Floats | float) -> None:
        self.values[rows] = self.low[rows] = self.high[rows] = values
        self.free[rows] = False

    def deduce(self, rows: Rows, values: Floats) -> None:
        """A deduced value may be a new extreme, but rounding must not take it below a zero."""
        if np.isinf(self._stated[0]) and self.cells.distinct[:1].tolist() == [0]:
            values = np.maximum(values, 0)
        values = self.cells.rounded(np.clip(values, *self._stated))
        self.fix(rows, self.snapped(values) if self.cells.column.categorical else values)

    def snap(self) -> None:
        values = self.values[self.free]
        values = values if self.drawn else self.domain.with_zeros(self.cells, values)
        self.values[self.free] = self.snapped(values)

    def settle(self) -> None:
        """Fix each free fill at the closest allowed value within its range."""
        low, high = self.low[self.free], self.high[self.free]
        wanted = np.clip(self.values[self.free], low, high)
        values = np.where(wanted == self.original[self.free], wanted, self.snapped(wanted))
        values = np.where(values > high, self.snapped(wanted, -1), values)
        self.fix(self.free, np.where(values < low, self.snapped(wanted, 1), values))

    def snapped(self, values: Floats, side: int = 0) -> Floats:
        domain, cells = self.domain, self.cells
        if cells.numeric and cells.column.categorical and not domain.values:
            domain = Domain(values=tuple(map(cells.scalar, cells.distinct.tolist())))
        return domain.snapped(cells, values, side)

    def changes(self) -> dict[int, Value]:
        """A fill that was not moved stays exact, unless the column's values are listed."""
        listed = bool(self.domain.values)
        rows = np.flatnonzero(self.filled if listed else self.moved)
        values = self.cells.fills(self.values[rows], listed=listed)
        if self.cells.from_fills and self.cells.column.kind is not Kind.NUMBER:
            values = list(self.cells.column.written(values))  # see `Column.value`
        return dict(zip(rows.tolist(), values, strict=True))


class Draft(dict[str, DraftColumn]):
    """It holds only the columns that something has asked for. The fills are either `drawn` at
    random or best guesses."""

    def __init__(
        self,
        columns: Mapping[str, Cells],
        domains: Mapping[str, Domain],
        fills: Values,
        drawn: bool = False,
    ) -> None:
        self._columns, self._domains, self.drawn = columns, domains, drawn
        by_index = by_column(fills)
        self.given = {n: own for n, c in columns.items() if (own := by_index.get(c.column.index))}
        """The fills of each column that has any, by row."""

    def __missing__(self, name: str) -> DraftColumn:
        domain, fills = self._domains.get(name, Domain()), self.given.get(name, {})
        return self.setdefault(name, DraftColumn(self._columns[name], domain, fills, self.drawn))
