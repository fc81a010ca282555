"""A target column's values as the exact integers that the protocols compute on."""

import decimal
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Rows
from pdi.errors import InputError
from pdi.tables.numbers import decimals_of
from pdi.tables.table import MISSING, Column

LIMB_BITS = 32
DIGITS_BY_LIMBS = {1: 9, 2: 18, 3: 28}
"""How many digits a column's range may have. Four times the range must fit the limbs."""
EXACT = decimal.Context(prec=decimal.MAX_PREC)


def scaled(values: Iterable[Decimal], decimals: int) -> list[int]:
    """Count each value in the given decimal place, which is exact for it."""
    return [int(value.scaleb(decimals, EXACT)) for value in values]


def unscaled(amount: int, decimals: int) -> Decimal:
    return Decimal(amount).scaleb(-decimals, EXACT)


def limbs_for(column: Column, amounts: Sequence[int], extent: int, decimals: int) -> int:
    """Return how many limbs hold `extent`, which is that of the labels' `amounts`."""
    for limbs, digits in DIGITS_BY_LIMBS.items():
        if extent < 10**digits:
            return limbs
    low, high = (column.labels[amounts.index(end(amounts))] for end in (min, max))
    raise InputError(
        f"column {column.name!r} is too large for the arithmetic: {low} to {high} at {decimals} "
        f"decimals needs more than {max(DIGITS_BY_LIMBS.values())} digits"
    )


def as_limbs(amounts: Sequence[int], limbs: int) -> Array:
    """Return 2 x amount + 1 in limbs, (amounts, limbs): the form that mean.mpc sums."""
    data = b"".join((2 * amount + 1).to_bytes(4 * limbs, "little") for amount in amounts)
    return np.frombuffer(data, "<u4").reshape(len(amounts), limbs)


class Levels:
    """A column's distinct values, in ascending order. `1` and `1.0` are one level."""

    def __init__(self, column: Column) -> None:
        values = column.values()
        as_array = np.array(column.exact_values() if column.limit_cells else values, object)
        _, first, level = np.unique(as_array, return_index=True, return_inverse=True)
        self.first: Rows = first
        """Per level, one of its labels."""
        self.values = [values[label] for label in first.tolist()]
        self.codes: Rows = np.append(level, MISSING)[column.codes]


class Units:
    """A numeric column, counted in its last decimal place from just below its smallest value."""

    def __init__(self, column: Column) -> None:
        values = column.exact_values()
        self.decimals = decimals_of(values)
        self._column = column
        self._scaled = scaled(values, self.decimals)
        self._smallest, self._largest = min(self._scaled), max(self._scaled)
        # Even, so that ties round alike before and after.
        self._origin = self._smallest - self._smallest % 2

    @property
    def limbs(self) -> int:
        return limbs_for(self._column, self._scaled, self._largest - self._smallest, self.decimals)

    def as_limbs(self) -> Array:
        """Per row; arbitrary for a gap."""
        amounts = [number - self._origin for number in self._scaled]
        return np.asarray(as_limbs(amounts, self.limbs)[self._column.codes])

    def value(self, amount: int) -> Decimal:
        return unscaled(amount + self._origin, self.decimals)

    def nearest(self, estimate: float) -> Decimal:
        """Return the value nearest to `estimate` at the column's decimals and within its range."""
        number = round(Decimal(estimate).scaleb(self.decimals, EXACT))
        return unscaled(min(max(number, self._smallest), self._largest), self.decimals)
