"""Bob's imputer, with one or more partners' models."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array
from pdi.evidence.imputer import Imputer, Shift
from pdi.evidence.private_model import borrowing
from pdi.evidence.private_model.blending import Blend
from pdi.evidence.private_model.drawing import HelpedSampler
from pdi.evidence.private_model.matching import foreign_labels, matched
from pdi.evidence.private_model.message import Model
from pdi.models.local_model import LocalModel
from pdi.rules.posterior.sampler import is_scarce
from pdi.tables.column import Values
from pdi.tables.dates import ISO_STYLES
from pdi.tables.table import Column, Kind, Table
from pdi.tables.texts import Texts, factorised


class ModelImputer(Imputer):
    def __init__(self, own: Imputer, models: Sequence[Model]) -> None:
        super().__init__(own.table, own.strategies)
        self._own, self._partners = own, list[Model]()
        for model in models:
            usable, warnings = matched(model, self.table)
            self._partners += [usable] if usable.columns else []
            self._warn(*warnings)
        self._borrowed = [
            name
            for name, column in self.table.columns.items()
            if name in self.strategies and self._having(name) and _lacks_a_model(column)
        ]
        self._warn(*map(self._about_borrowing, self._borrowed))
        for name in self.strategies:
            for partner in self._having(name) if name not in self._borrowed else []:
                self._warn(*foreign_labels(partner, name, self.table))

    def models(self, table: Table | None = None) -> dict[str, LocalModel]:
        models = {n: own for n, own in self._own.models(table).items() if n not in self._borrowed}
        for name, blend in self._blends.items():
            models[name], shift = blend.corrected(models[name], table or self.table)
            if shift and table is None:
                self.shifts[name] = shift
        return models

    def fills(self, table: Table | None = None) -> Values:
        fills, table = super().fills(table), table or self.table
        for name in self._borrowed:
            values = borrowing.fills(self._having(name), name, table, self.table)
            fills |= _cells(table.columns[name], values)
        self._warn(*self._own.warnings)
        return fills

    def draws(self, seed: int | None) -> Iterator[Values]:
        """Bob's chain draws first, and the borrowed columns are drawn given its result.

        Several blocks of one table get the same seed, and then the same errors of a partner's.
        """
        table, entropy = self.table, int(np.random.default_rng(seed).integers(1 << 62))
        his = self.sampler.generator(seed)
        for number, fills in enumerate(map(self.as_fills, self.sampler.draws(his))):
            if self._borrowed:
                filled = {name: _filled(column, fills) for name, column in table.columns.items()}
            for name in self._borrowed:
                column, partners = table.columns[name], self._having(name)
                hers = np.random.default_rng([entropy, number, column.index, 1])
                partner = partners[hers.choice(len(partners), p=borrowing.shares(partners))]
                values = borrowing.draw(partner, name, filled, hers, his)
                fills |= _cells(column, values)
                filled[name] = _filled(column, fills, partner.columns[name].kind)
            self.shifts |= {name: Shift(**own) for name, own in self.sampler.shifts().items()}
            yield fills

    @functools.cached_property
    def sampler(self) -> HelpedSampler:
        rest = {n: own for n, own in self.table.columns.items() if n not in self._borrowed}
        names = [name for name in self.strategies if name in rest]
        return HelpedSampler(replace(self.table, columns=rest), names, self._partners)

    @functools.cached_property
    def _blends(self) -> dict[str, Blend]:
        return {
            name: Blend(own, self._having(name), self.table)
            for name, own in self._own.models().items()
            if name not in self._borrowed and self._having(name)
        }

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


def _cells(column: Column, values: Array) -> Values:
    cells = ((row, column.index) for row in column.gaps.tolist())
    return dict(zip(cells, values.tolist(), strict=True))


def _filled(column: Column, fills: Values, kind: Kind | None = None) -> Column:
    """Return the column with its fills as values. `kind` is theirs, if the column is empty."""
    rows = [row for row in column.gaps.tolist() if (row, column.index) in fills]
    if not rows:
        return column
    new, texts = factorised(Texts.of(column.written([fills[row, column.index] for row in rows])))
    codes, numbers, style = column.codes.copy(), None, column.style
    codes[rows] = len(column.labels) + new
    if (kind := column.kind or kind) is not Kind.TEXT:
        style = style if column.labels or kind not in ISO_STYLES else ISO_STYLES[kind]
        numbers = (
            column.numbers.copy() if column.numbers is not None else np.full(len(codes), np.nan)
        )
        numbers[rows] = style.floats(texts)[new]
    labels = Texts.of([*column.labels, *texts])
    return replace(column, codes=codes, labels=labels, numbers=numbers, style=style)
