"""Noisy summaries of one column at a time: where its numbers lie, or which labels it has.

Nothing is assumed about a column but its type and what the policy states. A summary is None where
the noise drowns the column.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.config.policy import ColumnFacts
from pdi.privacy import columns
from pdi.privacy.noise import Budget, deviation
from pdi.tables.table import Column

HISTOGRAMS = 5
"""For a number: its decimals, its order of magnitude, and three that close in on its quantiles.
A narrow column divides the budget of the last two among three."""
_MAX_DECIMALS = 24
_FINE_BINS = 128
_POWERS: Floats = np.ldexp(1.0, np.arange(-80, 81, 2))
_MAGNITUDES: Floats = np.concatenate((-_POWERS[::-1], _POWERS))
_SIGNIFICANT = 4.5
"""A bin that is empty exceeds this many standard deviations once in 300,000 times."""
_FEATURE_LIMIT = 6.0
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Numbers:
    known: float
    """The share of rows that have a value."""
    decimals: int
    edges: list[float]
    """Ascending, and each halfway between two numbers that have those decimals."""
    below: list[float]
    """The share of the values below each edge."""
    centre: float
    spread: float
    low: float
    high: float
    """These two are wide limits, such as zero for a column with no negative values."""
    ranked: bool = False
    """Whether a feature is the normal score of the value's rank, which takes exact shares."""

    def __post_init__(self) -> None:
        """A peer's summary is checked here."""
        scalars = [self.centre, self.spread, self.low, self.high]
        if not (
            np.isfinite([*scalars, *self.edges]).all()
            and (np.abs(self.below) <= 1).all()
            and len(self.edges) == len(self.below) > 1
            and self.spread > 0
            and self.low <= self.high
            and 0 <= self.decimals <= _MAX_DECIMALS
        ):
            raise ValueError("a summary of numbers is invalid")

    @staticmethod
    def of(
        known: float,
        decimals: int,
        edges: Floats,
        below: Floats,
        tail: float,
        ends: Sequence[float],
    ) -> "Numbers":
        """Take the spread from the quantiles that cut off this `tail` on either side."""
        first, centre, last = _quantiles(edges, below, np.array([tail, 0.5, 1 - tail])).tolist()
        spread = max((first - last) / (2 * _NORMAL.inv_cdf(tail)), 10.0**-decimals / 2)
        decimals = min(decimals, max(4 - math.floor(math.log10(spread)), 0))
        histogram = edges.tolist(), below.tolist()
        low, high = map(float, ends)
        return Numbers(float(known), decimals, *histogram, centre, spread, low, high)

    def quantiles(self, levels: Floats) -> Floats:
        return _quantiles(np.array(self.edges), np.array(self.below), levels)

    def features(self, numbers: Floats) -> Floats:
        """Return about a z-score near the centre, growing like a logarithm in the tails."""
        if self.ranked:
            from scipy.special import ndtri

            ends = np.clip([self.below[1] / 2, (1 + self.below[-2]) / 2], 0.001, 0.999)
            return np.asarray(ndtri(np.interp(numbers, self.edges, self.below).clip(*ends)))
        scores = 2 * np.arcsinh((numbers - self.centre) / self.spread / 2)
        return np.asarray(np.clip(scores, -_FEATURE_LIMIT, _FEATURE_LIMIT))

    def numbers(self, features: Floats) -> Floats:
        if self.ranked:
            from scipy.special import ndtr

            return np.asarray(self.quantiles(ndtr(features)).clip(self.low, self.high))
        scores = 2 * np.sinh(np.clip(features, -_FEATURE_LIMIT, _FEATURE_LIMIT) / 2)
        return np.asarray(np.clip(self.centre + self.spread * scores, self.low, self.high))


@dataclass(frozen=True)
class Labels:
    labels: list[str]
    """The commonest first."""
    shares: list[float]
    """Of all rows. The rest have a rarer label, or none."""
    missing: float
    scores: list[list[float]] | None = None
    """Each label's features, if they are not to be indicators."""

    def __post_init__(self) -> None:
        """A peer's summary is checked here."""
        if not (
            len(self.labels) == len(self.shares) > 0
            and all(self.labels)
            and all(0 < share <= 1 for share in self.shares)
            and 0 <= self.missing <= 1
            and (not self.scores or len(self.scores) == len(self.labels))
            and 0 < np.abs(self.scores or 1).max() < 1e3
        ):
            raise ValueError("a summary of labels is invalid")

    @property
    def known(self) -> float:
        return sum(self.shares)


Summary = Numbers | Labels | None


def summary_from(stored: dict[str, Any] | None) -> Summary:
    return None if stored is None else (Labels if "labels" in stored else Numbers)(**stored)


def summarise(
    column: Column, facts: ColumnFacts, rows: int, budget: Budget, rho: float, delta: float
) -> Summary:
    """Spend at most `rho` and `delta`. `rows` is the table's size, public or already released."""
    if column.kind is None:
        return None
    if not column.categorical:
        assert column.numbers is not None
        return _numbers(column.numbers, facts, rows, budget, rho / HISTOGRAMS)
    if facts.labels:
        places = columns.places(column, facts.labels)
        bins = np.where(column.known, places, len(facts.labels))
        noisy = budget.histogram(bins[bins >= 0], len(facts.labels) + 1, rho)
        order = np.argsort(-noisy[:-1], kind="stable")
        found = {facts.labels[place]: noisy[place] for place in order if noisy[place] > 0}
        missing = noisy[-1] * (noisy[-1] > 3 * deviation(rho))
    else:
        counts = columns.counted(column) + Counter({"": int((~column.known).sum())})
        found = dict(budget.common_labels(counts, rho, delta))
        missing = found.pop("", 0)
    total = max(rows, sum(found.values()) + missing)
    shares = [float(count / total) for count in found.values()]
    return Labels(list(found), shares, float(missing / total)) if found else None


def _numbers(
    numbers: Floats, facts: ColumnFacts, rows: int, budget: Budget, rho: float
) -> Numbers | None:
    noise = deviation(rho)
    *by_decimals, missing = budget.histogram(decimals_needed(numbers), _MAX_DECIMALS + 2, rho)
    count = rows - missing * (missing > 3 * noise)
    common = np.flatnonzero(np.array(by_decimals) > _SIGNIFICANT * noise)
    if not len(common) or count < _SIGNIFICANT * noise:
        return None
    decimals, values = int(common[-1]), numbers[~np.isnan(numbers)]
    step = 10.0**-decimals

    def histogram(cuts: Floats, part: float = 1.0) -> Floats:
        return budget.histogram(np.searchsorted(cuts, values), len(cuts) + 1, part * rho)

    if facts.range:
        (low, high), edges, below = facts.range, np.array(facts.range), np.array([0.0, 1.0])
    else:
        counts = histogram(_MAGNITUDES)[1:-1]
        if not len(occupied := np.flatnonzero(counts > _SIGNIFICANT * noise)):
            return None
        edges = _MAGNITUDES[occupied[0] : occupied[-1] + 2]
        counts = np.where(counts > 2 * noise, counts, 0)[occupied[0] : occupied[-1] + 1]
        below = np.append(0, np.cumsum(counts)) / counts.sum()
        # The values may reach far beyond the occupied magnitudes, but keep their sign.
        low = 64 * edges[0] if edges[0] < -_POWERS[0] else 0.0
        high = 64 * edges[-1] if edges[-1] > _POWERS[0] else 0.0

    size = int(np.clip(count / noise / 6, 4, 16))
    even, tail = np.linspace(0, 1, size + 1), float(np.clip(3 * noise / count, 0.005, 1 / size))
    normal = np.array([_NORMAL.cdf(z) for z in np.linspace(1, -1, size) * _NORMAL.inv_cdf(tail)])
    cuts, shares, part = np.empty(0), np.empty(0), 1.0
    for levels in (even, even[1:-1], normal):
        # A value that holds several of the levels gets a cut on both of its sides.
        steps = np.round(_quantiles(edges, below, levels) / step)
        fresh = np.union1d(steps + 0.5, steps[np.append(True, np.diff(steps) == 0)] - 0.5) * step
        counts = histogram(np.asarray(fresh, np.float64), part)
        counts += (count - counts.sum()) / len(counts)
        cuts, shares = np.append(cuts, fresh), np.append(shares, np.cumsum(counts)[:-1] / count)
        edges, below = _distribution(cuts, shares, low - step, high + step)
        # If most values lie in one or two bins, as body temperatures do, the two remaining
        # histograms cannot resolve them. An extra, fine one locates them first. The three then
        # cost 2/3 each, so the total is unchanged.
        if levels is even and (crowd := _shortest(counts[1:-1], 0.85 * count, 2)):
            fine = np.linspace(fresh[crowd.start], fresh[crowd.stop], _FINE_BINS + 1)
            if fine[-1] - fine[0] > _FINE_BINS * step:
                part = 2 / 3
                if crowd := _shortest(histogram(fine, part)[1:-1], 0.7 * count, _FINE_BINS // 8):
                    cuts, shares = np.empty(0), np.empty(0)
                    edges, below = fine[[crowd.start, crowd.stop]], np.array([0.15, 0.85])
                    edges, below = _distribution(edges, below, low - step, high + step)

    tail = float(np.clip(2 * noise / count, 0.02, 0.1))
    return Numbers.of(count / rows, decimals, edges, below, tail, (low, high))


def _shortest(counts: Floats, total: float, most: int) -> slice | None:
    """Return the fewest adjacent bins, at most `most`, whose counts reach the total."""
    for length in range(1, min(most, len(counts)) + 1):
        sums = np.convolve(counts, np.ones(length), "valid")
        if sums.max() >= total:
            return slice(start := int(sums.argmax()), start + length)
    return None


def decimals_needed(numbers: Floats) -> Rows:
    """Return the decimals that each number needs for 12 digits; for a gap, one above the most."""
    decimals = np.where(np.isnan(numbers), _MAX_DECIMALS + 1, _MAX_DECIMALS)
    for fewer in reversed(range(_MAX_DECIMALS)):
        scaled = numbers * 10.0**fewer
        decimals[np.abs(scaled - np.round(scaled)) <= 1e-12 * np.abs(scaled)] = fewer
    return decimals


def _distribution(cuts: Floats, shares: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Join noisy measurements of the share below each cut into one that rises from 0 to 1."""
    edges, place = np.unique(cuts, return_inverse=True)
    mean = np.clip(np.bincount(place, shares) / np.bincount(place), 0, 1)
    rising = (np.maximum.accumulate(mean) + np.minimum.accumulate(mean[::-1])[::-1]) / 2
    width = edges[-1] - edges[0]
    first, last = np.clip([edges[0] - width, edges[-1] + width], low, high)
    return (
        np.concatenate(([min(first, edges[0])], edges, [max(last, edges[-1])])),
        np.concatenate(([0], rising, [1])),
    )


def _quantiles(edges: Floats, below: Floats, levels: Floats) -> Floats:
    return np.asarray(np.interp(levels, below + 1e-9 * np.arange(len(below)), edges))
