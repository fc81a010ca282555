"""A column as the imputation model sees it: a few levels to draw, and features to predict with."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows

MIN_ROWS_PER_FEATURE = 5
"""An indicator that fewer rows set, or fewer leave unset, is left out."""
MAX_INDICATORS = 16
_MAX_LEVELS = 40
_SPIKE_SHARE = 0.1
_TOLERATED_MISFIT = 0.03
_QUANTILES = 400
_MIN_LIKENESS = 0.8

Bend = tuple[float, float]
"""The centre and scale of an inverse hyperbolic sine, which is a logarithm away from its centre.
Both are in parts of the column's range."""


@dataclass(frozen=True)
class Variable:
    """The values that a column can take are grouped into levels: categories, or narrow bins of a
    number. A draw chooses a level, and then one of its values, in proportion to their counts."""

    name: str
    support: Floats
    """The values that may be drawn: numbers, or the codes of categories."""
    codes: Rows
    """Per row, a place in `support`, or -1 where there is no value."""
    gaps: Rows
    """The rows to draw for. A row that is neither known nor a gap keeps no value."""
    categorical: bool
    level_of: Rows
    """Per value in `support`."""
    features_of: Floats
    """(features, support), standardised over the known rows. A number's first is its z-score."""
    bend: Bend | None
    """What makes a number's last feature."""
    spiked: bool = False
    """Whether one of a number's values is so common that it has an indicator."""
    has_rare_labels: bool = False
    """Whether the last level holds many labels, which the other columns are to tell apart."""
    serves: str | None = None
    """If it is a partner's index, the only column that it predicts."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """No draw may lie outside these."""
    reach: Floats | None = None
    """(2, gaps): how many standard deviations below and above the mean each gap may be drawn."""

    @staticmethod
    def of(
        name: str,
        values: Floats,
        gaps: Rows | None = None,
        *,
        categorical: bool = False,
        predicts: bool = True,
    ) -> "Variable":
        """`values` are NaN where unknown. A column that does not predict, such as an ID or free
        text, has no features, and is drawn without regard to the others."""
        known, codes = ~np.isnan(values), np.full(len(values), -1)
        support, codes[known], counts = np.unique(
            values[known], return_inverse=True, return_counts=True
        )
        level_of, features, bend = (
            (*_categories(counts), None) if categorical else _numbers(support, counts)
        )
        features = standardised(features[: len(features) * predicts], counts)
        gaps = np.flatnonzero(~known) if gaps is None else gaps
        spiked = not categorical and spike(counts) is not None
        rare = categorical and predicts and len(support) > MAX_INDICATORS + 1
        return Variable(
            name, support, codes, gaps, categorical, level_of, features, bend, spiked, rare
        )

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
        """How many of the features carry the value. A number's others only refine its shape."""
        return self.width if self.categorical else min(self.width, 1)

    @property
    def main(self) -> list[int]:
        """The leading features, but for a skewed number the straightened one."""
        return [self.width - 1] if self.bend and self.width else list(range(self.leading))

    @functools.cached_property
    def very_skewed(self) -> bool:
        """Whether a number is quite unlike its straightened value."""
        features = self.features_of
        return bool(
            self.bend
            and self.width
            and np.average(features[0] * features[-1], weights=self.counts) < _MIN_LIKENESS
        )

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

    @property
    def traced(self) -> Floats:
        """For each value, what a trace averages: the number, or if it is the commonest label."""
        commonest = np.arange(len(self.support)) == self.counts.argmax()
        return np.where(self.categorical, commonest, self.support)

    def unbent(self, straightened: Floats) -> Floats:
        """Return the z-scores at which a skewed number's last feature has these values."""
        assert self.bend
        ends = self.features_of[:, np.flatnonzero(self.counts)[[0, -1]]]
        first, last = _straightened(np.arange(2.0), self.bend)
        angles = first + (straightened - ends[-1, 0]) / np.ptp(ends[-1]) * (last - first)
        scaled = self.bend[0] + self.bend[1] * np.sinh(angles.clip(-50, 50))
        return np.asarray(ends[0, 0] + scaled * np.ptp(ends[0]))

    def extended(self, values: Floats, levels: Rows) -> "Variable":
        """Let a number also take these values, which no row has, in new levels counted from 0."""
        low, high = np.flatnonzero(self.counts)[[0, -1]]
        scaled = (values - self.support[low]) / (self.support[high] - self.support[low])
        ends = self.features_of[:, [low, high]]
        features = ends[:, (scaled > 1).astype(int)]
        features[0] = ends[0, 0] + scaled * np.ptp(ends[0])
        if self.bend:
            first, last = _straightened(np.arange(2.0), self.bend)
            parts = (_straightened(scaled, self.bend) - first) / (last - first)
            features[-1] = ends[-1, 0] + parts * np.ptp(ends[-1])
        return replace(
            self,
            support=np.concatenate((self.support, values)),
            level_of=np.concatenate((self.level_of, levels + self.level_of.max() + 1)),
            features_of=np.hstack((self.features_of, features)),
        )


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


def _numbers(distinct: Floats, counts: Rows) -> tuple[Rows, Floats, Bend | None]:
    """Return each value's level and features: itself, then an indicator if one value is a spike,
    and a straightened version if the column is skewed or has heavy tails."""
    from scipy.special import ndtri  # slow to import, and only a job that draws needs it

    if len(distinct) < 2:
        return np.zeros(len(distinct), np.int64), np.empty((0, len(distinct))), None
    shares = counts / counts.sum()
    scaled = distinct / np.abs(distinct).max()  # so that no difference or square overflows
    scaled = (scaled - scaled[0]) / (scaled[-1] - scaled[0])
    scores = ndtri(np.cumsum(shares) - shares / 2)
    features, rest = [scaled], counts
    if (peak := spike(counts)) is not None:
        features.append(np.arange(len(distinct)) == peak)
        rest = counts * ~features[-1]
    if bend := _bend(scaled, rest):
        features.append(_straightened(scaled, bend))
    return _bins(scaled, scores, shares, skewed=bool(bend)), np.stack(features), bend


def _bend(scaled: Floats, counts: Rows) -> Bend | None:
    """Return the transformation that makes the values most nearly normal, if they are not."""
    from scipy.special import ndtri

    steps = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    values = scaled[np.searchsorted(np.cumsum(counts), steps * counts.sum())]
    bends = [(c, s) for c in (0.0, float(np.median(values)), 1.0) for s in 3.0 ** -np.arange(9)]
    versions = np.stack([values, *(_straightened(values, bend) for bend in bends)])
    misfits = 1 - standardised(versions) @ standardised(ndtri(steps)[None])[0] / _QUANTILES
    best = int(misfits[1:].argmin())
    helps = misfits[0] > _TOLERATED_MISFIT and misfits[1 + best] < 0.7 * misfits[0]
    return bends[best] if helps else None


def _straightened(scaled: Floats, bend: Bend) -> Floats:
    return np.arcsinh((scaled - bend[0]) / bend[1])


def spike(counts: Rows) -> int | None:
    """Return the value, if any, that is far commoner than every other, as zero often is."""
    if len(counts) < 3:
        return None
    others = np.delete(counts, peak := int(counts.argmax()))
    least = max(_SPIKE_SHARE * counts.sum(), 3 * others.max(), MIN_ROWS_PER_FEATURE)
    return peak if counts[peak] >= least and others.sum() >= MIN_ROWS_PER_FEATURE else None


def _bins(scaled: Floats, scores: Floats, shares: Floats, *, skewed: bool) -> Rows:
    """Bins are narrow both in value and in rank, and a common value has one to itself. Few rows
    of a skewed column are set apart by value, so it has twice as many bins by rank."""
    if len(scaled) <= _MAX_LEVELS:
        return np.arange(len(scaled))
    places = scaled + (1 + skewed) * (scores - scores[0]) / np.ptp(scores)
    starts = np.diff((places * (_MAX_LEVELS / 2 - 1e-9)).astype(np.int64)) > 0
    common = shares >= _SPIKE_SHARE / 2
    return np.concatenate(([0], np.cumsum(starts | common[1:] | common[:-1])))
