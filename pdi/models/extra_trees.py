"""Extremely randomised trees (Geurts, Ernst and Wehenkel, Machine Learning 63, 2006).

A node tries a random share of the features, each with one random cut, and keeps the best. The tests
hold these trees to scikit-learn's, which take longer to import than a small job takes to fit all
its models. Nothing here is secret, so it is seeded.
"""

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.jit import inlined, kernel

ROWS_PER_TREE = 10_000
MIN_LEAF = 2
TRIED_SHARE = 0.7
_NEGLIGIBLE_GAIN, _NEGLIGIBLE_RANGE = 1e-12, 1e-7
_START, _STOP, _FEATURE, _CHILD = range(4)
"""The fields of a node. Its rows are a run of a list, and its second child follows the first. A
leaf's child is 0."""


class ExtraTrees:
    """A row's estimate comes from the trees that did not see it."""

    def __init__(self, points: Array, truth: Floats, rows: Rows) -> None:
        """`points` is (features, all rows), float32. The trees learn from `rows`."""
        self._points, self._truth, self._rows = np.ascontiguousarray(points.T), truth, rows
        self._random = np.random.default_rng(0)
        self._trees: list[tuple[Rows, Array, Floats]] = []
        self._sums, self._counts = np.zeros_like(truth), np.zeros((len(truth), 1))
        self.importances = np.zeros(len(points))
        """Each feature's share of what a tree explains, summed over the trees."""

    def grow(self, count: int) -> Floats:
        """Add so many trees, and return every row's estimates."""
        leaves = np.empty(len(self._points), np.int64)
        for _ in range(count):
            drawn = self._random.choice(self._rows, min(len(self._rows), ROWS_PER_TREE))
            seen, weights = np.unique(drawn, return_counts=True)
            nodes, cuts, means = self._tree(seen, weights)
            self._trees.append((nodes, cuts, means))
            _find_leaves(self._points, nodes, cuts, leaves)
            unseen = np.ones_like(self._counts)
            unseen[seen] = 0
            self._sums += unseen * means.take(leaves, axis=0)
            self._counts += unseen
        return np.asarray(self._sums / np.maximum(self._counts, 1))

    def predict(self, points: Array) -> Floats:
        """Return the estimates of other rows."""
        points, leaves = np.ascontiguousarray(points.T), np.empty(points.shape[1], np.int64)
        sums = np.zeros((len(points), self._truth.shape[1]))
        for nodes, cuts, means in self._trees:
            _find_leaves(points, nodes, cuts, leaves)
            sums += means.take(leaves, axis=0)
        return sums / len(self._trees)

    def _tree(self, seen: Rows, weights: Rows) -> tuple[Rows, Array, Floats]:
        """Return the nodes, their cuts and their mean outputs."""
        rows, width = len(seen), len(self.importances)
        outputs = weights[:, None] * self._truth[seen]
        terms = np.hstack((np.ones((rows, 1)), weights[:, None], outputs), dtype=np.float64)
        draws = rows // MIN_LEAF, width  # no more nodes than this have enough rows to split
        orders = self._random.permuted(np.broadcast_to(np.arange(width), draws), axis=1)
        nodes, cuts = np.zeros((rows + 1, 4), np.int64), np.zeros(rows + 1, np.float32)
        totals, gains = np.zeros((len(nodes), terms.shape[1])), np.zeros(width)
        nodes[0, _STOP] = rows
        count = _grow(
            (self._points[seen], terms, np.arange(rows)),
            (np.ascontiguousarray(orders), self._random.random(draws, np.float32)),
            (nodes, cuts, totals, gains),
            (np.empty((3, width), np.float32), np.empty((terms.shape[1], width))),
        )
        self.importances += gains / (gains.sum() or 1)
        return nodes[:count].copy(), cuts[:count].copy(), totals[:count, 2:] / totals[:count, 1:2]


@kernel
def _grow(
    sample: tuple[Array, Floats, Rows],
    draws: tuple[Rows, Array],
    tree: tuple[Rows, Array, Floats, Floats],
    scratch: tuple[Array, Floats],
) -> int:
    """Split one node after another, and return how many there are.

    A row's `terms` are 1, its weight, and its weighted outputs. Each node that may be split takes
    a row of `orders`, in which it tries the features, and of `shares`, which place their cuts.
    """
    (points, terms, rows), (orders, shares), (nodes, cuts, totals, gains) = sample, draws, tree
    low, high, tried, lefts = scratch[0][0], scratch[0][1], scratch[0][2], scratch[1]
    node, count, draw = -1, 1, -1
    while node + 1 < count:
        node += 1
        own, total = rows[nodes[node, _START] : nodes[node, _STOP]], totals[node]
        for row in own:
            for term in range(len(total)):
                total[term] += terms[row, term]
        if len(own) < 2 * MIN_LEAF:
            continue
        draw += 1
        _try_cuts(points, terms, own, shares[draw], low, high, tried, lefts)
        best, most, varied = -1, _NEGLIGIBLE_GAIN, False
        for place in range(len(tried)):
            if varied and place + 1 > TRIED_SHARE * len(tried):
                break
            feature = orders[draw, place]
            if high[feature] - low[feature] > _NEGLIGIBLE_RANGE:
                varied, gain = True, _gain(lefts, feature, total)
                if gain > most:
                    best, most = feature, gain
        if best < 0:
            continue
        middle = 0
        for place in range(len(own)):
            if points[own[place], best] <= tried[best]:
                own[place], own[middle] = own[middle], own[place]
                middle += 1
        gains[best] += most
        nodes[node, _FEATURE], nodes[node, _CHILD], cuts[node] = best, count, tried[best]
        nodes[count, _START], nodes[count + 1, _STOP] = nodes[node, _START], nodes[node, _STOP]
        nodes[count, _STOP] = nodes[count + 1, _START] = nodes[node, _START] + middle
        count += 2
    return count


@inlined
def _try_cuts(
    points: Array,
    terms: Floats,
    rows: Rows,
    shares: Array,
    low: Array,
    high: Array,
    cuts: Array,
    lefts: Floats,
) -> None:
    """Set each feature's range, its cut, and the sums of the terms up to that cut."""
    for feature in range(len(cuts)):
        low[feature] = high[feature] = points[rows[0], feature]
    for row in rows:
        for feature in range(len(cuts)):
            value = points[row, feature]
            low[feature] = value if value < low[feature] else low[feature]
            high[feature] = value if value > high[feature] else high[feature]
    for feature in range(len(cuts)):
        cuts[feature] = low[feature] + shares[feature] * (high[feature] - low[feature])
    for term in range(len(lefts)):
        sums = lefts[term]
        for feature in range(len(cuts)):
            sums[feature] = 0
        for row in rows:
            point, added = points[row], terms[row, term]
            if added:
                for feature in range(len(cuts)):
                    sums[feature] += added if point[feature] <= cuts[feature] else 0.0


@inlined
def _gain(lefts: Floats, feature: int, total: Floats) -> float:
    """Return the squares that a cut explains, or 0 if it leaves too few rows on one side."""
    if not MIN_LEAF <= lefts[0, feature] <= total[0] - MIN_LEAF:
        return 0.0
    weight, gain = lefts[1, feature], 0.0
    for term in range(2, len(total)):
        excess = lefts[term, feature] - total[term] * weight / total[1]
        gain += excess * excess
    return float(gain * total[1] / (weight * (total[1] - weight)))


@kernel
def _find_leaves(points: Array, nodes: Rows, cuts: Array, leaves: Rows) -> None:
    for row in range(len(points)):
        node = 0
        while nodes[node, _CHILD]:
            node = nodes[node, _CHILD] + (points[row, nodes[node, _FEATURE]] > cuts[node])
        leaves[row] = node
