"""Bob's use of a partner's model of a column, in the horizontal split.

If he has values in the column, he fits a second model of his own, in which her prediction takes the
place of the predictors that they share. Its intercepts come from his rows, so the sites may differ
in level and shape. Each sweep then draws from either that model or his own. Where the two disagree,
the draws differ, and the intervals widen.

If he has next to no values, her model draws the gaps itself, shifted to the few that he has.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import chances_of, draw_levels
from pdi.rules.posterior.chain import Contribution, Helper, unaided
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design
from pdi.rules.posterior.horizontal.basis import Basis
from pdi.rules.posterior.horizontal.description import Description
from pdi.rules.posterior.model import Fit, Model, Prior, Sample
from pdi.rules.posterior.variables import Variable
from pdi.tables.table import Column

_MIN_CONFLICT = 10.0
"""In log-likelihood."""
_TIED = 1000.0
"""The precision of the prior that his slope on her prediction is one."""
_MIN_GAIN = 2.0
"""The log-likelihood that another slope must gain."""
_SITE_SHIFT = 1.0
"""The prior standard deviation of the shift between two sites, in the column's own."""
_TYPICAL_ROWS = 2000


@dataclass(frozen=True)
class Prediction:
    """A partner's model of a column. A value's logit in a row is its effects times the row's terms,
    apart from an intercept."""

    effects: Floats
    """(terms, Bob's values)"""
    terms: Callable[[Rows], Array]
    """Returns (terms, rows), from the table as the chain has now filled it."""
    predictors: Collection[str]
    rows: int

    @staticmethod
    def of(hers: Description, basis: Basis, variable: Variable, column: Column) -> "Prediction":
        levels = hers.levels.of_values(column, variable)
        statistics = np.pad(hers.model.statistics, ((0, 0), (0, 1)))[:, levels]
        effects = hers.model.slope_matrix(hers.fitted, len(hers.terms)).T @ statistics
        return Prediction(effects, partial(basis.terms, hers.terms), hers.predictors, hers.rows)


class Borrowed:
    """Bob's model of a column, with a partner's prediction for the predictors that they share."""

    def __init__(self, hers: Prediction, design: Design, own: Conditional) -> None:
        self._hers, self._design, self._own = hers, design, own
        statistics, count = own.fit.model.statistics, len(own.fit.model.statistics)
        # Her effects on his levels are expressed in his statistics.
        seen = np.sqrt(np.bincount(own.variable.level_of, own.variable.counts))[:, None]
        points = np.column_stack((statistics.T, np.ones(len(seen)))) * seen
        self._slopes = np.linalg.solve(
            points.T @ points + 0.1 * np.eye(count + 1),
            points.T @ (own.by_level(hers.effects).T * seen),
        )[:-1]

        shared = {f for name in hers.predictors for f in design.features_of(name)} | {CONSTANT}
        kept = [(statistic, term) for statistic, term in own.slopes if not shared >= {*term}]
        self._terms = list(dict.fromkeys(term for _, term in kept))
        pairs = [(s, s) for s in range(count)] + [
            (s, count + self._terms.index(t)) for s, t in kept
        ]
        model = Model(statistics, np.array(pairs).T, own.fit.model.shape)
        prior, tied = model.prior(self._sample()), slice(model.levels, model.levels + count)
        prior.mean[tied], prior.precision[tied, tied] = 1, _TIED * np.eye(count)
        fixed = Fit.of(model, self._sample(), prior=prior)
        # Her slopes need a common factor if, say, further predictors leave him less noise.
        precision = prior.precision.copy()
        precision[tied, tied] -= (_TIED - 0.01) / count
        scaled = Fit.of(model, self._sample(), fixed.parameters, Prior(prior.mean, precision))
        rescales = scaled.likelihood - fixed.likelihood > _MIN_GAIN
        self._fit = scaled if rescales else fixed

        gain = self._fit.likelihood - own.fit.likelihood
        saved = max(len(own.slopes) - len(kept) - rescales, 0)
        self.log_odds = min(gain + saved, max(gain, 0))
        """Of her model against his, by Akaike's criterion. But a difference within his standard
        error cannot be seen, so fewer slopes alone earn her no more than even odds."""
        self.log_odds += min(np.log(hers.rows / len(own.rows)), 0)
        counts = np.bincount(own.levels)[own.levels]
        explained = own.fit.likelihood - np.log(counts / len(counts)).sum() - len(own.slopes)
        self.conflicts = -gain - saved > max(_MIN_CONFLICT, 0.75 * explained)
        """Whether her prediction explains under a quarter of what his own model does."""

    def _values(self, rows: Rows) -> Array:
        hers = self._slopes.astype(np.float32) @ self._hers.terms(rows)
        return np.vstack((hers, self._design.terms(self._terms, rows)))

    def _sample(self) -> Sample:
        return replace(self._own.sample([]), terms=self._values(self._own.rows))

    def contribution(self, weights: Floats, random: np.random.Generator) -> Contribution:
        """Bob's own model has the same weights, so that both err alike about the column's mean."""
        parameters = self._fit.refitted(self._sample(), weights, random)
        gaps = self._own.variable.gaps
        return lambda _, places, __: self._own.within_reach(
            self._fit.model.logits(parameters, self._values(gaps[places])), places
        )


def one_of(models: Sequence[Borrowed]) -> Helper:
    """Let each sweep draw from one partner's model or from Bob's own. The partners share the odds
    of the best among them, so a second one with the same rows changes nothing."""
    log_odds = np.array([model.log_odds for model in models], float)
    log_odds += log_odds.max() - np.logaddexp.reduce(log_odds)

    def helper(weights: Floats, random: np.random.Generator) -> Contribution:
        chosen = draw_levels(np.append(log_odds, 0)[:, None], random)[0]
        return models[chosen].contribution(weights, random) if chosen < len(models) else unaided

    return helper


def logits(
    hers: Description, basis: Basis, levels: Rows, gaps: Rows, random: np.random.Generator
) -> Array:
    """Return her model's logits of a column's gaps, given each row's level or -1.

    Her parameters are the prior, as certain as if her rows were like his. His known rows, if any,
    mostly move the column's mean. The parameters are drawn from the normal approximation.
    """
    model, known = hers.model, np.flatnonzero(levels >= 0)
    typical = basis.terms(hers.terms, np.arange(0, len(levels), 1 + len(levels) // _TYPICAL_ROWS))
    chances = chances_of(model.logits(hers.fitted, typical))
    information = model.information(chances, typical) * hers.rows / typical.shape[1]
    covariance = np.linalg.inv(information + np.eye(len(information)))
    if len(known):
        shifting = model.statistics[hers.shifting]
        variances = (np.square(shifting) @ chances - np.square(shifting @ chances)).mean(axis=1)
        shifts = shifting * _SITE_SHIFT / np.maximum(variances, 0.02)[:, None]
        covariance[: model.levels, : model.levels] += shifts.T @ shifts
    prior = Prior(hers.fitted, np.asarray(np.linalg.inv(covariance), float))
    fit = Fit.of(model, Sample(levels[known], basis.terms(hers.terms, known)), prior.mean, prior)
    variances, axes = np.linalg.eigh(fit.covariance)
    errors = axes * np.sqrt(variances.clip(0)) @ axes.T @ random.standard_normal(len(axes))
    return model.logits(fit.parameters + errors, basis.terms(hers.terms, gaps))
