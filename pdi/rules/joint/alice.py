"""Alice's features. They are small integers, and are fitted to her training records alone."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Rows, chunks
from pdi.models.completion import Completer
from pdi.models.features import MAX_INDICATORS, Space, common_codes, softened
from pdi.models.gaussians import Ensemble
from pdi.rules.joint import basis
from pdi.rules.joint.design import MAX_LABELS, Design, Offer
from pdi.tables.table import Column, Table

SCALE = 16
"""One standard deviation of a feature, and the value of a label's indicator."""
_GAP_WEIGHT = 0.25
"""The weight of the indicator of a column's gaps, beside that of its values."""
_MIN_MEMBERS, _MAX_MIXED = 3, 24
_ROWS_AT_ONCE = 1 << 16
_FIRST_PENALTY, _GROWTH = 0.1, 1.5
"""To shrink a record, its last feature is divided by one plus a penalty that grows step by step."""


class Predictors:
    """Some of Alice's columns. A category with many labels, such as a region, gets an indicator for
    each label that enough training records have. All others go into her smooth features."""

    def __init__(self, table: Table, names: Sequence[str], training: Rows, minimum: int) -> None:
        self._training, self._minimum = training, minimum
        self._labelled: list[tuple[Column, Rows]] = []
        smooth, room = [], MAX_LABELS
        for column in map(table.column, sorted(names)):
            codes = column.codes[training]
            common = common_codes(codes, room * column.categorical)
            common = common[np.bincount(codes + 1)[common + 1] >= max(minimum, _MIN_MEMBERS)]
            if len(common) > MAX_INDICATORS:
                self._labelled.append((column, common))
                room -= len(common)
            else:
                smooth.append(column.only(training))
        self._space = Space.of(table, smooth)
        self.offer = Offer(len(self._space.names), tuple(len(own) for _, own in self._labelled))

    def features(self, rows: Rows, design: Design) -> Array:
        """Return (training records and then `rows`, design.features)."""
        space, training = self._space, len(self._training)
        rows = np.concatenate((self._training, rows))
        present, firsts = space.present[:, rows], np.unique(space.names, return_index=True)[1]
        gaps = ~present[firsts[~present[firsts, :training].all(axis=1)]]
        points, scores = space.points[:, rows], space.linear[:, rows]
        # Mixtures fill her own gaps better than one normal distribution, if the columns are few.
        if len(gaps) and len(scores) <= _MAX_MIXED:
            mixtures = Ensemble(scores[:, :training], present[:, :training], np.arange(len(scores)))
            scores = mixtures.completed(scores, present)
            points = np.where(present, points, softened(scores))
        else:
            points, scores = (
                Completer(own[:, :training], present[:, :training]).complete(own, present)
                for own in (points, scores)
            )
        points, scores = (np.vstack((own, gaps)).T for own in (points, scores))
        weights = np.repeat([1, _GAP_WEIGHT], [len(present), len(gaps)])
        smooth = basis.Basis(points[:training], scores[:training], weights, design.smooth)
        parts = [_supported(smooth.at(points, scores), training, self._minimum)]
        parts += [
            np.int8(SCALE) * (own.codes[rows, None] == codes) for own, codes in self._labelled
        ]
        return np.hstack(parts)


def _supported(components: Array, training: int, min_neighbours: int) -> Array:
    """Round the components, and shrink a record's, the roughest most, until its leverage is at most
    1 / K. An outlier so stays on its side of the others, and is not taken for an average record.

    A least-squares fit at a record is a weighted sum of the training values, and the leverage is
    the sum of the squared weights. For a mean of K values that is 1 / K.
    """
    components *= SCALE
    whole: Array = np.rint(components, out=components).astype(np.int8)
    if min_neighbours < 2 or not whole.size:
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
