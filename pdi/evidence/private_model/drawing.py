"""Letting the partners' models take part in Bob's chain of draws.

A partner's estimate stands in for the predictors that they share, with a slope that Bob's known
cells decide. Each sweep draws from that model or from his own, by how well they fit.
"""

from collections.abc import Collection, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.evidence.private_model import encoding
from pdi.evidence.private_model.estimates import label_logits
from pdi.evidence.private_model.message import Model
from pdi.models.chances import chances_of
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.rules.posterior.horizontal.borrowing import Borrowed, Prediction, one_of
from pdi.rules.posterior.sampler import Sampler
from pdi.tables.table import MISSING, Table

_MIN_CHANCE = 0.01
"""A noisy model cannot tell smaller chances apart."""


class HelpedSampler(Sampler):
    def __init__(self, table: Table, names: Collection[str], partners: Sequence[Model]) -> None:
        super().__init__(table, names)
        views = [_View(partner, self, table) for partner in partners if self.targets]
        for name in self.values:
            own = self.chain.models.get(self.places[name])
            found = [view.prediction(name) for view in views if view.can_predict(name)]
            if own and own.variable.width and found:
                models = [Borrowed(hers, self.chain.design, own) for hers in found]
                self.chain.helpers[own.column] = one_of(models)


class _View:
    """Bob's table, as the chain has now filled it, in one partner's features."""

    def __init__(self, partner: Model, sampler: Sampler, table: Table) -> None:
        self._partner, self._sampler, self._design = partner, sampler, sampler.chain.design
        self._places = encoding.places(partner.summaries)
        self._points = encoding.points(table.columns, partner.summaries)
        self._by_value = {
            name: self._features(name, summary)
            for name, summary in partner.summaries.items()
            if name in sampler.places
        }
        """For each column of the chain, the features of each value and, last, of none."""

    def can_predict(self, name: str) -> bool:
        return name in self._by_value and len(self._by_value) > 1

    def prediction(self, name: str) -> Prediction:
        column, own, mixture = (
            self._partner.columns[name],
            self._places[name],
            self._partner.mixture,
        )
        summary, network = column.summary, column.network
        if isinstance(summary, Labels):
            effects = self._label_places(name, summary) == np.arange(len(summary.labels))[:, None]
        else:
            precision = np.linalg.inv(mixture.merged().covariances[0])[own[0], own[0]]
            effects = self._by_value[name][:-1].T * precision

        def terms(rows: Rows) -> Array:
            points = self._now(rows)
            points[:, own] = np.nan
            if isinstance(summary, Numbers):
                means = (
                    network.predict(points, mixture)
                    if network
                    else mixture.completed(points)[:, own]
                )
                return means.T.astype(np.float32)
            chances = chances_of(label_logits(mixture, summary, own, points))
            if network:
                chances += encoding.chances(summary, network.predict(points, mixture)).T
            logits = np.log(chances + _MIN_CHANCE)
            return np.asarray(logits - logits.mean(axis=0), np.float32)

        predictors = self._by_value.keys() - {name}
        return Prediction(effects.astype(float), terms, predictors, self._partner.effective_rows)

    def _now(self, rows: Rows) -> Floats:
        points = self._points[rows]
        for name, features in self._by_value.items():
            codes = self._design.codes[self._sampler.places[name]]
            points[:, self._places[name]] = features[codes[rows]]
        return points

    def _features(self, name: str, summary: Numbers | Labels) -> Floats:
        if isinstance(summary, Labels):
            return encoding.of_places(
                summary, np.append(self._label_places(name, summary), MISSING)
            )
        values = self._design.variables[self._sampler.places[name]].support
        return summary.features(np.append(values, np.nan))[:, None]

    def _label_places(self, name: str, summary: Labels) -> Rows:
        """Return each value's place among her labels, or MISSING."""
        place = self._sampler.places[name]
        column, variable = self._sampler.columns[place], self._design.variables[place]
        by_value = np.full(len(variable.support), MISSING)
        by_value[variable.codes[variable.known]] = columns.places(column, summary.labels)[
            variable.known
        ]
        return by_value
