"""Bob's imputer. By itself it knows only his table; each kind of evidence has a subclass."""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from pdi.config.choices import Strategy
from pdi.models.features import Space
from pdi.models.local_model import LocalModel
from pdi.models.threads import on_all_cores, one_blas_thread
from pdi.rules.posterior.sampler import Drawn, Sampler
from pdi.tables.column import Value, Values
from pdi.tables.table import Column, Table


@dataclass(frozen=True)
class Shift:
    """How far the partners moved the mean of a column's filled cells or, for a category, the share
    of the label that moved most. It is in the column's own units."""

    size: float
    standard_error: float
    label: str | None = None

    @staticmethod
    def between(
        column: Column, alone: Sequence[Value], helped: Sequence[Value], *, numeric: bool
    ) -> "Shift":
        """Return the shift from Bob's own fills to the helped ones, as yet without an error."""
        if numeric:
            return Shift(float((column.floats(helped) - column.floats(alone)).mean()), 0.0)
        moves = Counter(helped)
        moves.subtract(alone)
        most = max(moves, key=lambda value: abs(moves[value]))
        return Shift(moves[most] / len(alone), 0.0, column.written([most])[0])


class Imputer:
    def __init__(self, table: Table, strategies: Mapping[str, Strategy]) -> None:
        """`strategies` names the columns to fill. Each model is fitted when it is first needed."""
        self.table, self.strategies = table, strategies
        self.warnings: list[str] = []
        self.shifts: dict[str, Shift] = {}
        """By column. Like the warnings, they are complete once fills or draws have been made."""

    def fills(self, table: Table | None = None) -> Values:
        """Return the best estimate of each gap, in Bob's table or in other rows with its columns.

        Other rows teach the models nothing, so one gets the same fill alone as among many.
        """
        fills: Values = {}
        for model in self.models(table).values():
            gaps, index = model.column.gaps, model.column.index
            fills |= zip(((row, index) for row in gaps.tolist()), model.alone(gaps), strict=True)
        return fills

    def draws(self, seed: int | None) -> Iterator[Values]:
        """Yield random fills of Bob's table without end. They hide nothing, so a seed is safe."""
        return map(self.as_fills, self.sampler.seeded(seed))

    def models(self, table: Table | None = None) -> dict[str, LocalModel]:
        """Return the model of each column that has a value to learn from."""
        if table is None or table is self.table:
            return self._models
        space = self._space.at(table)
        with one_blas_thread:
            return {name: model.at(space) for name, model in self._models.items()}

    @functools.cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.table, self.strategies)

    def as_fills(self, drawn: Drawn) -> Values:
        fills: Values = {}
        for name, values in drawn.items():
            column = self.table.columns[name]
            cells = ((row, column.index) for row in column.gaps.tolist())
            fills |= zip(cells, values.tolist(), strict=True)
        return fills

    @functools.cached_property
    def _space(self) -> Space:
        return Space.of(self.table)

    @functools.cached_property
    def _models(self) -> dict[str, LocalModel]:
        space = self._space
        names = [name for name in self.strategies if self.table.columns[name].labels]

        def fitted(name: str) -> LocalModel:
            return LocalModel(space, self.table.columns[name], self.strategies[name])

        return dict(zip(names, on_all_cores(fitted, names), strict=True))
