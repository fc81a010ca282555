"""Bob's sampler with his partners' models, in an exact horizontal job or a private one."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.horizontal import encoding
from pdi.horizontal.drawing import Borrowed
from pdi.horizontal.estimates import estimates, expected
from pdi.horizontal.matching import Partners
from pdi.horizontal.model import Model
from pdi.models import groups
from pdi.privacy import columns
from pdi.privacy.marginals import Labels
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.horizontal.borrowing import SecondModel, one_of
from pdi.rules.posterior.sampler import Drawn, Sampler, label_codes
from pdi.tables.table import MISSING, Table

_MIN_CHANCE = 0.01
"""A noisy model cannot tell smaller chances apart."""
_MIN_WEIGHT = 0.01


class HelpedSampler(Sampler):
    """His chain draws first, and the borrowed columns are drawn given its result."""

    def __init__(self, table: Table, names: Collection[str], partners: Partners) -> None:
        rest = {name: own for name, own in table.columns.items() if name not in partners.borrowed}
        super().__init__(replace(table, columns=rest), [name for name in names if name in rest])
        self._views = [_View(model, self, table, partners.borrowed) for model in partners.models]
        self.warnings = list(partners.warnings)
        for column in self.targets:
            own = self.chain.models.get(self.places[column.name])
            views = [view for view in self._views if view.can_predict(column.name)]
            if not (own and own.variable.width and views):
                continue
            models = [view.second_model(own) for view in views]
            if useful := [model for model in models if model.weight > _MIN_WEIGHT]:
                self.chain.helpers[own.column] = one_of(useful)
            if any(model.weight > 0.5 for model in models):
                self.chain.informed.add(own.column)
            if all(model.conflicts for model in models):
                self.warnings.append(
                    f"Alice's model of column {column.name!r} explains little of Bob's rows, so "
                    "its draws rest on his own model"
                )

    def seeded(self, seed: int | None) -> Iterator[Drawn]:
        """A column that several partners could draw comes from one of them each time, in proportion
        to their rows, so that the intervals include how they differ. That choice and her model's
        errors are the same in all blocks of a table."""
        seeds, random = np.random.default_rng(seed), self.generator(seed)
        rows = np.array([view.model.effective_rows for view in self._views])
        for drawn in self.draws(random):
            (errors,) = seeds.spawn(1)
            for partner in np.argsort(-errors.exponential(1 / rows)):
                drawn |= self._views[partner].borrowed(errors, random)
            yield drawn


class _View:
    """Bob's table, as the chain has now filled it, in the features of one partner's model."""

    def __init__(self, model: Model, sampler: Sampler, table: Table, borrowed: list[str]) -> None:
        self.model, self._sampler, self._design = model, sampler, sampler.chain.design
        self._points = encoding.points(table.columns, model.summaries)
        self._by_value = {
            name: self._features(name) for name in model.columns if name in sampler.places
        }
        """For each column of the chain, the features of each value and, last, of none."""
        self._borrowed = {
            name: Borrowed(model, table.columns[name], groups.subjects(table))
            for name in borrowed
            if name in model.columns and len(table.columns[name].gaps)
        }

    def borrowed(self, errors: np.random.Generator, random: np.random.Generator) -> Drawn:
        points = self._now(np.arange(len(self._points) if self._borrowed else 0))
        return {name: own.draw(points, errors, random) for name, own in self._borrowed.items()}

    def can_predict(self, name: str) -> bool:
        return name in self._by_value and len(self._by_value) > 1

    def second_model(self, his: Conditional) -> SecondModel:
        name, model = his.variable.name, self.model
        summary, (own, *_) = model.columns[name].summary, model.places[name]
        if isinstance(summary, Labels):
            effects = self._label_places(name, summary) == np.arange(len(summary.labels))[:, None]
        else:
            effects = self._by_value[name][:-1].T * model.normal.precision[own, own]

        def terms(rows: Rows) -> Array:
            if not isinstance(summary, Labels):
                return expected(model, name, self._now(rows))[-1].T
            logits = np.log(np.mean(estimates(model, name, self._now(rows)), axis=0) + _MIN_CHANCE)
            return np.asarray(logits.T - logits.mean(axis=1))

        return SecondModel(self._design, his, self._by_value.keys() - {name}, 1.0 * effects, terms)

    def _now(self, rows: Rows) -> Floats:
        points = self._points[rows]
        for name, features in self._by_value.items():
            codes = self._design.codes[self._sampler.places[name]]
            points[:, self.model.places[name]] = features[codes[rows]]
        return points

    def _features(self, name: str) -> Floats:
        if isinstance(summary := self.model.columns[name].summary, Labels):
            places = np.append(self._label_places(name, summary), MISSING)
            return encoding.of_places(summary, places)
        values = self._design.variables[self._sampler.places[name]].support
        return summary.features(np.append(values, np.nan))[:, None]

    def _label_places(self, name: str, summary: Labels) -> Rows:
        """Return each value's place among her labels, or MISSING."""
        place = self._sampler.places[name]
        column, variable = self._sampler.columns[place], self._design.variables[place]
        places = np.append(columns.label_places(column, summary.labels), MISSING)
        return np.asarray(places[label_codes(column, variable)])
