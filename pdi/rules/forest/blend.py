"""Bob's side of the rule: weighing Alice's estimates against his own."""

import math
from collections.abc import Collection, Sequence
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.radii import significant
from pdi.models import groups
from pdi.models.features import ranks
from pdi.models.local_model import LocalModel
from pdi.models.pooling import keys
from pdi.models.relay import Relay
from pdi.models.stacking import tempering
from pdi.models.targets import Target
from pdi.models.values import EXACT, unscaled
from pdi.rules.forest.entry import ForestRule
from pdi.rules.forest.model import OutputScale
from pdi.tables.column import Value
from pdi.tables.table import Kind, Table

TRIAL_ROWS = 500
_MIN_TRIAL = 20
_MIN_TESTED, _USEFUL_SCORE = 100, 1.64
"""In a trial of so many rows, her estimates' rank correlation must reach this z-score."""
_CAUTION, _CAUTION_IF_OFFSET = 0.5, 1.0
"""By how many standard errors Alice's share of a number is lowered. An offset shows that her rows
are unlike Bob's, so that what holds in the trial may not hold in the gaps."""
_STRATA = 4


def trial_rows(model: LocalModel | None) -> Rows:
    """Return the known rows on which Bob weighs Alice's estimates; none if he has too few."""
    known = np.flatnonzero(model.column.known) if model else np.empty(0, np.int64)
    return np.random.default_rng(1).permutation(known)[: TRIAL_ROWS * (len(known) >= _MIN_TRIAL)]


def lacking(table: Table, target: Target, predictors: Collection[str], trial: Rows) -> Mask:
    """Return which predictors to hide in each trial row: those that a random gap's row lacks.

    A row with one gap often has others, so complete trial rows would flatter Alice's trees.
    """
    gaps = target.column.gaps
    like = np.random.default_rng(2).choice(gaps, len(trial)) if len(gaps) else trial
    absent = [~table.columns[name].known[like] for name in predictors]
    return np.array(absent, bool).reshape(len(predictors), len(trial))


def prior(target: Target, alice_rows: int, earlier_rows: int = 0) -> float:
    """Return Alice's share before any trial: that of her rows among Bob's and earlier partners'."""
    if not target.column.labels:
        return 1.0
    return round(alice_rows / (alice_rows + earlier_rows + int(target.column.known.sum())), 2)


class Blend:
    """Alice's estimates come as whole numbers of her unit, (rows, outputs)."""

    def __init__(self, target: Target, scale: OutputScale, kind: Kind, decimals: int) -> None:
        self._column, self._model = target.column, target.model
        self._scale, self._kind, self._decimals = scale, kind, decimals
        own = keys(self._column) if scale.labels else []
        level_of = {}
        if self._model and scale.labels:
            level_of = {own[label]: level for level, label in enumerate(self._model.levels.first)}
        self._levels = np.array([level_of.get(key, -2) for key in scale.keys], np.int64)
        """Bob's level for each of Alice's classes, where he has one."""

    def chosen(self, trial: Rows, estimates: Rows, prior: float) -> tuple[float, float]:
        """Return Alice's share and her offset. Without a trial, her share is the `prior`."""
        if not (model := self._model) or not len(trial):
            return prior, 0.0
        if self._scale.labels:
            truth = model.levels.codes[trial, None] == self._levels
            own, hers = self._own_chances(*model.candidates(trial)), estimates * self._scale.unit
            return _share(truth - own, hers - own, prior), 0.0
        spread, hers = model.scale.spread or self._scale.unit, self._scores(model, estimates)
        own, truth = model.estimates[trial, 0], model.truth[trial, 0]
        if _is_useless(hers, truth):
            return 0.0, 0.0
        subjects = len(np.unique(groups.subjects(model.space.table)[trial]))
        offset = float((hers - truth).mean())
        if abs(offset) < 3 * np.std(hers - truth) / math.sqrt(subjects):
            offset = 0.0
        # Taking the smallest estimate lets outliers lower her share, but never raise it.
        plain = np.stack((truth - own, hers - offset - own))
        squares = np.square(plain).sum(axis=0)
        weights = [np.ones(len(trial)), tempering(squares)]
        if offset:
            weights.append(_evening(squares, own))
        caution = _CAUTION_IF_OFFSET if offset else _CAUTION
        share = min(_share(plain[0] * each, plain[1] * each, prior, caution) for each in weights)
        return share, significant(offset * spread, 3) if share else 0.0

    def fills(self, rows: Rows, estimates: Array, rule: ForestRule) -> list[Value]:
        if self._scale.labels:
            return self._winners(rows, estimates * self._scale.unit, rule.blend)
        values = _decimals(self._scale.numbers(estimates[:, 0]))
        if model := self._model:
            own = _decimals(model.values(self._blended(model, rows, estimates, rule)[:, 0]))
            bounds = self._column.exact_values()
            low, high = min(bounds), max(bounds)
            # The range is Bob's, widened to Alice's estimate, which lies within a unit of hers.
            above, below = (_decimals(self._scale.numbers(estimates[:, 0] + n)) for n in (1, -1))
            values = [
                min(max(number, min(low, up)), max(high, down))
                for number, up, down in zip(own, above, below, strict=True)
            ]
        rounded = (round(value.scaleb(self._decimals, EXACT)) for value in values)
        return [self._column.value(unscaled(n, self._decimals), self._kind) for n in rounded]

    def pass_on(self, relay: Relay, rows: Rows, estimates: Rows, rule: ForestRule) -> None:
        """Leave the blended estimates for the next partner, in the outputs of Bob's model."""
        if model := self._model:
            relay.improve(model, rows, self._blended(model, rows, estimates, rule))

    def _blended(self, model: LocalModel, rows: Rows, estimates: Array, rule: ForestRule) -> Floats:
        own = model.estimates[rows]
        if self._scale.labels:
            hers = estimates * self._scale.unit @ (self._levels[:, None] == model.classes)
            hers = np.where(np.isin(model.classes, self._levels), hers, own)
        else:
            offset = rule.offset / (model.scale.spread or self._scale.unit)
            hers = (self._scores(model, estimates) - offset)[:, None]
        return np.asarray(own + rule.blend * (hers - own))

    def averaged(self, relay: Relay, rows: Rows, estimates: Rows, weight: int) -> Floats:
        """Return the mean of all partners' estimates so far, weighted by their numbers of rows.

        This is for a column in which Bob has no value, and so no way to try them. A class that an
        earlier partner did not name counts as one that she thought impossible.
        """
        scale, totals = self._scale, relay.totals.setdefault(self._column.name, {})
        found = scale.numbers(estimates)
        names = [f"class {key}" for key in scale.keys] or ["value"]
        for name, own in zip(["weight", *names], [np.ones(len(rows)), *found.T], strict=True):
            totals.setdefault(name, np.zeros(len(self._column.codes)))[rows] += weight * own
        means = np.column_stack([totals[name][rows] / totals["weight"][rows] for name in names])
        return scale.estimates(means)

    def _scores(self, model: LocalModel, estimates: Array) -> Floats:
        """Return Alice's estimates of a number as scores of Bob's column."""
        return model.scores(self._scale.numbers(estimates[:, 0]))

    def _own_chances(self, levels: Rows, chances: Floats) -> Floats:
        """Return Bob's chance for each of Alice's classes."""
        return np.asarray(np.einsum("rc,rco->ro", chances, levels[..., None] == self._levels))

    def _winners(self, rows: Rows, hers: Array, share: float) -> list[Value]:
        labels = self._scale.labels
        values: Sequence[Value] = (
            list(labels)
            if self._kind is Kind.TEXT
            else [self._column.value(Decimal(label), self._kind) for label in labels]
        )
        if not (model := self._model):
            return [values[winner] for winner in hers.argmax(axis=1)]
        levels, chances = model.candidates(rows)
        blended = (1 - share) * self._own_chances(levels, chances) + share * hers
        votes = np.hstack((blended, np.where(np.isin(levels, self._levels), -1, chances)))
        entrants = np.hstack((np.broadcast_to(self._levels, hers.shape), levels))
        winners = votes.argmax(axis=1)
        chosen = zip(winners, entrants[np.arange(len(rows)), winners], strict=True)
        return [
            model.levels.values[level] if level >= 0 else values[place] for place, level in chosen
        ]


def _decimals(numbers: Floats) -> list[Decimal]:
    return list(map(Decimal, map(repr, numbers.tolist())))


def _is_useless(hers: Floats, truth: Floats) -> bool:
    """Whether her estimates follow the truth no more than by chance. She could still earn a share,
    by pulling Bob's estimates to her mean, which is a risk where the gaps are unlike the rest."""
    agreement = (ranks(hers) - 0.5) * (ranks(truth) - 0.5)
    by_chance = np.sqrt(np.square(agreement).sum())
    return len(truth) >= _MIN_TESTED and bool(agreement.sum() <= _USEFUL_SCORE * by_chance)


def _evening(squares: Floats, own: Floats) -> Floats:
    """Return a factor for each row that makes the squared errors as large among Bob's low estimates
    as among his high ones. In a skewed column the high ones would otherwise decide alone."""
    strata = np.minimum(_STRATA * ranks(own), _STRATA - 1).astype(np.int64)
    means = np.bincount(strata, squares)[strata] / np.bincount(strata)[strata]
    return np.asarray(1 / np.sqrt(means + 1e-12))


def _share(residuals: Floats, differences: Floats, prior: float, caution: float = 0) -> float:
    """Regress Bob's residuals on Alice's differences from him, starting from the prior."""
    doubt = 16 * np.square(residuals).mean() + 1e-12  # the prior is good to about a quarter
    squares = np.square(differences).sum() + doubt
    share = ((residuals * differences).sum() + doubt * prior) / squares
    share -= caution * np.linalg.norm((residuals - share * differences) * differences) / squares
    return round(min(float(share), 1.0), 2) if share >= 0.03 else 0.0
