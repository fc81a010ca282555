"""The sums from which the paper's rule computes its answers.

Each of a gap's neighbours contributes a few integers, its *terms*, and their sums are the gap's
*tally*. The strategy turns a tally into an integer answer, or into None if there is no neighbour.
`pdi.models.values` defines a value's amount, its limbs and its level. A *ballot* has one place for
each distinct value of a column.

| strategy | A row's value               | terms                 | answer                   |
|----------|-----------------------------|-----------------------|--------------------------|
| mean     | 2 x amount + 1, in limbs    | 1, then the limbs     | the rounded mean amount  |
| mode     | its place on the ballot     | 1 in that place       | the first winning place  |
| sample   | its level                   | 1                     | one neighbour's level    |
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pdi.arrays import Array, Mask, Words
from pdi.config.choices import Strategy
from pdi.crypto.primitives import prg
from pdi.models.values import LIMB_BITS


def count_bits_for(rows: int, min_neighbours: int) -> int:
    """Return the width of a count of rows. Comparing it with a minimum takes one more bit."""
    return rows.bit_length() + bool(min_neighbours)


@dataclass(frozen=True)
class Shape:
    """The fields of a tally, and their widths."""

    strategy: Strategy
    size: int
    """Limbs for a mean, ballot places for a mode, and 1 for a sample."""
    count_bits: int
    limb_bits: int = LIMB_BITS

    @property
    def widths(self) -> tuple[int, ...]:
        """The bits of each field."""
        if self.strategy is Strategy.MEAN:
            return (self.count_bits,) + (self.limb_bits + self.count_bits,) * self.size
        if self.strategy is Strategy.MODE:
            return (self.count_bits,) * self.size
        return (self.count_bits + 1,)  # selection subtracts counts, so it needs a sign

    def terms(self, known: Mask, values: Array) -> Words:
        """Return (..., rows, fields), zero where the row's value is not `known`."""
        terms = np.zeros((*values.shape[:-1], len(self.widths)), np.uint64)
        if self.strategy is Strategy.MODE:
            np.put_along_axis(terms, values, known[..., None], axis=-1)
        else:
            terms[..., 0] = known
        if self.strategy is Strategy.MEAN:
            terms[..., 1:] = values * known[..., None]
        return terms

    def tally(self, values: Array) -> Words:
        """Return the sum of the terms of some neighbours, for a mean or a mode."""
        if self.strategy is Strategy.MODE:
            return np.bincount(values[:, 0], minlength=self.size).astype(np.uint64)
        return np.append(np.uint64(len(values)), values.sum(axis=0, dtype=np.uint64))

    def counts(self, tallies: Words) -> Words:
        return tallies.sum(axis=1) if self.strategy is Strategy.MODE else tallies[:, 0]

    def answer(self, values: Array) -> int | None:
        """Compute in the clear what the circuits would, from the values of a gap's neighbours."""
        if not len(values):
            return None
        if self.strategy is Strategy.SAMPLE:
            return int(values[prg.random_below(len(values)), 0])
        if self.strategy is Strategy.MODE:
            return int(self.tally(values).argmax())
        count, *limbs = self.tally(values).tolist()
        doubled = sum(limb << LIMB_BITS * place for place, limb in enumerate(limbs))
        return round(Fraction(doubled - count, 2 * count))
