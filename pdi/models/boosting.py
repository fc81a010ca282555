"""Gradient boosting with symmetric trees: all nodes of a level ask the same question.

A row's leaf is then just the answers read as a binary number, which two parties can evaluate on
shares. Both parties' models use them. Nothing here is secret, so it is seeded.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows, ceil_div
from pdi.jit import kernel

DEPTH = 6
BINS = 32
_ROWS_PER_SEARCH = 4096
_OUTPUTS_PER_SEARCH = 4
_PRIOR_ROWS = 3.0


@dataclass(frozen=True)
class Trees:
    features: Rows
    """(trees, DEPTH)"""
    cuts: Rows
    """(trees, DEPTH): the answer is yes for the bins above."""
    leaves: Floats
    """(trees, 2^DEPTH, outputs); the first tree includes the mean."""
    gains: Floats
    """Per feature, how much its questions explained."""

    def predict(self, bins: Array) -> Floats:
        """Take (features, rows) and return (rows, outputs)."""
        return _predict(bins, self.features, self.cuts, self.leaves)


def grow(bins: Array, targets: Floats, *, trees: int, least_rows: int = 0) -> Trees:
    """`bins` is (features, rows), uint8, and `targets` (rows, outputs). A leaf with fewer than
    `least_rows` rows stays zero."""
    random = np.random.default_rng(0)
    rows, outputs = targets.shape
    mean = targets.mean(axis=0)
    residuals = np.ascontiguousarray(targets - mean)
    features, cuts = np.zeros((2, trees, DEPTH), np.int64)
    leaves, gains = np.zeros((trees, 1 << DEPTH, outputs)), np.zeros(len(bins))
    searched_rows = min(ceil_div(3 * rows, 5), _ROWS_PER_SEARCH)
    for tree in range(trees if len(bins) else 0):
        sample = np.sort(random.choice(rows, searched_rows, replace=False))
        watched = residuals[sample]
        if outputs > _OUTPUTS_PER_SEARCH:
            watched = watched @ random.normal(size=(outputs, _OUTPUTS_PER_SEARCH)) / 2
        _search(bins.take(sample, axis=1), watched, features[tree], cuts[tree], gains)
        _fit(bins, residuals, features[tree], cuts[tree], leaves[tree], 10 / trees, least_rows)
    leaves[0] += mean
    return Trees(features, cuts, leaves, gains)


def binned(points: Array) -> Array:
    """Cut each feature at quantiles that crowd towards the tails."""
    shares = (1 - np.cos(np.pi * np.arange(1, BINS) / BINS)) / 2
    bins = [np.searchsorted(np.quantile(feature, shares), feature) for feature in points]
    return np.array(bins, np.uint8).reshape(points.shape)


@kernel
def _search(bins: Array, residuals: Floats, features: Rows, cuts: Rows, gains: Floats) -> None:
    rows, outputs = residuals.shape
    leaf = np.zeros(rows, np.int64)
    for level in range(DEPTH):
        best = before = -1.0
        for feature in range(len(bins)):
            sums = np.zeros((1 << level, BINS, outputs + 1))
            for row in range(rows):
                node, place = leaf[row], bins[feature, row]
                for output in range(outputs):
                    sums[node, place, output] += residuals[row, output]
                sums[node, place, outputs] += 1
            merits = _merits(sums)
            cut = merits.argmax()
            if merits[cut] > best:
                best, before, features[level], cuts[level] = merits[cut], merits[-1], feature, cut
        gains[features[level]] += best - before
        for row in range(rows):
            leaf[row] |= (bins[features[level], row] > cuts[level]) << level


@kernel
def _merits(sums: Floats) -> Floats:
    """Return the squares that each cut explains. The last cut splits nothing."""
    nodes, _, fields = sums.shape
    merits = np.zeros(BINS)
    for node in range(nodes):
        for place in range(1, BINS):
            for field in range(fields):
                sums[node, place, field] += sums[node, place - 1, field]
        for cut in range(BINS):
            below = above = 0.0
            for output in range(fields - 1):
                below += sums[node, cut, output] ** 2
                above += (sums[node, -1, output] - sums[node, cut, output]) ** 2
            count = sums[node, cut, -1]
            merits[cut] += below / (count + _PRIOR_ROWS)
            merits[cut] += above / (sums[node, -1, -1] - count + _PRIOR_ROWS)
    return merits


@kernel
def _leaves_of(bins: Array, features: Rows, cuts: Rows) -> Array:
    leaf = np.zeros(bins.shape[1], np.uint8)
    for level in range(DEPTH):
        column, cut = bins[features[level]], cuts[level]
        for row in range(len(leaf)):
            leaf[row] |= (column[row] > cut) << level
    return leaf


@kernel
def _fit(
    bins: Array,
    residuals: Floats,
    features: Rows,
    cuts: Rows,
    values: Floats,
    rate: float,
    least: int,
) -> None:
    leaf, counts = _leaves_of(bins, features, cuts), np.zeros(len(values))
    for row in range(len(leaf)):
        counts[leaf[row]] += 1
        for output in range(values.shape[1]):
            values[leaf[row], output] += residuals[row, output]
    for node in range(len(values)):
        for output in range(values.shape[1]):
            values[node, output] *= rate * (counts[node] >= least) / (counts[node] + _PRIOR_ROWS)
    for row in range(len(leaf)):
        for output in range(values.shape[1]):
            residuals[row, output] -= values[leaf[row], output]


@kernel
def _predict(bins: Array, features: Rows, cuts: Rows, leaves: Floats) -> Floats:
    sums = np.zeros((bins.shape[1], leaves.shape[2]))
    for tree in range(len(leaves)):
        leaf = np.zeros(len(sums), np.uint8)
        if len(bins):
            leaf = _leaves_of(bins, features[tree], cuts[tree])
        for row in range(len(sums)):
            for output in range(sums.shape[1]):
                sums[row, output] += leaves[tree, leaf[row], output]
    return sums
