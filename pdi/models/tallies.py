"""The sums from which the paper's rule computes its answers.

For each gap, each party finds the rows that match it on that party's own columns. The rows that
match at both are the gap's *neighbours*. Each neighbour contributes a few integers, its *terms*,
and their sums over the neighbours are the gap's *tally*. The strategy turns a tally into an integer
answer, or into None if there is no neighbour.

`values.py` defines a value's amount, its limbs and its level. A *ballot* has one place for each
distinct value of a column.

| strategy | A row's value               | terms                 | answer                   |
|----------|-----------------------------|-----------------------|--------------------------|
| mean     | 2 x amount + 1, in limbs    | 1, then the limbs     | the rounded mean amount  |
| mode     | its place on the ballot     | 1 in that place       | the first winning place  |
| sample   | its level                   | 1                     | one neighbour's level    |
"""

import typing
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words, size_class
from pdi.config.choices import Strategy
from pdi.errors import InputError
from pdi.models.values import LIMB_BITS

MAX_BALLOT_PLACES = 256


def count_bits_for(rows: int, min_neighbours: int) -> int:
    """Return the width of a count of rows. Comparing it with a minimum takes one more bit."""
    return rows.bit_length() + bool(min_neighbours)


def ballot_places(name: str, levels: int) -> int:
    """Return a ballot's length: a power of two, which hides the exact number of categories."""
    if levels > MAX_BALLOT_PLACES:
        raise InputError(
            f"column {name!r} has {levels:,} different values, and the paper's rule finds the "
            f"mode of at most {MAX_BALLOT_PLACES}; use --strategy sample or a searched plan"
        )
    return size_class(levels, 2)


@dataclass(frozen=True, order=True)
class Shape:
    """The fields of a tally, and their widths."""

    strategy: Strategy
    size: int
    """Limbs for a mean, ballot places for a mode, and 1 for a sample."""
    count_bits: int

    @property
    def widths(self) -> tuple[int, ...]:
        """The bits of each field."""
        if self.strategy is Strategy.MEAN:
            return (self.count_bits,) + (LIMB_BITS + self.count_bits,) * self.size
        if self.strategy is Strategy.MODE:
            return (self.count_bits,) * self.size
        return (self.count_bits + 1,)  # selection subtracts counts, so it needs a sign

    @property
    def largest(self) -> tuple[int, ...]:
        """The largest term of each field."""
        if self.strategy is Strategy.MEAN:
            return (1,) + ((1 << LIMB_BITS) - 1,) * self.size
        return (1,) * self.size

    def terms(self, matches: Mask, values: Array) -> Words:
        """Return (..., rows, fields), zero where the row does not match."""
        terms = np.zeros((*matches.shape, len(self.widths)), np.uint64)
        if self.strategy is Strategy.MODE:
            np.put_along_axis(terms, values, matches[..., None], axis=-1)
        else:
            terms[..., 0] = matches
        if self.strategy is Strategy.MEAN:
            terms[..., 1:] = values * matches[..., None]
        return terms

    def tallies(self, matches: Mask, values: Array) -> Words:
        """Return the sum of the matching rows' terms, (gaps, fields), for a mean or a mode."""
        totals = np.zeros((len(matches), len(self.widths)), np.uint64)
        for total, matching, row_values in zip(totals, matches, values, strict=True):
            chosen = row_values[matching]
            if self.strategy is Strategy.MEAN:
                total[0], total[1:] = len(chosen), chosen.sum(axis=0, dtype=np.uint64)
            else:
                total[:] = np.bincount(chosen[:, 0], minlength=self.size)
        return totals

    def counts(self, tallies: Words) -> Words:
        return tallies.sum(axis=1) if self.strategy is Strategy.MODE else tallies[:, 0]


@dataclass(frozen=True)
class MatchedRows:
    """For some gaps of a vertical split: which rows match on Bob's columns, and their values."""

    matches: Mask
    """(gaps, rows): whether the row matches on his columns, and has the value to be filled."""
    values: Array
    """(gaps, rows, limbs or 1), uint32."""

    def over(self, rows: Rows) -> "MatchedRows":
        return MatchedRows(*(np.take(array, rows, axis=1) for array in (self.matches, self.values)))


class Matcher(typing.Protocol):
    """Says which donors match each gap on one party's columns, as (gaps, donors)."""

    def match(self, gaps: Rows, donors: Rows) -> Mask: ...
