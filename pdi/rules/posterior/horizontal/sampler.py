"""Bob's sampler with his partners' models, in an exact horizontal job or a private one.

For a column in which he has values, each partner gives him a further model: his own, with her
logits added. The intercepts come from his rows, so the sites may differ in level and shape. Each
step of the chain takes one of these models, by how probable his known cells make it.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.horizontal.drawing import Borrowed
from pdi.horizontal.estimates import expected, log_ratios, variance_ratios
from pdi.horizontal.matching import Partners
from pdi.horizontal.model import Model
from pdi.models import groups
from pdi.privacy import encoding
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.sampler import Drawn, Sampler
from pdi.tables.table import Table


class HelpedSampler(Sampler):
    """His chain draws first, and the borrowed columns are drawn given its result."""

    def __init__(self, table: Table, names: Collection[str], partners: Partners) -> None:
        rest = {name: own for name, own in table.columns.items() if name not in partners.borrowed}
        super().__init__(replace(table, columns=rest), [name for name in names if name in rest])
        self._views = [_View(model, self, table, partners.borrowed) for model in partners.models]
        self.warnings += partners.warnings
        for own in self.chain.models.values():
            views = [view for view in self._views if own.variable.name in view.model.columns]
            if views and own.variable.width and own.variable.name in names:
                self.chain.choose_among([own, *(view.leaning(own) for view in views)])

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
            name: sampler.encoded(name, own)
            for name, own in model.summaries.items()
            if name in sampler.places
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

    def leaning(self, his: Conditional) -> Conditional:
        """The features of his levels are taken to scatter around her estimates as they do in his
        known rows."""
        name, model = his.variable.name, self.model
        levels = his.variable.by_level(np.nan_to_num(self._by_value[name][:-1].T)).T
        errors = levels[his.levels] - expected(model, name, self._now(his.rows))[-1]
        offset, covariance = errors.mean(axis=0), np.cov(errors.T, ddof=0)

        def logits(rows: Rows) -> Array:
            means = expected(model, name, points := self._now(rows))[-1] + offset
            covariances = covariance * variance_ratios(model, name, points)
            return log_ratios(model, name, levels, means, covariances).astype(np.float32)

        shared = {f for name in self._by_value for f in self._design.features_of(name)}
        return his.leaning_on(logits, shared)

    def _now(self, rows: Rows) -> Floats:
        points = self._points[rows]
        for name, features in self._by_value.items():
            codes = self._design.codes[self._sampler.places[name]]
            points[:, self.model.places[name]] = features[codes[rows]]
        return points
