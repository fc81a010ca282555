"""Joining the partners' estimates of one column with Bob's own.

Their estimates are (members, rows, outputs). A *member* is one model of a partner's, and its
outputs are a number's expected value, or the chance of each label. Bob tries them on some *trial*
rows, whose value he knows. That gives each member its *share* of the result and, for a number, the
*offset* by which its site runs higher than his.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models import groups
from pdi.models.features import numbers_in
from pdi.models.local_model import LocalModel
from pdi.models.stacking import tempering
from pdi.models.values import EXACT, unscaled
from pdi.privacy import columns
from pdi.tables.column import Value
from pdi.tables.table import MISSING, Column, Kind

MIN_TRIAL = 20
"""Fewer known values cannot show whose estimates are the better."""
_CANDIDATES = 4096
_ROUNDING = 1e-12
"""An estimate that passes Bob's range by so small a part of itself does not widen it."""


class Weights(NamedTuple):
    shares: Floats
    offsets: Floats
    error: float = 0.0
    """The standard error of the sum of the shares."""

    @staticmethod
    def of(share: float, offset: float = 0.0) -> "Weights":
        return Weights(np.array([share]), np.array([offset]))


class Blend:
    def __init__(
        self,
        column: Column,
        model: LocalModel | None,
        kind: Kind,
        decimals: int,
        labels: Sequence[str] = (),
    ) -> None:
        """Without a `model` of the column, their estimates stand alone. `labels` are plain."""
        self._column, self._model, self._labels = column, model, labels
        self._kind, self._decimals = kind, decimals
        if model and labels:
            self._places = columns.label_places(column, labels)[model.levels.first]
            """For each of Bob's levels, its place among the labels, or MISSING."""

    def chosen(self, trial: Rows, theirs: Floats, prior: Floats) -> Weights:
        """Weigh the trial rows' estimates. Without a model or rows, the `prior` shares hold."""
        if not (model := self._model) or not len(trial):
            # That two sites have the same mean counts as much as one of Bob's values.
            errors = 0 * theirs if self._labels else theirs - numbers_in(self._column)[trial, None]
            return Weights(prior, errors.sum(axis=(1, 2)) / (len(trial) + 1))
        if self._labels:
            truth = self._places[model.levels.codes[trial], None] == np.arange(len(self._labels))
            own, theirs = self._chances(model, trial, theirs)
            return _likeliest(np.concatenate((own[None], theirs)) - truth, 0 * prior)
        truth = model.truth[trial]
        own, theirs = model.estimates[trial] - truth, model.scores(theirs) - truth
        subjects = len(np.unique(groups.subjects(model.space.table)[trial]))
        means, doubts = theirs.mean(axis=(1, 2)), theirs.var(axis=(1, 2)) / subjects
        offsets = means**3 / (means**2 + doubts + 1e-30)  # less what chance would explain
        errors = np.concatenate((own[None], theirs - offsets[:, None, None]))
        factors = tempering(np.square(own) + np.square(errors[1:] - own).mean(axis=0))
        offsets *= model.scale.spread or 1.0
        # Taking the smaller shares lets outliers lower them, but never raise them.
        found = _likeliest(errors, offsets), _likeliest(errors * factors, offsets)
        return min(found, key=lambda weights: weights.shares.sum())

    def blended(self, model: LocalModel, rows: Rows, theirs: Floats, weights: Weights) -> Floats:
        """Return the blend in the outputs of Bob's model."""
        own = model.estimates[rows]
        if self._labels:
            places, (_, chances) = self._places[model.classes], self._chances(model, rows, theirs)
            theirs = np.where(places == MISSING, own, chances[..., places])
        else:
            offsets = weights.offsets / (model.scale.spread or 1.0)
            theirs = model.scores(theirs) - offsets[:, None, None]
        return np.asarray(own + np.tensordot(weights.shares, theirs - own, 1))

    def fills(self, rows: Rows, theirs: Floats, weights: Weights) -> list[Value]:
        if self._labels:
            return self._winners(rows, theirs, weights.shares)
        if model := self._model:
            blended = _exact(model.values(self.blended(model, rows, theirs, weights)))
            # The range is Bob's, widened to their estimate.
            known = self._column.exact_values()
            mean = np.average(theirs, axis=0, weights=weights.shares + _ROUNDING)
            low, high, slack = min(known), max(known), _ROUNDING * np.abs(mean)
            widened = zip(blended, _exact(mean + slack), _exact(mean - slack), strict=True)
            numbers = [min(max(own, min(low, up)), max(high, down)) for own, up, down in widened]
        else:
            moved = theirs - weights.offsets[:, None, None]
            numbers = _exact(np.tensordot(weights.shares, moved, 1))
        amounts = (round(number.scaleb(self._decimals, EXACT)) for number in numbers)
        return [self._column.value(unscaled(own, self._decimals), self._kind) for own in amounts]

    def _chances(self, model: LocalModel, rows: Rows, theirs: Floats) -> tuple[Floats, Floats]:
        """Return his chances of the labels, and theirs, which only divide what he gives those."""
        levels, chances = model.candidates(rows)
        own = np.zeros((len(rows), len(self._labels) + 1))
        np.add.at(own, (np.arange(len(rows))[:, None], self._places[levels]), chances)
        return own[:, :-1], theirs * (1 - own[:, -1:].clip(0, 1))

    def _winners(self, rows: Rows, theirs: Floats, shares: Floats) -> list[Value]:
        values = columns.label_values(self._column, self._kind, self._labels)
        if not (model := self._model):
            return list(values[np.tensordot(shares, theirs, 1).argmax(axis=1)])
        levels, chances = model.candidates(rows)
        own, theirs = self._chances(model, rows, theirs)
        blended = own + np.tensordot(shares, theirs - own, 1)
        only_his = chances * (self._places[levels] == MISSING)
        best = levels[np.arange(len(rows)), only_his.argmax(axis=1)]
        his = np.array(model.levels.values, object)[best]
        beaten = only_his.max(axis=1) > blended.max(axis=1).clip(0)
        return list(np.where(beaten, his, values[blended.argmax(axis=1)]))


def _likeliest(errors: Floats, offsets: Floats) -> Weights:
    """Given the errors of Bob's model and then of each member, return the posterior mean of the
    shares. Their prior is uniform for one member, and sparser for more. The errors are normal."""
    sampled = np.random.default_rng(0).dirichlet([2 / len(errors)] * len(errors), _CANDIDATES)
    candidates, flat = np.vstack((np.eye(len(errors)), sampled)), errors.reshape(len(errors), -1)
    squares = np.maximum((candidates @ (flat @ flat.T) * candidates).sum(axis=1), 1e-30)
    chances = (squares.min() / squares) ** (errors.shape[1] / 2)
    shares = np.average(candidates, axis=0, weights=chances)
    error = np.sqrt(np.average(np.square(candidates[:, 0] - shares[0]), weights=chances))
    return Weights(shares[1:], offsets, float(error))


def _exact(numbers: Floats) -> list[Decimal]:
    return list(map(Decimal, map(repr, numbers[:, 0].tolist())))
