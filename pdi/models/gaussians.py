"""Mixtures of multivariate normal distributions, fitted to rows with gaps and used to fill them.

A tree has to guess a missing predictor before it can use a row. A mixture instead conditions on
exactly the values that the row has, so it adds most where gaps are many. The fit is by stochastic
expectation maximisation: each step assigns every row to one component at random, by its likelihood,
and estimates the components again. scikit-learn's mixtures accept no gaps.
"""

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows, chunks
from pdi.models.chances import chances_of, draw_levels
from pdi.models.completion import completed
from pdi.models.stacking import out_of_fold

MIN_ROWS = 40
_FOLDS = 5
_MAX_FITTED_ROWS = 3_000
_ROWS_PER_COMPONENT = 12
_MAX_COMPONENTS = 96
_MAX_WORK = 30_000_000
"""The arithmetic of one pass. A table with many rows, or gaps in a row, gets fewer components."""
_STEPS = 6
_PRIOR_ROWS_PER_FEATURE = 0.5
"""How strongly each component's covariance is drawn towards that of all components."""
_MIN_VARIANCE, _MIN_INDICATOR_VARIANCE = 0.001, 0.05
_MAX_SCORE = 30.0
_CELLS_AT_ONCE = 1 << 18


class Ensemble:
    """A mixture for each fold of the rows, fitted to the other folds."""

    def __init__(self, scores: Array, present: Mask, features: Rows) -> None:
        """Both arrays are (all features, rows), and only `features` are used."""
        self._features, self._ranges = features, (scores.min(axis=1), scores.max(axis=1))
        random = np.random.default_rng(0)
        order = random.permutation(scores.shape[1])
        self._folds, rows = np.argsort(order) % _FOLDS, order[:_MAX_FITTED_ROWS]
        values, present = self._used(scores[:, rows], present[:, rows])
        start = completed(values.T, present.T).T.astype(np.float32)
        two_valued = [len(np.unique(v[p])) <= 2 for v, p in zip(values.T, present.T, strict=True)]
        floor = np.where(two_valued, _MIN_INDICATOR_VARIANCE, _MIN_VARIANCE)
        seen = [self._folds[rows] != fold for fold in range(_FOLDS)]
        fitted = int(seen[0].sum())
        work = np.mean((~present).sum(axis=1) ** 3 + 8 * len(features))
        most = min(_MAX_COMPONENTS, int(_MAX_WORK / (work * max(fitted, len(order) / 4))))
        count = max(min(fitted // _ROWS_PER_COMPONENT, most), 1)
        self._mixtures = [_fitted(start[own], present[own], count, floor, random) for own in seen]

    def guesses(self, feature: int, scores: Array, present: Mask, own: Rows) -> Floats:
        """Return the mean of a feature in some rows, given their other features.

        `own` is the number of each fitted row that has the feature, which is then guessed only by
        the mixture that has not seen it. It is -1 for any other row.
        """
        values, present = self._used(scores, present)
        present[:, place := self._features.tolist().index(feature)] = False
        means = out_of_fold(
            self._mixtures,
            np.where(own < 0, own, self._folds[own]),
            lambda mixture, rows: mixture.completed(values[rows], present[rows])[0][:, [place]],
        )[:, 0]
        return np.asarray(means.clip(*(ends[feature] for ends in self._ranges)))

    def completed(self, scores: Array, present: Mask) -> Floats:
        """Return any rows' features, (features, rows), with each gap at its mean given the rest."""
        values, present = self._used(scores, present)
        holed = ~present.all(axis=1)
        found = (own.completed(values[holed], present[holed])[0] for own in self._mixtures)
        values[holed] = sum(found) / _FOLDS
        return values.T

    def _used(self, scores: Array, present: Mask) -> tuple[Floats, Mask]:
        """Return the values and which are present, (rows, features) as everywhere below. In double
        precision, a row's result does not depend on how many rows are multiplied with it."""
        values = scores[self._features].T.clip(-_MAX_SCORE, _MAX_SCORE)
        return values.astype(np.float64), present[self._features].T


class _Mixture:
    def __init__(self, sizes: Floats, means: Floats, covariances: Floats) -> None:
        """The first axis of each is the components. Everywhere else they are the last."""
        self._logits = (np.log(sizes) - np.linalg.slogdet(covariances)[1] / 2).astype(np.float32)
        self._means = np.ascontiguousarray(means.T, np.float32)
        self._precisions = np.ascontiguousarray(np.linalg.inv(covariances).T, np.float32)
        pulls = np.vstack((self._precisions, -self._precisions * self._means[:, None]))
        self._pulls = pulls.reshape(len(pulls), -1)
        """Turns a row's values and its marks of presence into each precision x deviation."""

    def completed(self, values: Array, present: Mask) -> tuple[Array, Array]:
        """Return the values with each gap at its mean given the rest, and each row's logit of each
        component. Rows with equally many gaps are taken together."""
        means, logits = values * present, np.empty((len(values), len(self._logits)), values.dtype)
        counts = (~present).sum(axis=1)
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            cells = self._means.size + count**2 * len(self._logits)
            for part in chunks(len(alike), max(_CELLS_AT_ONCE // cells, 1)):
                rows = alike[part]
                means[rows], logits[rows] = self._completed(means[rows], present[rows])
        return means, logits

    def _completed(self, values: Array, present: Mask) -> tuple[Array, Array]:
        gaps = np.nonzero(~present)[1].reshape(len(values), -1)
        pulls = np.hstack((values, present), dtype=values.dtype) @ self._pulls
        pulls = pulls.reshape(len(values), *self._means.shape)
        at_gaps = np.arange(len(values))[:, None], gaps
        gap_pulls, pulls[at_gaps] = pulls[at_gaps], 0
        squares = np.einsum("rfc,rf->rc", pulls, values)
        squares -= np.einsum("rfc,fc->rc", pulls, self._means)
        covariances, log_determinants = _inverted(self._precisions[gaps[:, None], gaps[..., None]])
        shifts = np.einsum("rghc,rhc->rgc", covariances, gap_pulls)
        squares -= np.einsum("rgc,rgc->rc", shifts, gap_pulls)
        logits = self._logits - (squares + log_determinants) / 2
        values[at_gaps] = np.einsum("rgc,cr->rg", self._means[gaps] - shifts, chances_of(logits.T))
        return values, logits


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Invert positive definite matrices, (rows, n, n, components), in place by Gauss-Jordan steps,
    and return their log determinants too. On so many small ones that is far faster than LAPACK."""
    log_determinants = np.zeros((len(matrices), matrices.shape[-1]), np.float32)
    for at in range(matrices.shape[1]):
        pivots, column = matrices[:, at, at].clip(1e-4), matrices[:, :, at].copy()
        log_determinants += np.log(pivots)
        matrices[:, :, at], matrices[:, at, at], column[:, at] = 0, 1, 0
        matrices[:, at] /= pivots[:, None]
        matrices -= column[:, :, None] * matrices[:, None, at]
    return matrices, log_determinants


def _fitted(
    values: Array, present: Mask, count: int, floor: Floats, random: np.random.Generator
) -> _Mixture:
    """Fit `count` components to rows whose gaps hold a first guess."""
    centres = values[random.choice(len(values), count, replace=False)]
    members = (np.square(centres).sum(axis=1) - 2 * values @ centres.T).argmin(axis=1)
    for _ in range(_STEPS):
        values, logits = _estimated(values, members, count, floor).completed(values, present)
        members = draw_levels(logits.T, random)
    return _estimated(values, members, count, floor)


def _estimated(values: Array, members: Rows, count: int, floor: Floats) -> _Mixture:
    belongs, width = (members == np.arange(count)[:, None]).astype(np.float32), values.shape[1]
    sizes = belongs.sum(axis=1, dtype=np.float64) + 1e-3
    means = belongs @ values / sizes[:, None]
    deviations = (values - means[members]).astype(np.float32)
    products = (deviations[:, :, None] * deviations[:, None]).reshape(len(values), -1)
    scatters = (belongs @ products).reshape(count, width, width).astype(np.float64)
    prior = _PRIOR_ROWS_PER_FEATURE * width
    covariances = scatters + prior * scatters.sum(axis=0) / len(values)
    return _Mixture(sizes, means, covariances / (sizes + prior)[:, None, None] + np.diag(floor))
