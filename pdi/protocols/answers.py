"""Bob's answers so far: the plan's entries that are found, and the gaps that are settled."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows, ceil_div
from pdi.config.choices import Split
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.config.rule import Rule
from pdi.hooks import Checkpoint, Watcher
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.tables.column import Value, Values
from pdi.tables.table import Table


def padded(gaps: int) -> int:
    """Round a number of gaps up, for `--hide-query`: to at least 16, and three significant bits."""
    step = 1 << max(gaps.bit_length() - 3, 0)
    return max(ceil_div(gaps, step) * step, 16)


class Answers:
    """What the rules have found, kept in the checkpoint so that no finished work is lost."""

    def __init__(
        self,
        table: Table,
        checkpoint: Checkpoint,
        save: Callable[[], None],
        watcher: Watcher,
        split: Split,
        cells: int,
        relay: Relay | None = None,
    ) -> None:
        self._checkpoint, self._save, self._watcher, self._cells = checkpoint, save, watcher, cells
        self.plan = parse_plan(checkpoint.plan) if checkpoint.plan else Plan(split=split)
        """The entries that the search has found so far."""
        self.relay = relay or Relay()
        """What earlier partners have contributed. A rule adds to it for each relayed target."""
        self.draw = 0
        """Which of the filled tables `pending`, `record` and `finish` refer to."""
        self._settled: defaultdict[tuple[int, int], dict[int, Value | None]] = defaultdict(dict)
        for (draw, row, index), text in checkpoint.settled.items():
            self._settled[draw, index][row] = text
        columns = {column.index: column for column in table.columns.values()}
        for (_, index), settled in self._settled.items():
            if column := columns.get(index):
                texts = {row: text for row, text in settled.items() if isinstance(text, str)}
                settled.update(zip(texts, column.read([*texts.values()]), strict=True))

    def found(self, rules: Mapping[str, Rule], total: int) -> None:
        """Keep the search's entries for some columns, out of `total` that it is searching."""
        self.plan = replace(self.plan, rules={**self.plan.rules, **rules})
        self._checkpoint.plan = plan_text(self.plan)
        self._save()
        self._watcher.advance("searching for a plan", min(len(self.plan.rules), total), total)

    def pending(self, target: Target) -> Rows:
        """Return the gaps that have no answer yet."""
        gaps, settled = target.column.gaps, self._settled[self.draw, target.column.index]
        if not settled:
            return gaps
        return np.setdiff1d(gaps, np.fromiter(settled, np.int64), assume_unique=True)

    def record(self, target: Target, rows: Rows, values: Sequence[Value | None]) -> None:
        """Settle some gaps. Where a value is None, Bob's own model, if he has one, fills it."""
        index, found = target.column.index, target.completed(rows, values)
        texts = iter(target.column.written([value for value in found if value is not None]))
        for row, value in zip(rows.tolist(), found, strict=True):
            self._checkpoint.settled[self.draw, row, index] = None if value is None else next(texts)
        self._settled[self.draw, index].update(zip(rows.tolist(), found, strict=True))

    def finish(self, target: Target) -> None:
        """Leave the column's remaining gaps to Bob's own model."""
        rest = self.pending(target)
        self.record(target, rest, [None] * len(rest))

    def save(self) -> None:
        """Write the checkpoint, and show the progress."""
        self._save()
        self._watcher.advance("filling gaps", len(self._checkpoint.settled), self._cells)

    def fills(self, draw: int) -> Values:
        return {
            (row, column): value
            for (number, column), values in self._settled.items()
            if number == draw
            for row, value in values.items()
            if value is not None
        }
