"""Sums and products that tie some columns together, up to the rounding of their cells."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.schema.draft import Draft, DraftColumn
from pdi.schema.relations.relation import Relation, number, quoted

MAX_DENOMINATOR = 12


@dataclass(frozen=True)
class Equation(Relation):
    subject: str
    terms: tuple[tuple[str, float], ...]
    """Each further column, with its coefficient in a sum or its exponent in a product."""
    constant: float

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.subject, *(name for name, _ in self.terms))

    @property
    def weights(self) -> Floats:
        """By column, with the subject moved to the other side."""
        return np.array([-1, *(weight for _, weight in self.terms)], np.float64)

    def misses(self, values: Floats, units: Floats) -> tuple[Floats, Floats]:
        """Given (columns, rows), return each row's error and how large rounding can make it."""
        raise NotImplementedError

    def solved(self, values: Floats, at: int) -> Floats:
        """Return the values that one of the columns must have, given the others."""
        raise NotImplementedError

    def broken(self, draft: Draft) -> Mask:
        own = [draft[name] for name in self.columns]
        units = np.array([column.cells.precision for column in own])
        error, allowed = self.misses(np.array([column.values for column in own]), units)
        return np.asarray(np.abs(error) > allowed)

    def deduce(self, draft: Draft) -> None:
        own, free = self._free(draft)
        last = free.sum(axis=0) == 1
        for at, column in enumerate(own):
            rows = np.flatnonzero(last & free[at])
            values = self.solved(np.array([other.values[rows] for other in own]), at)
            rows, values = rows[np.isfinite(values)], values[np.isfinite(values)]
            values = column.cells.rounded(np.clip(values, *self._limits(column)))
            column.fix(rows, column.snapped(values) if column.cells.column.categorical else values)

    def settle(self, draft: Draft) -> None:
        """Where several cells are fills, fix all but the most finely written, and deduce that."""
        own, free = self._free(draft)
        rows = np.flatnonzero(free.sum(axis=0) > 1)
        free = free[:, rows]
        for at in np.argsort([_fineness(column) for column in own], kind="stable").tolist():
            due = free[at] & (free.sum(axis=0) > 1)
            values = np.array([column.values[rows[due]] for column in own])
            own[at].fix(rows[due], self._shared(own, values, free[:, due], at))
            free[at, due] = False
        self.deduce(draft)

    def _shared(self, own: list[DraftColumn], values: Floats, free: Mask, at: int) -> Floats:
        """Return one column's values once it has taken its share of each row's error."""
        return np.asarray(values[at])

    def _free(self, draft: Draft) -> tuple[list[DraftColumn], Mask]:
        own = [draft[name] for name in self.columns]
        whole = np.all([column.present for column in own], axis=0)
        return own, np.array([column.free & whole for column in own])

    @staticmethod
    def _limits(column: DraftColumn) -> tuple[float, float]:
        """A deduced value may be a new extreme, but rounding must not take it below a zero."""
        seen, cells = column.cells.distinct, column.cells
        low, high = cells.value(column.domain.minimum), cells.value(column.domain.maximum)
        if np.isnan(low):
            low = 0.0 if len(seen) and seen[0] == 0 else -np.inf
        return low, float(np.fmin(high, np.inf))


def _fineness(column: DraftColumn) -> float:
    if column.cells.column.categorical:
        return 0.0
    step = column.domain.step or column.cells.unit
    if column.domain.values:
        step = np.diff(column.cells.distinct).min(initial=np.inf)
    return column.cells.deviation / step if step else np.inf


class Sum(Equation):
    def __str__(self) -> str:
        parts = [(weight, _multiple(abs(weight), quoted(name))) for name, weight in self.terms]
        parts += [(self.constant, number(abs(self.constant)))] * bool(self.constant)
        parts.sort(key=lambda part: part[0] < 0)
        text = " ".join(f"{'-' if weight < 0 else '+'} {part}" for weight, part in parts)
        return f"{quoted(self.subject)} = {text.removeprefix('+ ')}"

    def misses(self, values: Floats, units: Floats) -> tuple[Floats, Floats]:
        sizes = np.abs(self.weights)
        allowed = sizes @ units / 2 + 1e-12 * (sizes @ np.abs(values))
        return self.weights @ values + self.constant, allowed

    def solved(self, values: Floats, at: int) -> Floats:
        others = np.delete(self.weights, at) @ np.delete(values, at, axis=0)
        return np.asarray(-(others + self.constant) / self.weights[at])

    def _shared(self, own: list[DraftColumn], values: Floats, free: Mask, at: int) -> Floats:
        """The error is shared in proportion to the terms' variances, as least squares would."""
        weights = self.weights
        spreads = np.abs(weights) * [column.cells.deviation or 1.0 for column in own]
        variances = np.square(spreads / spreads.max())[:, None] * free
        error = weights @ values + self.constant
        term = weights[at] * values[at] - error * variances[at] / variances.sum(axis=0)
        # The other fills must be able to make up the rest within their bounds.
        rest = free & (np.arange(len(own)) != at)[:, None]
        ends = np.sort(weights[:, None] * [column.bounds for column in own], axis=1)
        due = -self.constant - (weights[:, None] * values * ~free).sum(axis=0)
        least, most = (np.where(rest, end[:, None], 0).sum(axis=0) for end in ends.T)
        term = np.clip(np.clip(term, due - most, due - least), *ends[at])
        low, high = np.sort([(due - most) / weights[at], (due - least) / weights[at]], axis=0)
        exact = term / weights[at]
        snapped = own[at].snapped(exact)
        snapped = np.where(snapped > high, own[at].snapped(exact, -1), snapped)
        return np.where(snapped < low, own[at].snapped(exact, 1), snapped)


def _multiple(weight: float, name: str) -> str:
    fraction = Fraction(weight).limit_denominator(MAX_DENOMINATOR)
    if float(fraction) == weight and fraction.denominator > 1 and len(number(weight)) > 6:
        return f"{_multiple(fraction.numerator, name)} / {fraction.denominator}"
    return name if weight == 1 else f"{number(weight)} * {name}"


class Product(Equation):
    def __str__(self) -> str:
        def powers(sign: int) -> list[str]:
            return [
                quoted(name) + f"^{number(abs(power))}" * (abs(power) != 1)
                for name, power in self.terms
                if power * sign > 0
            ]

        above = [number(self.constant)] * (self.constant != 1 or not powers(1)) + powers(1)
        return f"{quoted(self.subject)} = {' / '.join([' * '.join(above), *powers(-1)])}"

    def misses(self, values: Floats, units: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            expected = self.solved(values, 0)
            relative = np.abs(self.weights[1:, None]) * units[1:, None] / np.abs(2 * values[1:])
            spread = np.nan_to_num(np.abs(expected) * np.expm1(relative.sum(axis=0)))
            error = np.where(np.isfinite(expected), expected - values[0], np.nan)
            return error, units[0] / 2 + spread + 1e-12 * np.abs(values[0])

    def solved(self, values: Floats, at: int) -> Floats:
        with np.errstate(all="ignore"):
            powers = np.delete(values ** self.weights[:, None], at, axis=0)
            return np.asarray((self.constant * powers.prod(axis=0)) ** (-1 / self.weights[at]))
