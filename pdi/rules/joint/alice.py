"""Alice's features. They are small integers, and depend on her table and the plan alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Rows, chunks
from pdi.models import boosting
from pdi.models.features import Space
from pdi.rules.joint import basis
from pdi.rules.joint.design import Design
from pdi.tables.table import Column, Table

SCALE = 16
"""One standard deviation of a feature."""
SCORED_FEATURES = 6
"""How many features of each column the search sees."""
_GAP_WEIGHT = 0.5
"""The weight of the indicator of a column's gaps, beside that of its values."""
_COMPLETION_ROWS = 8192
_MIN_COMPLETION_ROWS = 20
_ROWS_AT_ONCE = 1 << 16


def features(
    table: Table, shared: Rows, predictors: Mapping[str, float], design: Design, min_neighbours: int
) -> Array:
    """Return (shared records, design.features). No column but the predictors enters them."""
    names = sorted(predictors)
    space = _completed(Space.of(table, [table.column(name) for name in names]))
    coordinates = _coordinates(space, shared, predictors)
    found = basis.components(coordinates, design.rows, design.features)
    return _supported(found, design.rows, min_neighbours)


def scored_features(
    table: Table, columns: Sequence[Column], rows: Rows, min_neighbours: int
) -> Array:
    """Return (rows, columns x SCORED_FEATURES): the features of each column by itself."""
    blocks = []
    for column in columns:
        coordinates = _coordinates(Space.of(table, [column]), rows, {column.name: 1.0})
        found = basis.components(coordinates, len(rows), SCORED_FEATURES, kernel=False)
        blocks.append(_supported(found, len(rows), min_neighbours))
    return np.hstack(blocks)


def _coordinates(space: Space, rows: Rows, predictors: Mapping[str, float]) -> basis.Coordinates:
    weights = np.array([predictors[name] for name in space.names])
    firsts = np.unique(space.names, return_index=True)[1]
    holed = firsts[~space.present[firsts].all(axis=1)]
    gaps = ~space.present[np.ix_(holed, rows)]
    return basis.Coordinates(
        np.vstack((space.points[:, rows], gaps)).T,
        np.vstack((space.linear[:, rows], gaps)).T,
        np.concatenate((weights, _GAP_WEIGHT * weights[holed])),
    )


def _completed(space: Space) -> Space:
    """Fill the gaps in each column from the others, in two passes of chained regressions."""
    points, linear = space.points.copy(), space.linear.copy()
    for name in 2 * list(dict.fromkeys(space.names)):
        own = space.names == name
        known = space.present[own][0]
        if own.all() or known.all() or known.sum() < _MIN_COMPLETION_ROWS:
            continue
        rows = np.random.default_rng(0).permutation(np.flatnonzero(known))[:_COMPLETION_ROWS]
        gaps = np.flatnonzero(~known)
        values = np.vstack((points[np.ix_(own, rows)], linear[np.ix_(own, rows)])).T
        fills = _estimates(points[np.ix_(~own, np.append(rows, gaps))], values.astype(np.float64))
        points[np.ix_(own, gaps)], linear[np.ix_(own, gaps)] = np.split(fills.T, 2)
    return replace(space, points=points, linear=linear)


def _estimates(inputs: Array, values: Array) -> Array:
    """Average a ridge regression and boosted trees. `inputs` is (coordinates, rows), and its first
    rows have the `values`. Return the estimates for the other rows."""
    known, mean = len(values), values.mean(axis=0)
    centred = inputs - inputs[:, :known].mean(axis=1, keepdims=True, dtype=np.float64)
    seen = centred[:, :known]
    slopes = np.linalg.solve(seen @ seen.T + 3 * np.eye(len(seen)), seen @ (values - mean))
    bins = boosting.binned(inputs)
    trees = boosting.grow(np.ascontiguousarray(bins[:, :known]), values, trees=40)
    boosted = trees.predict(np.ascontiguousarray(bins[:, known:]))
    return np.asarray((mean + centred[:, known:].T @ slopes + boosted) / 2)


def _supported(components: Array, training: int, min_neighbours: int) -> Array:
    """Round the components, and zero a record's roughest until its leverage is at most 1 / K.

    A least-squares fit at a record is a weighted sum of the training values, and the leverage is
    the sum of the squared weights. For a mean of K values that is 1 / K.
    """
    whole: Array = np.rint(SCALE * components).astype(np.int8)
    if min_neighbours < 2:
        return whole
    kept = np.full(len(whole), whole.shape[1])

    def whitener() -> Array:
        seen = whole[:training].astype(np.float64)
        return basis.whitening(seen.T @ seen, 1e-12)

    def trim(rows: Rows, by: Array) -> Rows:
        """Take a quarter of their features from those rows that exceed the bound; return them."""
        over = rows[basis.leverages(whole[rows].astype(np.float64), by) * min_neighbours > 1]
        kept[over] = 3 * kept[over] // 4
        whole[over] *= np.arange(whole.shape[1]) < kept[over, None]
        return over

    # Trimming a training record raises the leverage of those like it, so all are checked again.
    while len(trim(np.arange(training), final := whitener())):
        pass
    for part in chunks(len(whole) - training, _ROWS_AT_ONCE):
        rows = training + np.arange(part.start, part.stop)
        while len(rows):
            rows = trim(rows, final)
    return whole
