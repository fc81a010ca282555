"""Pairs of columns of which one is never the greater, such as admission and discharge.

It need not be a law. An order that holds in n complete rows fails in a further one with a chance of
about 1 in n, so fills lose little by keeping it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask
from pdi.schema.cells import Cells, spaced
from pdi.schema.relations.relation import Part, Relation, added, quoted
from pdi.schema.roles import informs
from pdi.tables.table import Kind

_SAMPLE_ROWS = 256
_CROSSINGS = 10
_CROSSING_SHARE = 0.03
"""An order is news only if unrelated values would break it in so many rows, and in this share."""
_MIN_SPAN_ROWS = 30


@dataclass(frozen=True)
class Order(Relation):
    """With the columns `lower` and `upper`, it says `lower <= upper + slack`, or that with `<`."""

    slack: float = 0.0
    strict: bool = False

    def __str__(self) -> str:
        return (" < " if self.strict else " <= ").join(map(quoted, self.columns)) + added(
            self.slack
        )

    def broken(self, part: Part) -> Mask:
        lower, upper = part[0].values, part[1].values
        return np.asarray(lower + self._lead(part) - upper > 1e-14 * np.abs(upper))

    def narrow(self, part: Part) -> Iterator[str]:
        (lower, upper), lead = part, self._lead(part)
        rows, least = np.flatnonzero(lower.free), min(lower.bounds[0], 0)  # no amount goes negative
        if lower.limit(rows, -np.inf, np.maximum(upper.high[rows] - lead, least)):
            yield lower.name
        if upper.limit(rows := np.flatnonzero(upper.free), lower.low[rows] + lead, np.inf):
            yield upper.name

    def adjust(self, part: Part, at: int) -> None:
        """Two fills in the wrong order meet halfway."""
        rows = self.broken(part) & part[0].free & part[1].free
        half = (part[0].values[rows] + self._lead(part) - part[1].values[rows]) / 2
        moved = part[at].values[rows] + (half if at else -half)
        part[at].values[rows] = np.maximum(moved, min(part[at].bounds[0], 0))

    def _lead(self, part: Part) -> float:
        """Return by how much the upper cell must at least exceed the lower."""
        unit = min(filter(None, (own.cells.unit for own in part)), default=0.0)
        return unit * self.strict - self.slack


def find_orders(columns: Sequence[Cells]) -> Iterator[Order]:
    usable = [c for c in columns if c.is_quantity and not c.column.coded and informs(c.column)]
    sample = np.array([spaced(cells.values, _SAMPLE_ROWS) for cells in usable])
    for lower, values in zip(usable, sample, strict=True):
        for at in np.flatnonzero(~(values > sample).any(axis=1)).tolist():
            upper = usable[at]
            alike = upper is not lower and upper.column.kind is lower.column.kind
            if alike and lower.distinct[-1] > upper.distinct[0]:
                yield from _orders(lower, upper)


def _orders(lower: Cells, upper: Cells) -> Iterator[Order]:
    both = np.flatnonzero(lower.known & upper.known)
    rows = spaced(both, 2000)
    if len(both) < _CROSSINGS or (lower.values > upper.values).any():
        return
    # The chance that one row's lower value exceeds another row's upper value.
    share = np.searchsorted(np.sort(upper.values[rows]), lower.values[rows]).mean() / len(rows)
    leads = upper.values[both] - lower.values[both]
    if share < _CROSSING_SHARE or min(share * len(both), int((leads > 0).sum())) < _CROSSINGS:
        return
    # With many rows and none equal, equality may be ruled out too, and keeping clear costs little.
    yield Order((lower.name, upper.name), strict=bool(leads.min() > 0))
    is_time = lower.column.kind is not Kind.NUMBER
    if is_time and len(both) >= _MIN_SPAN_ROWS and 0 < np.ptp(leads) < lower.deviation / 2:
        yield Order((upper.name, lower.name), float(leads.max()))
