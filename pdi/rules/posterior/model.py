"""One column given the others: a multinomial logit model over its levels.

    logit(level k | row) = intercept[k] + sum of slope[s, t] x statistic[s](k) x term[t](row)

A *statistic* is a function of the level, such as its mean value or an indicator, and a *term* is a
feature of the row's other columns or a product of two. The free intercepts give the column's own
shape, whatever it is. With the value as the only statistic, this contains normal linear, logistic
and Poisson regression. At the fit, each statistic has its observed sum of products with its terms,
which is why draws preserve the slopes of a later regression.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import MIN_LOGIT

RIDGE = 0.5
"""The penalty on a slope, in rows' worth of information."""
_MIN_RESIDUAL_VARIANCE = 0.005
_TAIL_DOUBT = 0.15
"""The relative error of a straight line that is carried on into a skewed number's unseen tail."""
_MAX_STEPS = 40
_REFIT_STEPS = 4
_MAX_HALVINGS = 20


@dataclass(frozen=True)
class Sample:
    """The known rows that a model is fitted to."""

    levels: Rows
    terms: Array
    """(terms, rows), float32."""
    offsets: Array | float = 0.0
    """What is added to the logits, (levels, rows)."""


@dataclass(frozen=True)
class Prior:
    mean: Floats
    precision: Floats
    doubt: Floats | float = 0.0
    """How far the mean itself may be off, in one direction."""

    def gradient(self, parameters: Floats) -> Floats:
        return np.asarray(self.precision @ (self.mean - parameters))


@dataclass(frozen=True)
class Model:
    """Its parameters are one vector: an intercept per level, then the slopes."""

    statistics: Floats
    """(statistics, levels)"""
    slopes: Rows
    """(2, slopes): the statistic and the term that each slope joins."""
    shape: Prior | None = None
    """The prior of the intercepts, if there are levels that no row has (see `tails`)."""
    plain: int | None = None
    """The statistic that is a skewed number's plain value, if the slopes are on that."""

    @property
    def levels(self) -> int:
        return int(self.statistics.shape[1])

    def logits(self, parameters: Floats, terms: Array) -> Array:
        """Return (levels, rows), float32."""
        slopes = np.zeros((len(self.statistics), len(terms)), np.float32)
        slopes[*self.slopes] = parameters[self.levels :]
        logits = np.dot(self.statistics.T.astype(np.float32), slopes @ terms)
        logits += parameters[: self.levels, None].astype(np.float32)
        return np.asarray(logits)

    def prior(self, sample: Sample, worth: Floats | float) -> Prior:
        """Return the prior of all parameters, which is `worth` so many rows for each slope.

        A slope is about a linear regression's divided by its residual variance, so a precision in
        proportion to that variance shrinks a tight relation as little as a loose one.
        """
        terms, observed = sample.terms, self.statistics[:, sample.levels].astype(np.float32)
        terms = terms - (centre := terms.mean(axis=1))[:, None]
        products = terms @ observed.T
        regression = np.linalg.solve(terms @ terms.T + np.eye(len(terms)), products)
        explained = (regression * products).sum(axis=0) / len(sample.levels)
        variances = np.maximum(1 - explained, _MIN_RESIDUAL_VARIANCE)
        ridge = np.concatenate((np.full(self.levels, 1e-6), worth * variances[self.slopes[0]]))
        precision = np.diag(ridge)
        # Adding one number to all intercepts changes nothing, so their mean is pinned.
        precision[: self.levels, : self.levels] += 1e-3 / self.levels
        mean, doubt = np.zeros((2, len(ridge)))
        if self.shape:
            precision[: self.levels, : self.levels] += self.shape.precision
            mean[: self.levels] = self.shape.mean
        if self.shape and self.plain is not None:
            # By Bayes' rule, this is what a value's linear effect on the terms adds to its logit.
            own, at = self.statistics[self.plain], self.plain
            linear = centre @ regression[:, at] + (1 - variances[at]) * own / 2
            mean[: self.levels] -= (added := own * linear / variances[at])
            doubt[: self.levels] = _TAIL_DOUBT * added
        return Prior(mean, precision, doubt)

    def evaluate(
        self, parameters: Floats, sample: Sample, weights: Array
    ) -> tuple[float, Floats, Array]:
        """Return the weighted log-likelihood, its gradient, and the probabilities."""
        logits = self.logits(parameters, sample.terms)
        logits += sample.offsets
        logits -= logits.max(axis=0)
        own = logits[sample.levels, np.arange(len(weights))]
        chances = np.exp(np.maximum(logits, MIN_LOGIT, out=logits), out=logits)
        totals = chances.sum(axis=0)
        chances /= totals
        by_level = np.bincount(sample.levels, weights, self.levels) - chances @ weights
        by_slope = (self.residuals(sample, chances) * weights) @ sample.terms.T
        likelihood = float((own - np.log(totals)).astype(np.float64) @ weights)
        return likelihood, np.concatenate((by_level, by_slope[*self.slopes])), chances

    def residuals(self, sample: Sample, chances: Array) -> Array:
        statistics = self.statistics.astype(np.float32)
        return np.asarray(statistics.take(sample.levels, axis=1) - statistics @ chances)

    def information(self, chances: Array, terms: Array) -> Floats:
        """Return the Fisher information of the parameters, given each row's probabilities."""
        chances = chances.astype(np.float64)
        chances /= chances.sum(axis=0)
        of_slope, chosen = self.slopes[0], terms[self.slopes[1]].astype(np.float64)
        means = self.statistics @ chances
        levels = np.diag(chances.sum(axis=1)) - chances @ chances.T
        mixed = (
            self.statistics[of_slope] * (chosen @ chances.T) - means[of_slope] * chosen @ chances.T
        )
        slopes = np.empty((len(of_slope), len(of_slope)))
        for statistic in np.unique(of_slope):
            covariances = self.statistics * self.statistics[statistic] @ chances
            covariances -= means * means[statistic]
            own = of_slope == statistic
            # The matrix is symmetric, so earlier statistics have filled in their part.
            later = of_slope >= statistic
            block = chosen[own] @ (covariances[of_slope[later]] * chosen[later]).T
            slopes[np.ix_(own, later)], slopes[np.ix_(later, own)] = block, block.T
        return np.block([[levels, mixed.T], [mixed, slopes]])


@dataclass(frozen=True)
class Fit:
    """A model at its penalised maximum likelihood."""

    model: Model
    prior: Prior
    parameters: Floats
    covariance: Floats
    likelihood: float
    """The logarithm, without the penalty."""
    evidence: float
    """The logarithm of its mean over the prior, by Laplace's approximation."""

    @staticmethod
    def of(
        model: Model, sample: Sample, start: Floats | None = None, worth: Floats | float = RIDGE
    ) -> "Fit":
        """Fit by Newton's method. `start` may lack the last slopes."""
        weights, prior = np.ones(len(sample.levels), np.float32), model.prior(sample, worth)
        if start is None:
            start = np.log(np.bincount(sample.levels, minlength=model.levels) + 0.01)
        start = np.pad(start, (0, len(prior.mean) - len(start)))
        point = _Point(model, sample, weights, prior, start)
        for _ in range(_MAX_STEPS):
            information = model.information(point.chances, sample.terms) + prior.precision
            covariance: Array = np.linalg.inv(information)
            step = covariance @ point.gradient
            done, point = step @ point.gradient < 1 + 0.05 * len(step), point.moved(step)
            if done:
                break
        evidence = point.value + np.linalg.slogdet(prior.precision @ covariance)[1] / 2
        return Fit(model, prior, point.parameters, covariance, point.likelihood, evidence)

    def refitted(self, sample: Sample, weights: Floats, random: np.random.Generator) -> Floats:
        """Return the parameters after a step towards the best fit under these weights. The prior
        is varied too, since it decides whatever the rows say little about."""
        root = np.linalg.cholesky(self.prior.precision).T
        mean = self.prior.mean + np.linalg.solve(root, random.standard_normal(len(root)))
        prior = Prior(mean + self.prior.doubt * random.normal(), self.prior.precision)
        point = _Point(self.model, sample, weights.astype(np.float32), prior, self.parameters)
        for _ in range(_REFIT_STEPS):
            point = point.moved(self.covariance @ point.gradient)
        return point.parameters


class _Point:
    """The penalised log-likelihood at some parameters."""

    def __init__(
        self, model: Model, sample: Sample, weights: Array, prior: Prior, parameters: Floats
    ) -> None:
        self._problem, self.parameters = (model, sample, weights, prior), parameters
        self.likelihood, gradient, self.chances = model.evaluate(parameters, sample, weights)
        pull = prior.gradient(parameters)
        self.value = self.likelihood + pull @ (parameters - prior.mean) / 2
        self.gradient = gradient + pull

    def moved(self, step: Floats) -> "_Point":
        """Halve the step until it improves the fit."""
        for halvings in range(_MAX_HALVINGS):
            point = _Point(*self._problem, self.parameters + step / 2**halvings)
            if point.value >= self.value - 0.01:  # float32 sums are not exact
                return point
        return self
