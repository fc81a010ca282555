"""Pairs of columns of which one is never the greater, such as admission and discharge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.schema.cells import Cells, spaced
from pdi.schema.draft import Draft
from pdi.schema.relations.relation import Relation, added, quoted
from pdi.tables.naming import words
from pdi.tables.table import Kind

_SAMPLE_ROWS = 256
_CROSSINGS = 10
_CROSSING_SHARE = 0.03
"""An order is news only if unrelated values would break it in so many rows, and in this share."""
_SAME_QUANTITY = 0.35
"""Columns that would cross so often have nearly one distribution."""
_NEAR_BOUND, _NEAR_SHARE = 0.25, 0.04
_MIN_SPAN_ROWS = 30
_RANGE_WORDS = [
    set(pair.split())
    for pair in (
        *("min max", "minimum maximum", "low high", "lower upper", "start end", "from to"),
        *("first last", "net gross", "diastolic systolic", "dbp sbp"),
    )
]


@dataclass(frozen=True)
class Order(Relation):
    """`lower <= upper + slack`, or the same with `<`."""

    lower: str
    upper: str
    slack: float = 0.0
    strict: bool = False

    def __str__(self) -> str:
        sign = "<" if self.strict else "<="
        return f"{quoted(self.lower)} {sign} {quoted(self.upper)}{added(self.slack)}"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.lower, self.upper

    def broken(self, draft: Draft) -> Mask:
        lower, upper = draft[self.lower].values, draft[self.upper].values
        return np.asarray(lower + self._lead(draft) - upper > 1e-14 * np.abs(upper))

    def narrow(self, draft: Draft) -> Iterator[str]:
        lower, upper, lead = draft[self.lower], draft[self.upper], self._lead(draft)
        if lower.limit(rows := np.flatnonzero(lower.free), -np.inf, upper.high[rows] - lead):
            yield self.lower
        if upper.limit(rows := np.flatnonzero(upper.free), lower.low[rows] + lead, np.inf):
            yield self.upper

    def adjust(self, draft: Draft, name: str) -> None:
        """Two fills in the wrong order meet halfway."""
        lower, upper = draft[self.lower], draft[self.upper]
        rows = self.broken(draft) & lower.free & upper.free
        half = (lower.values[rows] + self._lead(draft) - upper.values[rows]) / 2
        draft[name].values[rows] += half if name == self.upper else -half

    def _lead(self, draft: Draft) -> float:
        """Return by how much the upper cell must at least exceed the lower."""
        units = [draft[name].cells.unit for name in self.columns]
        return (min(filter(None, units), default=0.0) if self.strict else 0.0) - self.slack


def find_orders(columns: Sequence[Cells]) -> Iterator[Order]:
    usable = [cells for cells in columns if cells.is_quantity and not cells.column.categorical]
    if len(usable) < 2:
        return
    rows = spaced(np.arange(len(usable[0].known)), _SAMPLE_ROWS)
    sample = np.array([cells.values[rows] for cells in usable])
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
    is_time = lower.column.kind is not Kind.NUMBER
    if not (is_time or share >= _SAME_QUANTITY or _is_bound(lower, upper, rows)):
        return
    # With many rows and none equal, equality may be ruled out too, and keeping clear costs little.
    yield Order(lower.name, upper.name, strict=bool(leads.min() > 0))
    if is_time and len(both) >= _MIN_SPAN_ROWS and 0 < np.ptp(leads) < lower.deviation / 2:
        yield Order(upper.name, lower.name, float(leads.max()))


def _is_bound(lower: Cells, upper: Cells, rows: Rows) -> bool:
    """One quantity may always be below another merely because they vary together. A real bound
    shows in the columns' names, or in rows that come right up to it."""
    first, second = set(words(lower.name)), set(words(upper.name))
    named = "age" in first & second or any(pair <= first ^ second for pair in _RANGE_WORDS)
    if named or ("total" in second and len(second) > 1 and second - {"total"} <= first):
        return True
    low, high = lower.values[rows], upper.values[rows]
    low, high = low[low > low.min()], high[low > low.min()]
    near = high - low <= _NEAR_BOUND * np.std(high - low)
    if low.min() > 0:  # small values are close in any case
        near &= np.log(high / low) <= _NEAR_BOUND * np.std(np.log(high / low))
    return bool(near.mean() >= _NEAR_SHARE and len(np.unique(low[near])) >= 3)
