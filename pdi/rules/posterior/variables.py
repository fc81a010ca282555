"""A column as the imputation model sees it: a few levels to draw, and features to predict with."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.models.features import MAX_INDICATORS

MIN_ROWS_PER_FEATURE = 5
"""An indicator that fewer rows set, or fewer leave unset, is left out."""
UNSEEN_PER_LEVEL = 16
"""So many of the values that no row has share a level."""
_MAX_LEVELS = 40
_COMMON_SHARE = 0.05
_TOLERATED_MISFIT = 0.03
_QUANTILES = 400
MAX_SCORE = 10.0
"""Outliers count as lying so many standard deviations out. Otherwise a model could fit a few of
them perfectly, and would repeat them far too often."""


@dataclass(frozen=True)
class Variable:
    """The values that a column can take are grouped into levels: categories, or narrow bins of a
    number. A draw chooses a level, and then one of its values, in proportion to their counts."""

    name: str
    support: Floats
    """The values that may be drawn, in ascending order: numbers, or the codes of categories."""
    codes: Rows
    """Per row, a place in `support`, or -1 where there is no value."""
    gaps: Rows
    """The rows to draw for. A row that is neither known nor a gap keeps no value."""
    categorical: bool
    level_of: Rows
    """Per value in `support`."""
    features_of: Floats
    """(features, support), standardised over the known rows. A category has an indicator of each
    common label. A number has its value, which is *straightened* to a normal shape if it is skewed,
    and then followed by its plain value."""
    skewed: bool
    has_rare_labels: bool
    """Whether the last level holds many labels, which the other columns are to tell apart."""

    @staticmethod
    def of(
        name: str,
        values: Floats,
        gaps: Rows | None = None,
        *,
        categorical: bool = False,
        predicts: bool = True,
        unseen: Sequence[float] = (),
    ) -> "Variable":
        """`values` are NaN where unknown, and a draw may also take the `unseen` ones. A category
        that does not predict, such as free text, is drawn without regard to the other columns."""
        known = ~np.isnan(values)
        support = np.union1d(values[known], unseen)
        codes = np.where(known, np.searchsorted(support, values), -1)
        counts = np.bincount(codes[known], minlength=len(support))
        level_of, features, skewed = (
            (*_categories(counts), False) if categorical else _numbers(support, counts)
        )
        features = standardised(features[: len(features) * predicts], counts)
        gaps = np.flatnonzero(~known) if gaps is None else gaps
        rare = categorical and predicts and len(support) > MAX_INDICATORS + 1
        return Variable(name, support, codes, gaps, categorical, level_of, features, skewed, rare)

    @functools.cached_property
    def known(self) -> Mask:
        return np.asarray(self.codes >= 0)

    @functools.cached_property
    def counts(self) -> Rows:
        """How many rows have each value."""
        return np.bincount(self.codes[self.known], minlength=len(self.support))

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.features_of)

    @property
    def leading(self) -> int:
        """How many of the features carry the value. A number's other only refines its shape."""
        return self.width if self.categorical else min(self.width, 1)

    @property
    def predicts(self) -> bool:
        return bool(self.width) or self.has_rare_labels

    @property
    def curves(self) -> bool:
        """Whether it is a number whose square says something new."""
        return bool(self.width) and not self.categorical and len(self.support) > 2

    def features(self) -> Floats:
        """Return (features, rows), with zero where there is no value."""
        return np.hstack((self.features_of, np.zeros((self.width, 1)))).take(self.codes, axis=1)

    def by_level(self, features: Floats) -> Floats:
        """Average (features, support) over each level's values, as often as they are drawn."""
        weights = np.maximum(self.counts, 1)
        sizes = np.bincount(self.level_of, weights)
        sums = [np.bincount(self.level_of, weights * feature) for feature in features]
        return np.asarray(np.reshape(sums, (-1, len(sizes))) / sizes)

    @property
    def traced(self) -> Floats:
        """For each value, what a trace averages: the number, or if it is the commonest label."""
        commonest = np.arange(len(self.support)) == self.counts.argmax()
        return np.where(self.categorical, commonest, self.support)


def standardised(features: Array, counts: Array | None = None) -> Floats:
    """Give each row of the matrix mean zero and, unless it is constant, variance one."""
    if not features.size:
        return np.zeros(features.shape)
    shares = np.ones(features.shape[1]) if counts is None else counts
    shares = shares / shares.sum()
    centred = features - (features @ shares)[:, None]
    deviations = np.sqrt(np.square(centred) @ shares)[:, None]
    return np.asarray(centred / np.where(deviations > 1e-12, deviations, np.inf))


def _categories(counts: Rows) -> tuple[Rows, Floats]:
    """Return each value's level and features. Of many labels, the rare ones share a level."""
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    many = len(counts) > MAX_INDICATORS + 1
    least = max(MIN_ROWS_PER_FEATURE, many * counts.sum() / _MAX_LEVELS)
    common = min(int(np.count_nonzero(counts >= least)), MAX_INDICATORS)
    if counts[ranks >= common].sum() < MIN_ROWS_PER_FEATURE:
        common = max(common - 1, 0)  # the last indicator would follow from the others
    levels = np.minimum(ranks, common) if many else ranks
    return levels, (ranks == np.arange(common)[:, None]).astype(float)


def _numbers(support: Floats, counts: Rows) -> tuple[Rows, Floats, bool]:
    """Return each value's level and features, and whether the number is skewed."""
    if len(support) < 2:
        return np.zeros(len(support), np.int64), np.empty((0, len(support))), False
    scaled = support / np.abs(support).max()  # so that no difference or square overflows
    low, high = scaled[counts > 0][[0, -1]]
    scaled = (scaled - low) / (high - low)
    if (straight := _straightened(scaled, counts)) is None:
        return _bins(scaled, counts, skewed=False), scaled[None], False
    scores = standardised(scaled[None], counts)[0]
    limits = np.where(counts[[0, -1]], [-MAX_SCORE, MAX_SCORE], scores[[0, -1]])
    return _bins(scaled, counts, skewed=True), np.stack((straight, scores.clip(*limits))), True


def _straightened(scaled: Floats, counts: Rows) -> Floats | None:
    """Return the values under the transformation that makes them most nearly normal, if they are
    not. It is an inverse hyperbolic sine, which is a logarithm away from its centre."""
    from scipy.special import ndtri  # slow to import, and only a job that draws needs it

    steps = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    values = scaled[np.searchsorted(np.cumsum(counts), steps * counts.sum())]
    bends = [(c, s) for c in (0.0, float(np.median(values)), 1.0) for s in 3.0 ** -np.arange(9)]
    versions = np.stack([values, *(np.arcsinh((values - c) / s) for c, s in bends)])
    misfits = 1 - standardised(versions) @ standardised(ndtri(steps)[None])[0] / _QUANTILES
    centre, scale = bends[misfits[1:].argmin()]
    helps = misfits[0] > _TOLERATED_MISFIT and misfits[1:].min() < 0.7 * misfits[0]
    return np.arcsinh((scaled - centre) / scale) if helps else None


def _bins(scaled: Floats, counts: Rows, *, skewed: bool) -> Rows:
    """Bins are narrow both in value and in rank, and a common value has one to itself. Few rows
    of a skewed column are set apart by value, so it has twice as many bins by rank."""
    from scipy.special import ndtri

    if len(scaled) <= _MAX_LEVELS:
        return np.arange(len(scaled))
    shares, seen = counts / counts.sum(), counts > 0
    ranks = np.cumsum(shares) - shares / 2
    scores = ndtri(ranks.clip(*ranks[seen][[0, -1]]))
    places = scaled.clip(0, 1) + (1 + skewed) * (scores - scores[0]) / np.ptp(scores)
    bins = (places * (_MAX_LEVELS / 2 - 1e-9)).astype(np.int64)
    bins = np.where(seen, bins, -1 - (np.cumsum(~seen) - 1) // UNSEEN_PER_LEVEL)
    common = shares >= _COMMON_SHARE
    return np.append(0, np.cumsum((np.diff(bins) != 0) | common[1:] | common[:-1]))
