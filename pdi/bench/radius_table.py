"""The seeded tables of the radius rule's cases, and the check of their answers."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from pdi.bench import cleartext, processes
from pdi.bench.bench import ID
from pdi.bench.cleartext import TARGET, UNIT
from pdi.errors import PdiError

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
        by_id: bool = False,
        uniform: bool = False,
    ) -> None:
        self.radii, self._split, self._by_id = radii, split, by_id
        random, shape = np.random.default_rng(0), (rows, len(PREDICTORS))
        numbers = random.uniform(0, 99.999, shape) if uniform else random.normal(size=shape)
        holes = rows // 2 + random.choice(rows - rows // 2, gaps, replace=False)
        if uniform:
            numbers[holes] = 50
        table = pd.DataFrame(numbers, columns=PREDICTORS).rename_axis(ID)
        table[TARGET] = table[list(radii)].sum(axis=1) + random.normal(size=rows)
        table[TARGET] = table[TARGET].mask(table.index.isin(holes))
        self.pooled = table = (table * UNIT).round() / UNIT

        first = rows // 2 if split == "horizontal" else 0
        parts = (table[:first], table[first:]) if first else (table.iloc[:, :5], table.iloc[:, 5:])
        alice = parts[0].sample(frac=1, random_state=0) if by_id else parts[0]
        for name, part in (("alice", alice), ("bob", parts[1])):
            part.to_csv(f"{name}.csv", index=by_id, float_format="%.3f")

        cells = np.floor(2 * table[list(radii)].to_numpy() / list(radii.values()))
        values = np.rint(table[TARGET].to_numpy() * UNIT)
        self.neighbours: dict[int, list[int]] = {}
        """For some of Bob's gaps, their neighbours' values, counted in 1 / UNIT."""
        for gap in np.sort(holes)[:: max(gaps // _CHECKED_GAPS, 1)].tolist():
            near = (np.abs(cells - cells[gap]) <= 1).all(axis=1) & ~np.isnan(values)
            self.neighbours[gap - first] = values[near].astype(int).tolist()

    def check(self, filled: Sequence[str | None], strategy: str) -> None:
        for (row, values), text in zip(self.neighbours.items(), filled, strict=True):
            if values and strategy == "mean":
                values = [round(Fraction(sum(values), len(values)))]
            if Fraction(text) * UNIT not in values if text else values:
                raise PdiError(f"a measured job filled row {row + 1:,} wrongly, with {text!r}")

    def check_file(self, name: str) -> None:
        """Check the means in a filled copy of Bob's table."""
        cells = pd.read_csv(name, usecols=[TARGET], dtype=str, keep_default_na=False)[TARGET]
        self.check([cells[row] for row in self.neighbours], "mean")

    def fill_in_the_clear(self) -> processes.Outcome:
        """Run and check the same rule with no privacy."""
        outcome = processes.run(cleartext.radius_rule, self._split, self._by_id, self.radii)
        self.check_file("cleartext.csv")
        return outcome
