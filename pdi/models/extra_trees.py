"""A forest of scikit-learn's extremely randomised trees that can grow in steps, and that gives each
row its estimate from the trees that did not see it. Nothing here is secret, so it is seeded."""

from typing import Any

import numpy as np

from pdi.arrays import Array, Floats, Rows

ROWS_PER_TREE = 10_000


class ExtraTrees:
    def __init__(self, points: Array, truth: Floats, rows: Rows) -> None:
        """`points` is (features, all rows), float32. The trees learn from `rows`."""
        self._points, self._truth, self._rows = np.ascontiguousarray(points.T), truth, rows
        self._random, self._trees = np.random.default_rng(0), list[Any]()
        self._sums, self._counts = np.zeros_like(truth), np.zeros((len(truth), 1))
        self.importances = np.zeros(len(points))
        """Each feature's share of what a tree explains, summed over the trees."""

    def grow(self, count: int) -> Floats:
        """Add so many trees, and return every row's estimates."""
        from sklearn.tree import ExtraTreeRegressor  # slow to import, and Alice never needs it

        for _ in range(count):
            drawn = self._random.choice(self._rows, min(len(self._rows), ROWS_PER_TREE))
            seen, weights = np.unique(drawn, return_counts=True)
            seed = len(self._trees)
            tree = ExtraTreeRegressor(min_samples_leaf=2, max_features=0.7, random_state=seed)
            self._trees.append(
                tree.fit(self._points[seen], self._truth[seen], weights, check_input=False)
            )
            self.importances += tree.feature_importances_
            unseen = np.ones_like(self._counts)
            unseen[seen] = 0
            self._sums += unseen * _estimates(tree, self._points)
            self._counts += unseen
        return np.asarray(self._sums / np.maximum(self._counts, 1))

    def predict(self, points: Array) -> Floats:
        """Return the estimates of other rows."""
        points = np.ascontiguousarray(points.T)
        return np.asarray(sum(_estimates(tree, points) for tree in self._trees) / len(self._trees))


def _estimates(tree: Any, points: Array) -> Floats:
    return np.asarray(tree.predict(points, check_input=False)).reshape(len(points), -1)
