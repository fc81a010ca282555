"""A target column's values as the exact integers that the protocols compute on."""

from decimal import Decimal
from fractions import Fraction

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.errors import InputError
from pdi.tables.table import MISSING, Column, Kind

LIMB_BITS = 32
DIGITS_BY_LIMBS = {1: 9, 2: 18, 3: 28}
"""How many digits a column's range may have. Four times the range must fit the limbs."""


class Levels:
    """A column's distinct values, in ascending order. `1` and `1.0` are one level."""

    def __init__(self, column: Column) -> None:
        values = column.labels if column.numbers is None else column.exact_values()
        as_array = np.array(values, object)
        _, first, level = np.unique(as_array, return_index=True, return_inverse=True)
        self.texts = [column.labels[label] for label in first]
        self.codes: Rows = np.append(level, MISSING)[column.codes]


class Units:
    """A numeric column, counted in its last decimal place from just below its smallest value."""

    def __init__(self, column: Column) -> None:
        values = column.exact_values()
        self.decimals = max(0, *(-int(value.as_tuple().exponent) for value in values))
        self._column = column
        scale = 10**self.decimals
        scaled = [int(Fraction(value) * scale) for value in values]
        smallest, largest = min(scaled), max(scaled)
        self._origin = smallest - smallest % 2  # even, so that ties round alike before and after
        self.low, self.high = smallest - self._origin, largest - self._origin
        fitting = [n for n, digits in DIGITS_BY_LIMBS.items() if largest - smallest < 10**digits]
        if not fitting:
            extremes = [column.labels[scaled.index(end)] for end in (smallest, largest)]
            raise InputError(
                f"column {column.name!r} is too large for the arithmetic: {extremes[0]} to "
                f"{extremes[1]} at {self.decimals} decimals needs more than "
                f"{max(DIGITS_BY_LIMBS.values())} digits"
            )
        self.limbs = fitting[0]
        self._dtype = np.int64 if self.limbs * LIMB_BITS <= 64 else object
        amounts = [number - self._origin for number in scaled]
        self.amounts: Array = np.array([*amounts, 0], self._dtype)[column.codes]
        """Per row; zero for a gap."""

    def rounded(self, estimates: Floats, largest: int) -> Array:
        """Return the nearest amounts from 0 to `largest`."""
        whole = np.rint(np.clip(estimates, 0, float(largest)))
        exact = np.frompyfunc(int, 1, 1)(whole) if self._dtype is object else whole.astype(np.int64)
        return np.asarray(np.minimum(exact, largest))  # float(largest) may have rounded up

    def text(self, amount: int) -> str:
        value = Decimal(f"{amount + self._origin}e-{self.decimals}")
        return self._column.spell(value, self._column.kind or Kind.NUMBER)

    def as_limbs(self, amounts: Array) -> Array:
        """Return 2 x amount + 1 in limbs, (rows, limbs): the form that mean.mpc sums."""
        odd = 2 * amounts + 1
        limbs = [odd >> (LIMB_BITS * limb) & (1 << LIMB_BITS) - 1 for limb in range(self.limbs)]
        return np.stack(limbs, axis=-1).astype(np.uint32)
