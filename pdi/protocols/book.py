"""Bob's answers so far."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows, ceil_div
from pdi.method.plan import plan_text
from pdi.method.targets import Target
from pdi.options import Plan
from pdi.oversight import Checkpoint, Watcher
from pdi.tables.write import Fills


def padded(gaps: int) -> int:
    """Round a number of gaps up to at least 16, and to three significant bits."""
    step = 1 << max(gaps.bit_length() - 3, 0)
    return max(ceil_div(gaps, step) * step, 16)


class Book:
    def __init__(self, checkpoint: Checkpoint, watcher: Watcher, cells: int) -> None:
        self._checkpoint, self._cells = checkpoint, cells
        self.watcher = watcher
        self.draw = 0
        """Which of the filled tables is being made."""

    def open(self, target: Target) -> Rows:
        """Return the gaps that have no answer yet."""
        settled, gaps, index = self._checkpoint.settled, target.column.gaps, target.column.index
        unsettled = [row for row in gaps.tolist() if (self.draw, row, index) not in settled]
        return np.array(unsettled, np.int64)

    def enter(self, target: Target, rows: Rows, texts: Sequence[str | None]) -> None:
        for row, text in zip(rows.tolist(), target.completed(rows, texts), strict=True):
            self._checkpoint.settled[self.draw, row, target.column.index] = text

    def finish(self, target: Target) -> None:
        """Leave the column's remaining gaps to Bob's own model."""
        rest = self.open(target)
        self.enter(target, rest, [None] * len(rest))

    def save(self, plan: Plan | None = None) -> None:
        if plan is not None:
            self._checkpoint.plan = plan_text(plan)
        self.watcher.save(self._checkpoint)
        self.watcher.advance("filling gaps", len(self._checkpoint.settled), self._cells)

    def fills(self, draw: int) -> Fills:
        return {
            (row, column): text
            for (number, row, column), text in self._checkpoint.settled.items()
            if number == draw and text is not None
        }
