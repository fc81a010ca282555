"""Letting a partner's prediction take part in Bob's model of a column in which he has values.

He fits a second model, in which her prediction takes the place of the predictors that they share.
Its intercepts and its slope on her prediction come from his rows, so the sites may differ in level
and shape. A gap is drawn from a weighted mean of the two models' logits.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import chances_of
from pdi.rules.posterior.chain import Contribution, Helper
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design
from pdi.rules.posterior.model import Fit, Sample

_USUAL_WEIGHT, _MAX_WEIGHT = 0.4, 0.9
"""Hers, if Bob's rows cannot tell the models apart, and if they prefer hers. Two sites' slopes are
never quite the same, and a difference within his standard error cannot be seen. The first is what
such a difference allows without spoiling his intervals."""
_FEW_ROWS = 60
"""With so many rows, his slopes err by about as much as those of two sites may differ."""
_EVIDENCE = 4.0
"""The difference in log-likelihood that refutes a model."""
_MIN_CONFLICT = 10.0
_TIED, _FREE = 1000.0, 0.01
"""The prior precisions of how his slopes on her prediction differ, and of their mean."""


class SecondModel:
    def __init__(
        self,
        design: Design,
        own: Conditional,
        shared: Collection[str],
        effects: Floats,
        terms: Callable[[Rows], Array],
    ) -> None:
        """In her model of the `shared` columns, the logit of one of Bob's values is its `effects`,
        (terms, values), times a row's `terms`, (terms, rows), apart from an intercept."""
        self._design, self._own, self._hers = design, own, terms
        statistics, count = own.fit.model.statistics, len(own.fit.model.statistics)
        # Her effects on his levels are expressed in his statistics.
        seen = np.sqrt(np.bincount(own.variable.level_of, own.variable.counts))[:, None]
        points = np.column_stack((statistics.T, np.ones(len(seen)))) * seen
        moments = points.T @ (own.variable.by_level(effects).T * seen)
        self._slopes = np.linalg.solve(points.T @ points + 0.1 * np.eye(count + 1), moments)[:-1]
        # The fitted rows keep her prediction from the table as it is now filled.
        self._fitted = self._predicted(own.rows)

        hers = {f for name in shared for f in design.features_of(name)} | {CONSTANT}
        kept = [(statistic, term) for statistic, term in own.slopes if not hers >= {*term}]
        self._terms = list(dict.fromkeys(term for _, term in kept))
        pairs = [(s, s) for s in range(count)]
        pairs += [(s, count + self._terms.index(term)) for s, term in kept]
        model = replace(own.fit.model, slopes=np.array(pairs).T)
        prior, tied = model.prior(self._sample()), slice(model.levels, model.levels + count)
        prior.mean[tied] = 1
        prior.precision[tied, tied] = _TIED * np.eye(count) - (_TIED - _FREE) / count
        self._fit = Fit.of(model, self._sample(), prior=prior)

        gain = self._fit.likelihood - own.fit.likelihood
        saved = max(len(own.slopes) - len(kept) - 1, 0)
        verdicts = np.array([-gain - saved - _EVIDENCE, 0, gain - _EVIDENCE])
        usual = np.clip(_FEW_ROWS / (_FEW_ROWS + len(own.rows)), _USUAL_WEIGHT, _MAX_WEIGHT)
        self.weight = float(np.array([0, usual, _MAX_WEIGHT]) @ chances_of(verdicts))
        counts = np.bincount(own.levels)[own.levels]
        explained = own.fit.likelihood - np.log(counts / len(counts)).sum() - len(own.slopes)
        self.conflicts = -gain - saved > max(_MIN_CONFLICT, 0.75 * explained)
        """Whether her prediction explains under a quarter of what his own model does."""

    def contribution(self, weights: Floats, random: np.random.Generator) -> Contribution:
        """Bob's own model has the same weights, so that both err alike about the column's mean."""
        parameters = self._fit.refitted(self._sample(), weights, random)

        def joined(logits: Array, places: Rows) -> Array:
            rows = self._own.variable.gaps[places]
            terms = np.vstack((self._predicted(rows), self._design.terms(self._terms, rows)))
            second = self._own.within_reach(self._fit.model.logits(parameters, terms), places)
            return (1 - self.weight) * logits + self.weight * second

        return joined

    def _predicted(self, rows: Rows) -> Array:
        return np.asarray(self._slopes @ self._hers(rows), np.float32)

    def _sample(self) -> Sample:
        his = self._own.sample(self._terms)
        return replace(his, terms=np.vstack((self._fitted, his.terms)))


def one_of(models: Sequence[SecondModel]) -> Helper:
    """Let each sweep take one partner, so that a second one with the same rows changes nothing."""
    chances = np.array([model.weight for model in models])

    def helper(weights: Floats, random: np.random.Generator) -> Contribution:
        chosen = random.choice(len(models), p=chances / chances.sum())
        return models[chosen].contribution(weights, random)

    return helper
