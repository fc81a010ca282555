"""What Bob can do alone: one column's estimates from his other columns (`stack.py`), improved by
the other rows of the same subject or group (`groups.py`).

The model estimates *outputs*: a number's score (`features.Scale`), or the chance of each common
category. A row that has the value gets an estimate that did not use it, so its residual is honest.
"""

import copy
import secrets
from typing import Self

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.config.choices import Strategy
from pdi.models import groups
from pdi.models.features import Scale, Space, common_codes, numbers_in, recoded
from pdi.models.stack import Stack
from pdi.models.values import Levels, Units
from pdi.models.vote import Vote
from pdi.tables.column import Value
from pdi.tables.table import MISSING, Column

_MIN_ROWS = 12
_MAX_CLASSES = 32
_DONORS = 5
_LEAST_DOUBT = 0.03
_MAX_STRATA, _ROWS_PER_STRATUM = 8, 60


class LocalModel:
    def __init__(self, space: Space, column: Column, strategy: Strategy) -> None:
        self.space, self.column, self.strategy = space, column, strategy
        self.fitted = self
        """The model as it was fitted. A copy may have other rows, or a partner's corrections."""
        self.numeric = strategy is Strategy.MEAN or (
            strategy is Strategy.SAMPLE and not column.categorical
        )
        if self.numeric:
            self.units, self.scale = Units(column), Scale.of(numbers_in(column))
        else:
            self.levels = Levels(column)
            """Its codes are always those of the rows to which the model was fitted."""
            self.classes = common_codes(self.levels.codes, _MAX_CLASSES)
        self.truth = self._outputs(column)
        """(rows, outputs); zero for a gap."""
        # A row with one gap often has others. The model must not rely on a predictor that is
        # missing in most of the rows that it has to fill.
        usable = space.names != column.name
        if len(column.gaps):
            usable &= space.present[:, column.gaps].mean(axis=1) > 0.3
        known = np.flatnonzero(column.known)
        self._rows = np.random.default_rng(0).permutation(known)
        self._mean = self.truth[known].mean(axis=0)
        self.importances = usable.astype(np.float64)
        self._stack, self._groupings = None, list[groups.Grouping]()
        truth, estimates = self.truth - self._mean, np.zeros_like(self.truth)
        if len(known) >= _MIN_ROWS and np.ptp(truth[known], axis=0).any():
            if usable.any():
                own = np.flatnonzero((space.names == column.name) & self.numeric).tolist()
                self._stack = stack = Stack(
                    space, np.flatnonzero(usable), truth, self._rows, next(iter(own), None)
                )
                estimates, self.importances = stack.at(space), stack.importances
            self._groupings, estimates = groups.improved(space.table, column, truth, estimates)
        self.estimates = self._mean + estimates
        self._vote = None
        if not self.numeric and len(self.levels.values) > _MAX_CLASSES:
            names = space.names[np.argsort(-self.importances, kind="stable")]
            names = names[np.isin(names, space.names[usable])]
            self._vote = Vote(space, list(dict.fromkeys(names)), self.levels.codes, self._rows)
        self._excess = np.zeros((2, 1))
        if self.numeric and self.scale.knee:
            self._excess = _excess(self.scale, self.estimates[known, 0], self.truth[known, 0])

    def at(self, space: Space) -> Self:
        """Return the same model for other rows, given their `Space.at`. It learns nothing from
        them, and so none of their estimates depends on another of those rows."""
        other, table = copy.copy(self), space.table
        other.space, other.column = space, table.column(self.column.name)
        other.truth = self._outputs(other.column)
        estimates = self._stack.at(space) if self._stack else np.zeros_like(other.truth)
        for grouping in self._groupings:
            estimates = grouping.at(table, estimates)
        other.estimates = self._mean + estimates
        return other

    def alone(self, rows: Rows) -> list[Value]:
        """Return the fills that Bob would make for these rows without Alice."""
        if self.strategy is Strategy.SAMPLE:
            return [self._drawn(row) for row in rows]
        if self.numeric:
            return self.numbers(self.estimates[rows, 0])
        levels, chances = self.candidates(rows)
        return [
            self.levels.values[level] for level in levels[np.arange(len(rows)), chances.argmax(1)]
        ]

    def doubts(self, rows: Rows) -> Floats:
        """Return a number for each row that grows with the likely error of its estimate. It is low
        where near copies of the row bear the estimate out."""
        if not (self._stack and self.numeric):
            return np.zeros(len(rows))
        squares = self._stack.disagreements(self.space, rows, self.estimates[rows] - self._mean)
        usual = np.var((self.fitted.truth - self.fitted.estimates)[self._rows]) + 1e-12
        return np.asarray(np.log(squares / usual + _LEAST_DOUBT))

    def values(self, scores: Floats, explained: float = 0.0) -> Floats:
        """Turn estimated scores into expected values, in the column's own units. `explained` is
        the share of the squared residuals that a partner's help has removed from them."""
        return self.scale.numbers(scores) * self._ratios(scores) ** (1 - explained)

    def scores(self, values: Floats) -> Floats:
        """Turn a partner's expected values into scores, as nearly the reverse of `values`."""
        return self.scale.scores(values / self._ratios(self.scale.scores(values)))

    def _ratios(self, scores: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(scores, *self._excess)))

    def numbers(self, scores: Floats, explained: float = 0.0) -> list[Value]:
        """Return those values at the column's decimals, and within its range."""
        return list(map(self.units.nearest, self.values(scores, explained).tolist()))

    def candidates(self, rows: Rows) -> tuple[Rows, Floats]:
        """Return levels and their chances, (rows, candidates): the common classes in order and,
        if there are rarer ones, the one that the nearest rows vote for."""
        chances = self.estimates[rows]
        levels = np.broadcast_to(self.classes, chances.shape)
        if not self._vote:
            return levels, chances
        winners, own = self._vote.winners(self.space, rows)
        is_rare = ~np.isin(winners, self.classes)
        return np.column_stack((levels, winners)), np.column_stack((chances, own * is_rare))

    def _outputs(self, column: Column) -> Floats:
        if self.numeric:
            return self.scale.scores(numbers_in(column))[:, None]
        by_label = np.full(len(self.fitted.column.labels) + 1, MISSING)
        by_label[self.fitted.column.codes] = self.levels.codes
        levels = by_label[recoded(column, self.fitted.column)]
        return np.asarray(levels[:, None] == self.classes, np.float64)

    def _drawn(self, row: int) -> Value:
        """Return the value of one of the rows whose estimates are most like this row's."""
        distances = np.square(self.fitted.estimates[self._rows] - self.estimates[row]).sum(axis=1)
        reach, column = np.sort(distances)[: 2 * _DONORS][-1], self.fitted.column
        donor = secrets.choice(column.codes[self._rows[distances <= reach]])
        return column.read([column.labels[int(donor)]])[0]


def _excess(scale: Scale, estimates: Floats, truth: Floats) -> Floats:
    """An estimated logarithm gives a typical value, and the mean is higher. Return the middle of
    each of some runs of the estimates, and the logarithm of the ratio of the two in that run."""
    count = np.clip(len(truth) // _ROWS_PER_STRATUM, 1, _MAX_STRATA)
    strata = np.array_split(np.argsort(estimates, kind="stable"), count)

    def size(scores: Floats) -> float:
        return float(np.log(np.hypot(scale.numbers(scores), scale.knee).mean()))

    return np.array(
        [(estimates[own].mean(), size(truth[own]) - size(estimates[own])) for own in strata]
    ).T
