"""Gradient boosting with symmetric trees: all nodes of a level ask the same question.

A row's leaf is then just the answers read as a binary number, which makes them quick to
grow and to describe. Both parties' models use them. Nothing here is secret, so it is seeded.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows, ceil_div
from pdi.jit import allocating_kernel, inlined

DEPTH = 6
BINS = 32
_ROWS_PER_SEARCH = 4096
_OUTPUTS_PER_SEARCH = 4
_ROWS_PER_QUANTILES = 20_000
_PRIOR_ROWS = 3.0
_TOTAL_RATE = 10
"""The learning rate times the number of trees."""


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
        if not len(bins):
            return np.tile(self.leaves[0, 0], (bins.shape[1], 1))
        return _predicted(np.ascontiguousarray(bins), self.features, self.cuts, self.leaves)


def grow(bins: Array, targets: Floats, *, trees: int, min_rows: int = 0) -> Trees:
    """`bins` is (features, rows), uint8, and `targets` (rows, outputs). A leaf with fewer than
    `min_rows` rows stays zero."""
    random, bins = np.random.default_rng(0), np.ascontiguousarray(bins)
    rows, outputs = targets.shape
    mean = targets.mean(axis=0)
    residuals = (targets - mean).T.copy()
    features, cuts = np.zeros((2, trees, DEPTH), np.int64)
    leaves, gains = np.zeros((trees, 1 << DEPTH, outputs)), np.zeros(len(bins))
    searched_rows = min(ceil_div(3 * rows, 5), _ROWS_PER_SEARCH)
    for tree in range(trees if len(bins) else 0):
        sample = np.sort(random.choice(rows, searched_rows, replace=False))
        watched = residuals.take(sample, axis=1)
        if outputs > _OUTPUTS_PER_SEARCH:
            watched = random.normal(size=(outputs, _OUTPUTS_PER_SEARCH)).T @ watched / 2
        _search(bins.take(sample, axis=1), watched, features[tree], cuts[tree], gains)
        leaf = _leaves_of(bins, features[tree], cuts[tree])
        _fit_leaves(leaf, residuals, _TOTAL_RATE / trees, min_rows, leaves[tree])
    leaves[0] += mean
    return Trees(features, cuts, leaves, gains)


def cuts(points: Array) -> Array:
    """Return each feature's quantiles. They crowd towards the tails."""
    shares = (1 - np.cos(np.pi * np.arange(1, BINS) / BINS)) / 2
    sample = points[:, :: points.shape[1] // _ROWS_PER_QUANTILES + 1]
    return np.asarray(np.quantile(sample, shares, axis=1).T, points.dtype, order="C")


def binned(points: Array, cuts: Array) -> Array:
    bins, points = np.zeros(points.shape, np.uint8), np.ascontiguousarray(points)
    for edges in cuts.T:
        bins += (points > edges[:, None]).view(np.uint8)
    return bins


@allocating_kernel
def _leaves_of(bins: Array, features: Rows, cuts: Rows) -> Array:
    """Return each row's leaf in one tree."""
    leaf = np.zeros(bins.shape[1], np.uint8)
    for level in range(DEPTH):
        column, cut, bit = bins[features[level]], np.uint8(cuts[level]), np.uint8(1 << level)
        for row in range(len(leaf)):
            leaf[row] |= bit if column[row] > cut else np.uint8(0)
    return leaf


@allocating_kernel
def _predicted(bins: Array, features: Rows, cuts: Rows, leaves: Floats) -> Floats:
    sums = np.zeros((leaves.shape[2], bins.shape[1]))
    for tree in range(len(leaves)):
        leaf = _leaves_of(bins, features[tree], cuts[tree])
        for output in range(len(sums)):
            for row in range(len(leaf)):
                sums[output, row] += leaves[tree, leaf[row], output]
    return sums.T


@allocating_kernel
def _fit_leaves(leaf: Array, residuals: Floats, rate: float, min_rows: int, values: Floats) -> None:
    """Set one tree's values, (leaves, outputs), and take them off the residuals."""
    counts = np.zeros(len(values))
    for own in leaf:
        counts[own] += 1
    for output in range(len(residuals)):
        for row in range(len(leaf)):
            values[leaf[row], output] += residuals[output, row]
        for own, count in enumerate(counts):
            values[own, output] *= rate * (count >= min_rows) / (count + _PRIOR_ROWS)
        for row in range(len(leaf)):
            residuals[output, row] -= values[leaf[row], output]


@allocating_kernel
def _search(bins: Array, residuals: Floats, features: Rows, cuts: Rows, gains: Floats) -> None:
    """Choose each level's question greedily. `residuals` is (outputs, rows)."""
    outputs, rows = residuals.shape
    leaf, cell = np.zeros(rows, np.uint32), np.zeros(rows, np.uint32)
    sums, merits = np.empty((outputs + 1, BINS << DEPTH - 1)), np.empty(BINS)
    for level in range(DEPTH):
        best = before = -1.0
        for feature in range(len(bins)):
            column = bins[feature]
            for row in range(rows):
                cell[row] = (np.uint32(column[row]) << level) | leaf[row]
            sums[:, : BINS << level] = 0
            counts, first, values = sums[outputs], sums[0], residuals[0]
            for row in range(rows):
                counts[cell[row]] += 1
                first[cell[row]] += values[row]
            for output in range(1, outputs):
                further, values = sums[output], residuals[output]
                for row in range(rows):
                    further[cell[row]] += values[row]
            _merits(sums, 1 << level, merits)
            cut = BINS - 1  # of the cuts that split nothing, only this one sends every row left
            for other in range(BINS - 1):
                if merits[other] > merits[cut]:
                    cut = other
            if merits[cut] > best:
                best, before, features[level], cuts[level] = merits[cut], merits[-1], feature, cut
        gains[features[level]] += best - before
        for row in range(rows):
            leaf[row] |= (bins[features[level], row] > cuts[level]) << level


@inlined
def _merits(sums: Floats, nodes: int, merits: Floats) -> None:
    """Set the squares that each cut explains. The last cut splits nothing.

    `sums` has each output's sums and then the counts, by bin and within that by node.
    """
    for field in sums:
        for cell in range(nodes, BINS * nodes):
            field[cell] += field[cell - nodes]
    counts, last = sums[-1], (BINS - 1) * nodes
    for cut in range(BINS):
        merits[cut] = 0
        for output in range(len(sums) - 1):
            field, merit = sums[output], 0.0
            for node in range(nodes):
                below, count = field[cut * nodes + node], counts[cut * nodes + node]
                above, rest = field[last + node] - below, counts[last + node] - count
                merit += below * below / (count + _PRIOR_ROWS) + above * above / (
                    rest + _PRIOR_ROWS
                )
            merits[cut] += merit
