"""The values that a column allows, where they are fewer than all numbers at its decimals."""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.config.schema_file import Scalar
from pdi.schema.cells import Cells, nearest
from pdi.tables.table import Kind

_MIN_ROWS = 20
_FEW_VALUES, _MAX_VALUES = 40, 2000
_UNSEEN = 1 / 3
_LISTED = 12
_FINEST_STEP = 1 / 2000
"""In standard deviations. A finer step comes from how floats were printed."""
_MISSED_ROWS = 20
_CHANCE = 1e-3
_MIN_AMOUNTS = 10
_SPIKE_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class Domain:
    values: tuple[Scalar, ...] | None = None
    minimum: Scalar | None = None
    maximum: Scalar | None = None
    step: float | None = None
    """Any two values differ by a multiple of it."""
    smallest_amount: float | None = None
    """A value is either zero or at least this."""

    def __bool__(self) -> bool:
        return bool(str(self))

    def __str__(self) -> str:
        rest = ", ..." * (len(self.values or ()) > _LISTED)
        parts = [
            self.values and f"one of {', '.join(map(str, self.values[:_LISTED]))}{rest}",
            self.minimum is not None and f"at least {self.minimum}",
            self.maximum is not None and f"at most {self.maximum}",
            self.step and f"in steps of {self.step:.15g}",
            self.smallest_amount and f"0, or at least {self.smallest_amount:.15g}",
        ]
        return "; ".join(part for part in parts if isinstance(part, str))

    def snapped(self, cells: Cells, values: Floats, side: int = 0) -> Floats:
        """Return the closest allowed values; with `side` 1 or -1, the next above or below."""
        if not cells.numeric:
            return self._listed_labels(cells, values)
        low, high = cells.value(self.minimum), cells.value(self.maximum)
        values = np.fmin(np.fmax(values, low), high)
        choices = np.unique([cells.value(scalar) for scalar in self.values or ()])
        choices = choices[~(np.isnan(choices) | (choices < low) | (choices > high))]
        if len(choices):
            return _choose(choices, values, side)
        if smallest := self.smallest_amount:
            in_hole = _choose(np.array([0, smallest]), values, side)
            values = np.where(values < smallest, in_hole, values)
        if step := self.step or cells.unit:
            origin = self._origin(cells, low) if self.step else 0.0
            steps = (values - origin) / step
            whole = side * np.ceil(side * steps - 1e-6) if side else np.rint(steps)
            whole = np.fmax(whole, np.ceil((low - origin) / step - 1e-6))
            whole = np.fmin(whole, np.floor((high - origin) / step + 1e-6))
            values = np.where((values == 0) & bool(smallest), 0, origin + step * whole)
        return cells.rounded(values)

    def _origin(self, cells: Cells, low: float) -> float:
        """The steps count from a value that the owner wrote, and never from a fill."""
        if cells.from_fills:
            return 0.0 if np.isnan(low) else low
        return float(cells.observed[np.argmax(cells.observed != 0)])

    def _listed_labels(self, cells: Cells, values: Floats) -> Floats:
        """A text has no closest one, so one that is not allowed becomes the commonest that is."""
        if not self.values:
            return values
        allowed = cells.among(cells.distinct, self.values)
        usual = cells.value(self.values[0])
        if allowed.any():
            usual = cells.distinct[np.argmax(cells.counts * allowed)]
        return np.where(cells.among(values, self.values), values, usual)

    def with_zeros(self, cells: Cells, estimates: Floats) -> Floats:
        """Turn means into predictions for a column in which most values are zero.

        A mean is the chance of an amount times its size, and so is hardly ever zero. One below
        half the usual amount says that zero is the likelier. Since it may also be a small amount
        foreseen well, the zeros are limited to their share of the column.
        """
        if not self.smallest_amount or not cells.numeric or not len(estimates):
            return estimates
        share = float(np.mean(cells.observed == 0))
        if not 0.5 <= share < 1:
            return estimates
        lowest = estimates <= np.quantile(estimates, share, method="higher")
        small = estimates < cells.observed[cells.observed != 0].mean() / 2
        return np.where(lowest & small, 0, estimates)


def _choose(choices: Floats, values: Floats, side: int) -> Floats:
    slack = 1e-12 * np.abs(values)
    places: Rows = nearest(choices, values)
    if side:
        places = np.searchsorted(choices, values - side * slack, "left" if side > 0 else "right")
    return np.asarray(choices[np.clip(places - (side < 0), 0, len(choices) - 1)])


def find_domain(cells: Cells, share: float) -> Domain:
    """A category's fill is one of its values anyway, so only quantities are looked at.

    `share` is the share of the rows that are independent evidence.
    """
    if cells.column.categorical or cells.role or len(cells.observed) < _MIN_ROWS:
        return Domain()
    if len(cells.distinct) < 2 or not cells.unit:
        return Domain(smallest_amount=_smallest_amount(cells))
    units = np.rint(cells.distinct / cells.unit).astype(np.int64)
    stride = int(np.gcd.reduce(np.diff(units)))
    # Values with any last digit would all share this stride only by a rare chance.
    if (len(units) - 1) * np.log(stride) < -np.log(_CHANCE):
        stride = 1
    # A measurement that is mostly rounded to a coarser place leaves no holes at that place.
    grid = max(stride, round(cells.precision / cells.unit) * (len(units) > _FEW_VALUES))
    sparse = _are_all(-(-np.diff(units) // grid), cells.counts, share)
    if len(units) <= _MAX_VALUES and (sparse or (stride == 1 and _have_parts(cells))):
        values = tuple(map(cells.scalar, cells.distinct.tolist()))
        return Domain(values=values, smallest_amount=_smallest_amount(cells))
    step = float(cells.rounded(np.array([stride * cells.unit]))[0])
    matters = stride > 1 and step > _FINEST_STEP * cells.deviation
    return Domain(step=step if matters else None, smallest_amount=_smallest_amount(cells))


def _are_all(spaces: Rows, counts: Rows, share: float) -> bool:
    """Whether only the values seen make sense, as with bands, doses and codes.

    A hidden cell's value is nearly always another row's too. Yet the next point of the grid, where
    a mean may as well land, is often empty, though it would then be about as common.
    """
    complete = counts[np.rint(counts * share) <= 1].sum() <= _UNSEEN * counts.sum()
    counts = np.minimum(counts, np.sort(counts)[-2])  # one spike, as at zero, proves nothing
    missed = (spaces > 1) @ (counts[:-1] + counts[1:] - 2) / 2
    return bool(complete and missed >= max(_MISSED_ROWS, counts.sum() / 3))


def _have_parts(cells: Cells) -> bool:
    """Whether the last two digits are minutes or a month, as in 1459 and 202412: the numbers pass
    from one hundred to the next, yet never end in 60 or more."""
    if cells.column.kind is not Kind.NUMBER or cells.distinct[0] < 0 or (cells.distinct % 1).any():
        return False
    hundreds, rest = np.divmod(cells.distinct, 100)
    beyond = len(rest) - np.unique(hundreds, return_counts=True)[1].max()
    return bool(rest.max() < 60 and 0.6**beyond < 10 * _CHANCE)


def _smallest_amount(cells: Cells) -> float | None:
    """Zero is a spike if most values are zero, or if it stands well apart from the amounts."""
    distinct = cells.distinct
    if cells.column.kind is not Kind.NUMBER or distinct[0] != 0 or len(distinct) <= _MIN_AMOUNTS:
        return None
    zeros = np.count_nonzero(cells.observed == 0)
    apart = distinct[1] > distinct[_MIN_AMOUNTS] - distinct[1] + cells.unit
    share = zeros / len(cells.observed)
    return float(distinct[1]) if share >= 0.5 or (apart and share >= _SPIKE_SHARE) else None
