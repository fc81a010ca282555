"""A column as one array of floats, whatever it holds, so that all kinds can be compared alike."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.schema_file import Scalar
from pdi.schema.roles import Role, role
from pdi.tables.column import Value, key
from pdi.tables.infer import relabelled
from pdi.tables.numbers import decimals_of
from pdi.tables.table import MISSING, Column, Kind
from pdi.tables.texts import Texts

_SAMPLED_LABELS = 200
_EXACT_BELOW = 1e15
"""Floats hold whole numbers exactly up to a little more than this."""


class Cells:
    """A number or a date stands for itself, a text for its place in `labels`, a blank for NaN."""

    def __init__(self, column: Column, *, from_fills: bool = False) -> None:
        self.column, self.name, self.known = column, column.name, column.known
        self.from_fills = from_fills
        self.numeric = column.numbers is not None
        self.role: Role | None = role(column)
        self.values: Floats = (
            np.where(column.known, column.codes, np.nan)
            if column.numbers is None
            else column.numbers
        )

    @staticmethod
    def like(column: Column, fills: Sequence[Value]) -> "Cells":
        """Stand in for a column that has no value, and whose kind only its fills can show."""
        column = replace(column, codes=np.arange(len(fills)))
        return Cells(relabelled(column, column.written(fills), column.style), from_fills=True)

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        """A text that no row holds gets the next free place when it is first met."""
        return {label: place for place, label in enumerate(self.column.labels)}

    @functools.cached_property
    def observed(self) -> Floats:
        return self.values[self.known]

    @functools.cached_property
    def _by_label(self) -> Floats:
        values = np.full(len(self.column.labels), np.nan)
        values[self.column.codes[self.known]] = self.observed
        return values

    @functools.cached_property
    def distinct(self) -> Floats:
        """In ascending order. `1` and `1.0` are one value."""
        return np.unique(self._by_label[~np.isnan(self._by_label)])

    @functools.cached_property
    def levels(self) -> Rows:
        """Per row, a position in `distinct`, or MISSING."""
        places = np.searchsorted(self.distinct, self._by_label)
        return np.asarray(np.append(places, MISSING)[self.column.codes])

    @functools.cached_property
    def counts(self) -> Rows:
        return np.bincount(self.levels + 1, minlength=len(self.distinct) + 1)[1:]

    @functools.cached_property
    def deviation(self) -> float:
        size = float(np.abs(self.observed).max(initial=0)) or 1.0  # squares could overflow
        return float(np.std(self.observed / size)) * size if len(self.observed) else 0.0

    @property
    def is_quantity(self) -> bool:
        """Whether it holds numbers that vary, and of a size whose squares floats can hold."""
        return self.numeric and not self.role and 1e-60 < self.deviation < 1e60

    @functools.cached_property
    def decimals(self) -> int | None:
        """How finely the column is written; None if it is too fine or too large to count in."""
        if not self.numeric or not len(self.observed):
            return None
        labels = self.column.labels
        written = self.column.style.exact(Texts.of(labels[:: len(labels) // _SAMPLED_LABELS + 1]))
        decimals = decimals_of(filter(Decimal.is_finite, written))
        size = np.abs(self.observed).max()
        while decimals < 100 and size * 10.0**decimals < _EXACT_BELOW:
            if is_whole(self.observed * 10.0**decimals).all():
                return decimals
            decimals += 1
        return None

    @property
    def unit(self) -> float:
        """One in the last decimal place, or zero if there is none."""
        return 0.0 if self.decimals is None else float(10.0**-self.decimals)

    @functools.cached_property
    def precision(self) -> float:
        """The coarsest place to which many cells are rounded. Sources may differ in it."""
        sample, unit = self.observed[:: len(self.observed) // 2000 + 1], self.unit
        sample = sample[sample != 0]
        while 0 < unit < 1 and len(sample) and is_whole(sample / (10 * unit)).mean() > 0.3:
            unit *= 10
        return unit

    def rounded(self, values: Floats) -> Floats:
        return values if self.decimals is None else np.round(values, self.decimals)

    def floats(self, values: Sequence[Value]) -> Floats:
        if self.numeric:
            return self.column.floats(values)
        places, texts = self._places, self.column.written(values)
        return np.array([places.setdefault(text, len(places)) for text in texts], np.float64)

    def value(self, scalar: Scalar | None) -> float:
        """Return what a schema's scalar stands for, or NaN if it is not of the column's kind."""
        if scalar is None:
            return np.nan
        if not self.numeric:
            alike = (label for label in self.column.labels if key(label) == key(str(scalar)))
            scalar = next(alike, str(scalar))
        if not isinstance(scalar, str):
            return float(scalar) if self.column.kind in (Kind.NUMBER, None) else np.nan
        try:
            return float(self.floats([scalar])[0])
        except (ValueError, ArithmeticError):
            return np.nan

    def among(self, values: Floats, scalars: Iterable[Scalar]) -> Mask:
        """Mark the values that are one of the scalars. Letter case does not count."""
        if self.numeric:
            return np.isin(values, [self.value(scalar) for scalar in scalars])
        keys = {key(str(scalar)) for scalar in scalars}
        return np.isin(values, [at for label, at in self._places.items() if key(label) in keys])

    def scalar(self, value: float) -> Scalar:
        """Return a value as a schema file holds it."""
        if self.column.kind is Kind.NUMBER:
            return int(value) if value % 1 == 0 and abs(value) < _EXACT_BELOW else float(value)
        return self.column.written(self.fills(np.array([value])))[0]

    def fills(self, values: Floats, *, listed: bool = False) -> list[Value]:
        """The reverse of `floats`. A category's values, and those that are `listed`, are exactly
        those of the cells."""
        if not self.numeric:
            labels = list(self._places)
            return [labels[int(value)] for value in values.tolist()]
        own = {}
        if self.column.categorical or (listed and not self.column.limit_cells):
            own = dict(zip(self._by_label.tolist(), self.column.values(), strict=True))
        return [own[value] if value in own else self._exact(value) for value in values.tolist()]

    def _exact(self, value: float) -> Decimal:
        exact = Decimal(f"{value:.15g}" if self.decimals is None else f"{value:.{self.decimals}f}")
        return exact or abs(exact)


def is_whole(values: Floats) -> Mask:
    return np.asarray(np.abs(values - np.rint(values)) <= 1e-15 * np.abs(values) + 1e-9)


def nearest(choices: Floats, values: Floats) -> Rows:
    """Return the position of the closest of the ascending `choices`; of two, the lower."""
    return np.searchsorted(choices[:-1] / 2 + choices[1:] / 2, values)


def spaced(rows: Array, most: int) -> Array:
    """Return at most so many of the rows, spread over all of them without a fixed period."""
    if len(rows) <= most:
        return rows
    return np.asarray(rows[np.sort(np.random.default_rng(0).choice(len(rows), most, False))])
