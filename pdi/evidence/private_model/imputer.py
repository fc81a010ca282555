"""Bob's imputer, with one or more partners' models."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array
from pdi.evidence.imputer import Imputer
from pdi.evidence.private_model import borrowing
from pdi.evidence.private_model.blending import Blend
from pdi.evidence.private_model.matching import matched
from pdi.evidence.private_model.message import Model
from pdi.models.local_model import LocalModel
from pdi.rules.posterior.sampler import is_scarce
from pdi.tables.table import Column, Table
from pdi.tables.texts import Texts
from pdi.tables.write import Fills


class ModelImputer(Imputer):
    def __init__(self, own: Imputer, models: Sequence[Model]) -> None:
        super().__init__(own.table, own.strategies)
        self._own, self._partners = own, []
        for model in models:
            usable, warnings = matched(model, self.table)
            self._partners.append(usable)
            self._warn(*warnings)
        self._borrowed = [
            name
            for name, column in self.table.columns.items()
            if name in self.strategies and self._having(name) and _lacks_a_model(column)
        ]
        self._warn(*map(self._about_borrowing, self._borrowed))

    def models(self, table: Table | None = None) -> dict[str, LocalModel]:
        models = {n: own for n, own in self._own.models(table).items() if n not in self._borrowed}
        for name, blend in self._blends.items():
            models[name], shift = blend.corrected(models[name], table or self.table)
            if shift and table is None:
                self.shifts[name] = shift
        return models

    def fills(self, table: Table | None = None) -> Fills:
        fills, table = super().fills(table), table or self.table
        for name in self._borrowed:
            texts = borrowing.fills(self._having(name), name, table, self.table)
            fills |= _cells(table.columns[name], texts)
        self._warn(*self._own.warnings)
        return fills

    def draws(self, seed: int | None) -> Iterator[Fills]:
        """Bob's own chain draws first, and the borrowed columns are drawn given its result."""
        table, random = self.table, np.random.default_rng(seed).spawn(1)[0]
        rest = {name: own for name, own in table.columns.items() if name not in self._borrowed}
        strategies = {name: own for name, own in self.strategies.items() if name in rest}
        own = Imputer(replace(table, columns=rest), strategies)
        for fills in own.draws(seed):
            left = self._borrowed
            while left:
                partners = self._having(left[0])
                partner = partners[random.choice(len(partners), p=borrowing.shares(partners))]
                names = [name for name in left if name in partner.columns]
                filled = {name: _filled(column, fills) for name, column in table.columns.items()}
                for name, texts in borrowing.draw(partner, filled, names, random).items():
                    fills |= _cells(table.columns[name], texts)
                left = [name for name in left if name not in names]
            self._warn(*own.warnings)
            yield fills

    @functools.cached_property
    def _blends(self) -> dict[str, Blend]:
        blends = {
            name: Blend(own, self._having(name), self.table)
            for name, own in self._own.models().items()
            if name not in self._borrowed and self._having(name)
        }
        for blend in blends.values():
            self._warn(*blend.warnings(self.table))
        return blends

    def _having(self, name: str) -> list[Model]:
        """Return the partners that have this column, as the same kind of thing as the first."""
        forms = [(p, (c.kind, not c.labels)) for p in self._partners if (c := p.columns.get(name))]
        return [partner for partner, form in forms if form == forms[0][1]]

    def _about_borrowing(self, name: str) -> str:
        known = int(self.table.columns[name].known.sum())
        return (
            f"column {name!r} has {f'only {known}' if known else 'no'} known "
            f"value{'s' * (known != 1)} in {self.table.sheet.source}, so it is filled from Alice's "
            "model alone; that is right only if it relates to the other columns as at her site"
        )

    def _warn(self, *warnings: str) -> None:
        self.warnings += [own for own in dict.fromkeys(warnings) if own not in self.warnings]


def _lacks_a_model(column: Column) -> bool:
    return not column.labels or is_scarce(column)


def _cells(column: Column, texts: Array) -> Fills:
    cells = ((row, column.index) for row in column.gaps.tolist())
    return dict(zip(cells, texts.tolist(), strict=True))


def _filled(column: Column, fills: Fills) -> Column:
    """Return the column with its fills as values. One that had no value stays empty."""
    rows = [row for row in column.gaps.tolist() if (row, column.index) in fills]
    if not (rows and column.labels):
        return column
    texts, codes = [fills[row, column.index] for row in rows], column.codes.copy()
    codes[rows], numbers = len(column.labels) + np.arange(len(rows)), None
    if column.numbers is not None:
        numbers = column.numbers.copy()
        numbers[rows] = column.style.floats(Texts.of(texts))
    return replace(column, codes=codes, labels=Texts.of([*column.labels, *texts]), numbers=numbers)
