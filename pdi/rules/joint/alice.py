"""Alice's features. They are small integers, and depend on her table and the plan alone."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Rows, chunks
from pdi.models.features import Space, half_ranked
from pdi.rules.joint import basis
from pdi.rules.joint.design import Design
from pdi.rules.joint.entry import JointRule
from pdi.tables.table import Column, Table

SCALE = 16
"""One standard deviation of a feature."""
SCORED_FEATURES, SCORED_WAVES = 6, 3
"""How many features of each column the search sees, and how many more if it looks for details."""
_GAP_WEIGHT = 0.25
"""The weight of the indicator of a column's gaps, beside that of its values."""
_ROOM_FOR_DETAILS = 3 / 8
"""At least this share of the features is open to the plan's curves and pairs."""
_MAX_MIXED = 24
"""On a small table, mixtures fill the gaps in up to so many coordinates."""
_ROWS_AT_ONCE = 1 << 16
_FIRST_PENALTY, _GROWTH = 0.1, 1.5
"""To shrink a record, its last feature is divided by one plus a penalty that grows step by step."""


def features(
    table: Table, shared: Rows, rule: JointRule, design: Design, min_neighbours: int
) -> Array:
    """Return (shared records, design.features). No column but the predictors enters them."""
    space = Space.of(table, [table.column(name) for name in sorted(rule.predictors)])
    all_ = np.arange(len(space.names))
    coordinates = _coordinates(space.completed(all_), shared, rule.predictors)
    if design.linear and coordinates.marks and len(all_) <= _MAX_MIXED:
        means = np.concatenate([own for own, _ in space.mixtures(all_).conditioned(shared)])
        coordinates.linear[:, all_] = means
        for at, name in enumerate(space.names):
            is_number = table.column(name).numbers is not None
            coordinates.points[:, at] = half_ranked(means[:, at]) if is_number else means[:, at]
    before = int(design.features * (1 - _ROOM_FOR_DETAILS))
    found = basis.components(
        replace(coordinates, details=_details(coordinates.points, space.names.tolist(), rule)),
        design.rows,
        design.features,
        linear=design.linear,
        before_details=max(min(design.leading, before), len(rule.predictors)),
    )
    return _supported(found, design.rows, min_neighbours)


def scored_features(
    table: Table, columns: Sequence[Column], rows: Rows, min_neighbours: int, *, details: bool
) -> Array:
    """Return SCORED_FEATURES features of each column by itself, and then maybe the details."""
    blocks, values = [], []
    for column in columns:
        coordinates = _coordinates(Space.of(table, [column]), rows, {column.name: 1.0})
        found = basis.components(coordinates, len(rows), SCORED_FEATURES, kernel=False)
        blocks.append(_supported(found, len(rows), min_neighbours))
        values.append(coordinates.points[:, 0].copy())
    scored = np.hstack(blocks)
    return _with_scored_details(scored, values, min_neighbours) if details else scored


def _with_scored_details(scored: Array, values: Sequence[Array], min_neighbours: int) -> Array:
    """Return the `scored` features, followed by what they cannot follow: SCORED_WAVES waves of each
    column, and the product of each pair. Their leverage is limited together, since a product and
    its two columns can single out a record that neither does alone."""
    waves = [
        basis.apart(basis.waves(own)[:, -SCORED_WAVES:], features)
        for own, features in zip(values, np.hsplit(scored, len(values)), strict=True)
    ]
    products = np.column_stack([a * b for a, b in itertools.combinations(values, 2)])
    together = np.hstack((scored / SCALE, *waves, basis.apart(products, scored)), dtype=np.float32)
    return _supported(together, len(scored), min_neighbours)


def _details(points: Array, names: list[str], rule: JointRule) -> list[Array]:
    """Return the functions that the plan names. A category counts as its commonest label."""
    own = {name: points[:, [names.index(name)]] for name in set(names)}
    pairs = [own[a] * own[b] for a, b in rule.pairs if a in own and b in own]
    return pairs + [basis.waves(own[name][:, 0]) for name in rule.curves if name in own]


def _coordinates(space: Space, rows: Rows, predictors: Mapping[str, float]) -> basis.Coordinates:
    weights = np.array([predictors[name] for name in space.names])
    firsts = np.unique(space.names, return_index=True)[1]
    holed = firsts[~space.present[firsts].all(axis=1)]
    gaps = ~space.present[np.ix_(holed, rows)]
    return basis.Coordinates(
        np.vstack((space.points[:, rows], gaps)).T,
        np.vstack((space.linear[:, rows], gaps)).T,
        np.concatenate((weights, _GAP_WEIGHT * weights[holed])),
        len(holed),
    )


def _supported(components: Array, training: int, min_neighbours: int) -> Array:
    """Round the components, and shrink a record's, the roughest most, until its leverage is at most
    1 / K. An outlier so stays on its side of the others, and is not taken for an average record.

    A least-squares fit at a record is a weighted sum of the training values, and the leverage is
    the sum of the squared weights. For a mean of K values that is 1 / K.
    """
    components *= SCALE
    whole: Array = np.rint(components, out=components).astype(np.int8)
    if min_neighbours < 2:
        return whole
    penalties = np.full(len(whole), _FIRST_PENALTY)
    roughness = np.linspace(0, 1, whole.shape[1] + 1)[1:] ** 3

    def whitener() -> Array:
        seen = whole[:training].astype(np.float64)
        return basis.whitening(seen.T @ seen, 1e-12)

    def exceeding(rows: Rows, by: Array) -> Rows:
        return rows[basis.leverages(whole[rows].astype(np.float64), by) * min_neighbours > 1]

    def shrink(rows: Rows, by: Array) -> None:
        while len(rows):
            penalties[rows] *= _GROWTH
            whole[rows] = np.rint(components[rows] / (1 + penalties[rows, None] * roughness))
            rows = exceeding(rows, by)

    # Shrinking a training record raises the leverage of those like it, so all are checked again.
    while len(rows := exceeding(np.arange(training), final := whitener())):
        shrink(rows, final)
    for part in chunks(len(whole) - training, _ROWS_AT_ONCE):
        shrink(exceeding(training + np.arange(part.start, part.stop), final), final)
    return whole
