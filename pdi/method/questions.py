"""What a rule hands to the protocols.

For each gap, each party marks rows by its own columns. The rows that both mark are the gap's
neighbours. Each neighbour adds some of Bob's numbers, its *terms*, to the gap's *tally*, and the
strategy turns the tally into an integer answer, or None.

| strategy | Bob's value for a row       | terms                 | answer                   |
|----------|-----------------------------|-----------------------|--------------------------|
| mean     | 2 x amount + 1, in limbs    | 1, then the limbs     | the rounded mean amount  |
| mode     | its place on the ballot     | 1 in that place       | the first winning place  |
| sample   | its level                   | 1                     | one neighbour's level    |
"""

import typing
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words
from pdi.method.values import LIMB_BITS
from pdi.options import Strategy

MOST_PRIOR = 32
"""The most pseudo-neighbours with which a tally may start."""
MOST_BALLOT_PLACES = 256

Reader = Callable[[int | None], str | None]
"""Turns a gap's answer into the cell's text."""


def count_bits_for(bob_rows: int) -> int:
    return (bob_rows + MOST_PRIOR).bit_length()


def ballot_places(levels: int) -> int:
    """A power of two, which hides the exact number of categories."""
    return max(2, 1 << (levels - 1).bit_length())


@dataclass(frozen=True, order=True)
class Shape:
    """All that Alice is told about a target column."""

    strategy: Strategy
    size: int
    """Limbs for a mean, ballot places for a mode, and 1 for a sample."""
    count_bits: int

    @property
    def widths(self) -> tuple[int, ...]:
        """The bits of each field of a tally."""
        if self.strategy is Strategy.MEAN:
            return (self.count_bits,) + (LIMB_BITS + self.count_bits,) * self.size
        if self.strategy is Strategy.MODE:
            return (self.count_bits,) * self.size
        return (self.count_bits + 1,)  # selection subtracts counts, so it needs a sign

    def terms(self, marks: Mask, values: Array) -> Words:
        """Return (gaps, rows, fields), zero where Bob has not marked the row."""
        terms = np.zeros((*marks.shape, len(self.widths)), np.uint64)
        if self.strategy is Strategy.MODE:
            np.put_along_axis(terms, values, marks[..., None], axis=-1)
        else:
            terms[..., 0] = marks
        if self.strategy is Strategy.MEAN:
            terms[..., 1:] = values * marks[..., None]
        return terms


@dataclass(frozen=True)
class Questions:
    """Bob's side of some gaps."""

    marks: Mask
    """(gaps, rows); only rows that have the target value."""
    values: Array
    """(gaps, rows, limbs or 1), uint32."""
    prior: Words
    """(gaps, fields): where each tally starts."""
    readers: list[Reader]

    def over(self, rows: Rows) -> "Questions":
        marks, values = (np.take(array, rows, axis=1) for array in (self.marks, self.values))
        return Questions(marks, values, self.prior, self.readers)

    @staticmethod
    def gathered(kinds: Rows, ask: Callable[[int], "Questions"]) -> "Questions":
        """Ask about the gaps of each kind together, and put the gaps back in their order."""
        parts = [ask(kind) for kind in np.unique(kinds).tolist()]
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.argsort(kinds, kind="stable"))
        readers = [reader for part in parts for reader in part.readers]
        return Questions(
            marks=np.concatenate([part.marks for part in parts])[order],
            values=np.concatenate([part.values for part in parts])[order],
            prior=np.concatenate([part.prior for part in parts])[order],
            readers=[readers[index] for index in order],
        )


class Marker(typing.Protocol):
    """Alice's half of a rule."""

    def mark(self, gaps: Rows, donors: Rows) -> Mask: ...


class Asker(typing.Protocol):
    """Bob's half of a rule, for one target column."""

    shape: Shape

    def ask(self, gaps: Rows, shared: Rows) -> Questions:
        """`shared` are the rows on which Alice will have a say: none, if she lacks these gaps."""
