"""Sums, products and logarithms that tie some columns together, up to their cells' rounding."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.schema.relations.relation import Part, Relation, added, number, quoted

MAX_DENOMINATOR = 12
BASES = {"ln": math.e, "log10": 10.0, "log2": 2.0}


@dataclass(frozen=True)
class Equation(Relation):
    """The first column is on the left. Arrays of values are (columns, rows)."""

    terms: tuple[float, ...]
    """Each further column's coefficient in a sum, or its exponent in a product."""
    constant: float
    slack: ClassVar = 1e-12
    """The relative error of the arithmetic."""

    @property
    def weights(self) -> Floats:
        """By column, with the first moved to the other side."""
        return np.array([-1, *self.terms], np.float64)

    @abstractmethod
    def solved(self, values: Floats, at: int) -> Floats:
        """Return the values that one of the columns must have, given the others."""

    def implied(self, lows: Floats, highs: Floats, at: int) -> Floats:
        """Return the two ends of one column's range, given the ranges of the others."""
        rising = (self.weights * self.weights[at] < 0)[:, None]
        corners = np.where(rising, lows, highs), np.where(rising, highs, lows)
        with np.errstate(all="ignore"):
            return np.sort([self.solved(corner, at) for corner in corners], axis=0)

    def misses(self, values: Floats, units: Floats) -> Mask:
        """Mark the rows in which no values that round to these would keep the equation."""
        reach = units[:, None] / 2 + self.slack * np.abs(values)
        spread = reach * np.sign(values) if isinstance(self, Product) else reach
        low, high = self.implied(values - spread, values + spread, 0)
        return np.asarray((values[0] + reach[0] < low) | (values[0] - reach[0] > high))

    def broken(self, part: Part) -> Mask:
        units = np.array([own.cells.precision for own in part])
        return self.misses(np.array([own.values for own in part]), units)

    def narrow(self, part: Part) -> Iterator[str]:
        """The last free fill of a row gets its exact value. In a sum, one of several must leave
        the others room to make up the rest."""
        for at, column in (pair for pair in enumerate(part) if pair[1].free.any()):
            rows, _, free = _open(part, at)
            lows, highs = np.stack([own.ends(rows) for own in part], axis=1)
            low, high = self.implied(lows, highs, at)
            exact = (free.sum(axis=0) == 1) & np.isfinite(low)
            column.deduce(rows[exact], low[exact])
            if (isinstance(self, Sum) and column.limit(rows, low, high)) or exact.any():
                yield column.name


def _open(part: Part, at: int) -> tuple[Rows, Floats, Mask]:
    """Return the complete rows in which one column has a free fill, their values, and which of
    those are free."""
    rows = np.flatnonzero(part[at].free)
    rows = rows[~np.isnan([own.values[rows] for own in part]).any(axis=0)]
    return rows, np.array([c.values[rows] for c in part]), np.array([c.free[rows] for c in part])


class Sum(Equation):
    def __str__(self) -> str:
        left, *names = map(quoted, self.columns)
        parts = [(w, _multiple(abs(w), name)) for name, w in zip(names, self.terms, strict=True)]
        parts += [(self.constant, number(abs(self.constant)))] * bool(self.constant)
        parts.sort(key=lambda part: part[0] < 0)
        text = " ".join(f"{'-' if weight < 0 else '+'} {part}" for weight, part in parts)
        return f"{left} = {text.removeprefix('+ ')}"

    def solved(self, values: Floats, at: int) -> Floats:
        others = np.delete(self.weights, at) @ np.delete(values, at, axis=0)
        return np.asarray(-(others + self.constant) / self.weights[at])

    def adjust(self, part: Part, at: int) -> None:
        """The error is shared in proportion to the terms' variances, as least squares would."""
        rows, values, free = _open(part, at)
        spreads = np.abs(self.weights) * [column.cells.deviation or 1.0 for column in part]
        variances = np.square(spreads / spreads.max())
        share = variances[at] / (variances @ free)
        moved = values[at] + share * (self.solved(values, at) - values[at])
        part[at].values[rows] = np.clip(moved, *part[at].bounds)


def _multiple(weight: float, name: str) -> str:
    fraction = Fraction(weight).limit_denominator(MAX_DENOMINATOR)
    if float(fraction) == weight and fraction.denominator > 1 and len(number(weight)) > 6:
        return f"{_multiple(fraction.numerator, name)} / {fraction.denominator}"
    return name if weight == 1 else f"{number(weight)} * {name}"


class Product(Equation):
    def __str__(self) -> str:
        left, *names = map(quoted, self.columns)
        text = number(self.constant) + "".join(
            f" {'/*'[power > 0]} {name}" + f"^{number(abs(power))}" * (abs(power) != 1)
            for name, power in sorted(
                zip(names, self.terms, strict=True), key=lambda own: own[1] < 0
            )
        )
        return f"{left} = {text.removeprefix('1 * ')}"

    def solved(self, values: Floats, at: int) -> Floats:
        powers = np.delete(values ** self.weights[:, None], at, axis=0)
        return np.asarray((self.constant * powers.prod(axis=0)) ** (-1 / self.weights[at]))

    def adjust(self, part: Part, at: int) -> None:
        """The fill that is settled last takes the error. If its column varies less than this one,
        as a rate does beside a total, leave it room within its known range."""
        rows, values, free = _open(part, at)
        seen = np.array([column.cells.distinct[[0, -1]] for column in part]).T[:, :, None]
        spreads = np.array([[c.cells.deviation / (c.cells.observed.mean() or 1)] for c in part])
        lows, highs = np.where(free, seen, values)
        low, high = self.implied(lows, highs, at)
        steadier = (free & (spreads < spreads[at])).any(axis=0) & np.isfinite(low)
        part[at].values[rows[steadier]] = np.fmin(np.fmax(values[at], low), high)[steadier]


@dataclass(frozen=True)
class Logarithm(Equation):
    """It has one term, to which the constant is added first."""

    function: str = "ln"
    slack: ClassVar = 1e-6  # Stata keeps its results in single precision

    def __str__(self) -> str:
        left, inner = map(quoted, self.columns)
        return f"{left} = {self.function}({inner}{added(self.constant)})"

    def solved(self, values: Floats, at: int) -> Floats:
        base = BASES[self.function]
        if at:
            return np.asarray(base ** values[0] - self.constant)
        return np.asarray(np.log(np.maximum(values[1] + self.constant, 0)) / math.log(base))

    def adjust(self, part: Part, at: int) -> None:
        """Where both cells are fills the logarithm decides, since it is the easier to model. A cell
        that is too small to have a logarithm gets none."""
        (rows, values, _), plain = _open(part, at), part[1]
        if at:
            least = max(plain.bounds[0], plain.cells.unit - self.constant)
            plain.values[rows] = np.maximum(self.solved(values, 1), least)
        else:
            part[0].fix(rows[plain.known[rows] & (values[1] + self.constant <= 0)], np.nan)
