"""Sums, products and logarithms that tie some columns together, up to their cells' rounding."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.schema.draft import Draft
from pdi.schema.relations.relation import Relation, added, number, quoted

MAX_DENOMINATOR = 12
BASES = {"ln": math.e, "log10": 10.0, "log2": 2.0}


@dataclass(frozen=True)
class Equation(Relation):
    """Arrays of values are (columns, rows), in the order of `columns`."""

    subject: str
    terms: tuple[tuple[str, float], ...]
    """Each further column, with its coefficient in a sum or its exponent in a product."""
    constant: float
    slack: ClassVar = 1e-12
    """The relative error of the arithmetic."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.subject, *(name for name, _ in self.terms))

    @property
    def weights(self) -> Floats:
        """By column, with the subject moved to the other side."""
        return np.array([-1, *(weight for _, weight in self.terms)], np.float64)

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

    def broken(self, draft: Draft) -> Mask:
        units = np.array([draft[name].cells.precision for name in self.columns])
        return self.misses(np.array([draft[name].values for name in self.columns]), units)

    def narrow(self, draft: Draft) -> Iterator[str]:
        """The last free fill of a row gets its exact value. In a sum, one of several must leave
        the others room to make up the rest."""
        own = [draft[name] for name in self.columns]
        for at, name in enumerate(self.columns):
            if len(rows := self._free_rows(draft, name)):
                lows, highs = np.stack([column.ends(rows) for column in own], axis=1)
                low, high = self.implied(lows, highs, at)
                last = sum(column.free[rows] for column in own) == 1
                own[at].deduce(rows[exact := last & np.isfinite(low)], low[exact])
                if (isinstance(self, Sum) and own[at].limit(rows, low, high)) or exact.any():
                    yield name

    def _free_rows(self, draft: Draft, name: str) -> Rows:
        rows = np.flatnonzero(draft[name].free)
        return rows[~np.isnan(self._values(draft, rows)).any(axis=0)]

    def _values(self, draft: Draft, rows: Rows) -> Floats:
        return np.array([draft[name].values[rows] for name in self.columns])


class Sum(Equation):
    def __str__(self) -> str:
        parts = [(weight, _multiple(abs(weight), quoted(name))) for name, weight in self.terms]
        parts += [(self.constant, number(abs(self.constant)))] * bool(self.constant)
        parts.sort(key=lambda part: part[0] < 0)
        text = " ".join(f"{'-' if weight < 0 else '+'} {part}" for weight, part in parts)
        return f"{quoted(self.subject)} = {text.removeprefix('+ ')}"

    def solved(self, values: Floats, at: int) -> Floats:
        others = np.delete(self.weights, at) @ np.delete(values, at, axis=0)
        return np.asarray(-(others + self.constant) / self.weights[at])

    def adjust(self, draft: Draft, name: str) -> None:
        """The error is shared in proportion to the terms' variances, as least squares would."""
        own, at = [draft[other] for other in self.columns], self.columns.index(name)
        values = self._values(draft, rows := self._free_rows(draft, name))
        spreads = np.abs(self.weights) * [column.cells.deviation or 1.0 for column in own]
        variances = np.square(spreads / spreads.max())
        share = variances[at] / (variances @ [column.free[rows] for column in own])
        moved = values[at] + share * (self.solved(values, at) - values[at])
        own[at].values[rows] = np.clip(moved, *own[at].bounds)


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

    def solved(self, values: Floats, at: int) -> Floats:
        powers = np.delete(values ** self.weights[:, None], at, axis=0)
        return np.asarray((self.constant * powers.prod(axis=0)) ** (-1 / self.weights[at]))

    def adjust(self, draft: Draft, name: str) -> None:
        """The fill that is settled last takes the error. If its column varies less than this one,
        as a rate does beside a total, leave it room within its known range."""
        own, at = [draft[other] for other in self.columns], self.columns.index(name)
        values = self._values(draft, rows := self._free_rows(draft, name))
        seen = np.array([column.cells.distinct[[0, -1]] for column in own]).T[:, :, None]
        spreads = np.array([[c.cells.deviation / (c.cells.observed.mean() or 1)] for c in own])
        free = np.array([column.free[rows] for column in own])
        lows, highs = np.where(free, seen, values)
        low, high = self.implied(lows, highs, at)
        steadier = (free & (spreads < spreads[at])).any(axis=0)
        own[at].values[rows[steadier]] = np.fmin(np.fmax(values[at], low), high)[steadier]


@dataclass(frozen=True)
class Logarithm(Equation):
    """It has one term, to which the constant is added first."""

    function: str = "ln"
    slack: ClassVar = 1e-6  # Stata keeps its results in single precision

    def __str__(self) -> str:
        inner = quoted(self.terms[0][0]) + added(self.constant)
        return f"{quoted(self.subject)} = {self.function}({inner})"

    def solved(self, values: Floats, at: int) -> Floats:
        base = BASES[self.function]
        if at:
            return np.asarray(base ** values[0] - self.constant)
        return np.asarray(np.log(np.maximum(values[1] + self.constant, 0)) / math.log(base))

    def adjust(self, draft: Draft, name: str) -> None:
        """Where both cells are fills the logarithm decides, since it is the easier to model. A cell
        that is too small to have a logarithm gets none."""
        plain, rows = draft[self.columns[1]], self._free_rows(draft, name)
        if name == self.subject:
            draft[name].fix(rows[(plain.known & (plain.values + self.constant <= 0))[rows]], np.nan)
        else:
            least = max(plain.bounds[0], plain.cells.unit - self.constant)
            plain.values[rows] = np.maximum(self.solved(self._values(draft, rows), 1), least)
