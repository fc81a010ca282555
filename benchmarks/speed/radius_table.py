"""The seeded tables of the radius rule's cases, and the check of their answers."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from pdi.arrays import Mask
from pdi.errors import PdiError

from . import ID, TARGET, UNIT, baselines, processes

PREDICTORS = [f"x{number}" for number in range(9)]
_CHECKED_GAPS = 25


class RadiusTable:
    """A table of the predictors and the target, written as alice.csv and bob.csv.

    Horizontally each party has half of the rows. Vertically Alice has the first five columns. The
    predictors are standard normal or else `uniform` from 0 to 100, with the gaps in the middle.
    """

    def __init__(
        self,
        rows: int,
        gaps: int,
        radii: dict[str, float],
        split: str,
        *,
        ids: str | None = None,
        uniform: bool = False,
    ) -> None:
        self.radii, self._split, self._ids = radii, split, ids
        random, shape = np.random.default_rng(0), (rows, len(PREDICTORS))
        numbers = random.uniform(0, 99.999, shape) if uniform else random.normal(size=shape)
        holes = rows // 2 + random.choice(rows - rows // 2, gaps, replace=False)
        if uniform:
            numbers[holes] = 50
        table = pd.DataFrame(numbers, columns=PREDICTORS).rename_axis(ID)
        table[TARGET] = table[list(radii)].sum(axis=1) + random.normal(size=rows)
        table[TARGET] = table[TARGET].mask(table.index.isin(holes))
        self.pooled = table = (table * UNIT).round() / UNIT
        self.cells = np.floor(2 * table[list(radii)].to_numpy() / list(radii.values()))
        self.values = np.rint(table[TARGET].to_numpy() * UNIT)
        self._checked = np.sort(holes)[:: max(gaps // _CHECKED_GAPS, 1)]

        self.alice_rows = first = rows // 2 if split == "horizontal" else 0
        parts = (table[:first], table[first:]) if first else (table.iloc[:, :5], table.iloc[:, 5:])
        alice = parts[0].sample(frac=1, random_state=0) if ids else parts[0]
        for name, part in (("alice", alice), ("bob", parts[1])):
            part.to_csv(f"{name}.csv", index=bool(ids), float_format="%.3f")

    def neighbours(self, gap: int) -> Mask:
        near = (np.abs(self.cells - self.cells[gap]) <= 1).all(axis=1)
        return np.asarray(near & ~np.isnan(self.values))

    def check(self, filled: Sequence[str | None], strategy: str) -> None:
        """Check the fills of some 25 evenly spread gaps, or of the only one."""
        for gap, text in zip(self._checked, filled, strict=True):
            values = self.values[self.neighbours(gap)].astype(int).tolist()
            if values and strategy == "mean":
                values = [round(Fraction(sum(values), len(values)))]
            if Fraction(text) * UNIT not in values if text else values:
                raise PdiError(f"a measured job filled row {gap + 1:,} wrongly, with {text!r}")

    def check_file(self, name: str) -> None:
        """Check the means in a filled copy of Bob's table."""
        cells = pd.read_csv(name, usecols=[TARGET], dtype=str, keep_default_na=False)[TARGET]
        self.check(cells[self._checked - self.alice_rows].tolist(), "mean")

    def in_the_clear(self) -> processes.Outcome:
        """Run and check the same rule with no privacy."""
        outcome = processes.run(baselines.radius_rule, self._split, self._ids, self.radii)
        self.check_file("cleartext.csv")
        return outcome
