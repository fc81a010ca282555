"""A column that is the logarithm of another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats
from pdi.schema.cells import Cells, spaced
from pdi.schema.draft import Draft
from pdi.schema.relations.equation_search import holds
from pdi.schema.relations.equations import Equation
from pdi.schema.relations.relation import number, quoted

BASES = {"ln": math.e, "log10": 10.0, "log2": 2.0}
_SHIFTS = (0.0, 1.0, 0.5, 0.1, 0.01, 0.001)
"""What people add so that a zero has a logarithm."""
_SAMPLE_ROWS = 32


@dataclass(frozen=True)
class Logarithm(Equation):
    """It has one term, to which the constant is added first."""

    function: str = "ln"

    def __str__(self) -> str:
        shift = f" {'-+'[self.constant > 0]} {number(abs(self.constant))}" * bool(self.constant)
        return f"{quoted(self.subject)} = {self.function}({quoted(self.terms[0][0])}{shift})"

    def misses(self, values: Floats, units: Floats) -> tuple[Floats, Floats]:
        expected = self.solved(values, 0)
        spread = expected - self.solved(values - units[1] / 2, 0)
        return expected - values[0], units[0] / 2 + np.abs(spread) + 1e-6 * np.abs(expected)

    def solved(self, values: Floats, at: int) -> Floats:
        base = BASES[self.function]
        with np.errstate(all="ignore"):
            if at:
                return np.asarray(base ** values[0] - self.constant)
            return np.asarray(np.log(values[1] + self.constant) / math.log(base))

    def settle(self, draft: Draft) -> None:
        """Where both cells are fills the logarithm decides, since it is the easier to model."""
        (logarithm, plain), free = self._free(draft)
        rows = np.flatnonzero(free.all(axis=0))
        values = self.solved(logarithm.values[None, rows], 1)
        least = max(plain.bounds[0], plain.cells.unit - self.constant)
        plain.fix(rows, plain.snapped(np.maximum(values, least)))
        self.deduce(draft)


def find_logarithms(columns: Sequence[Cells]) -> Iterator[Logarithm]:
    usable = [cells for cells in columns if cells.is_quantity and len(cells.distinct) > 2]
    small = [cells for cells in usable if np.abs(cells.distinct).max() < 100]
    for plain in usable if small else ():
        rows = spaced(np.flatnonzero(plain.values >= 0), _SAMPLE_ROWS)
        rows = rows[np.argsort(plain.values[rows])]
        sample = np.array([cells.values[rows] for cells in small])
        rising = ~(sample < np.fmax.accumulate(sample, axis=1) - 0.1).any(axis=1)
        for at in np.flatnonzero(rising).tolist():
            if small[at] is not plain and (found := _logarithm(small[at], plain)):
                yield found


def _logarithm(subject: Cells, plain: Cells) -> Logarithm | None:
    least = plain.values[subject.known & plain.known].min(initial=np.inf)
    pair, units = [subject, plain], np.array([subject.precision, plain.precision])
    if least == np.inf or units[0] > subject.deviation / 2:
        return None
    forms = (
        Logarithm(subject.name, ((plain.name, 1.0),), shift, function)
        for shift in _SHIFTS
        for function in BASES
        if least + shift > 0
    )
    return next((own for own in forms if holds(own, pair, units)), None)
