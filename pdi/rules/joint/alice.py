"""Alice's features. They are small integers, and are fitted to her training records alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Mask, Rows, chunks
from pdi.models.completion import Normal
from pdi.models.features import MAX_INDICATORS, Space, common_codes, inner_range, numbers_in
from pdi.models.gaussians import Ensemble
from pdi.rules.joint import basis
from pdi.rules.joint.design import MAX_LABELS, Design, Offer
from pdi.tables.table import Column, Table

SCALE = 16
"""One standard deviation of a feature, and the value of a label's indicator."""
MAX_LENGTH = 20
"""No record's smooth features have a larger Euclidean norm, in standard deviations."""
_GAP_WEIGHT = 0.25
"""The weight of the indicator of a column's gaps, beside that of its values."""
_MIN_MEMBERS, _MAX_MIXED = 3, 24
_ROWS_AT_ONCE = 1 << 14
_FIRST_PENALTY, _GROWTH = 0.1, 1.5
"""To shrink a record, its last feature is divided by one plus a penalty that grows step by step."""


class Predictors:
    """Some of Alice's columns. A category with many labels, such as a region, gets an indicator for
    each label that enough training records have. All others go into her smooth features."""

    def __init__(self, table: Table, names: Sequence[str], training: Rows, minimum: int) -> None:
        self._training, self._minimum = training, max(minimum, 2)
        self._labelled: list[tuple[Column, Rows]] = []
        smooth, room, least = {}, MAX_LABELS, max(minimum, _MIN_MEMBERS)
        for column in map(table.column, sorted(names)):
            codes = column.codes[training]
            common = common_codes(codes, room * column.categorical)
            common = common[np.bincount(codes + 1)[common + 1] >= least]
            if len(common) > MAX_INDICATORS:
                # Sums over the records without an indicator follow from the totals.
                if 0 < np.count_nonzero(~np.isin(codes, common)) < least:
                    common = common[:-1]
                self._labelled.append((column, common))
                room -= len(common)
            else:
                smooth[column.name] = _tamed(column, training, minimum) if minimum > 1 else column
        seen = (column.only(training) for column in smooth.values())
        self._space = Space.of(replace(table, columns=smooth), seen)
        self.offer = Offer(len(self._space.names), tuple(len(own) for _, own in self._labelled))

    def fitted(self, design: Design) -> Array:
        """Fit the features, and return those of the training records, (records, features)."""
        space, rows = self._space, self._training
        scores, present = space.linear[:, rows], space.present[:, rows]
        firsts = np.unique(space.names, return_index=True)[1]
        self._holed = firsts[(~present[firsts]).sum(axis=1) >= self._minimum]
        # Mixtures fill her own gaps better than one normal distribution, if the columns are few.
        if len(self._holed) and len(scores) <= _MAX_MIXED:
            mixtures = Ensemble(scores, present, np.arange(len(scores)))
            self._completed: Callable[[Array, Mask], Array] = mixtures.completed
        else:
            self._completed = Normal.of(scores, present).complete
        weights = np.repeat([1, _GAP_WEIGHT], [len(scores), len(self._holed)])
        scores = self._scores(rows)
        self._basis = basis.Basis(scores, weights, design.smooth)
        return self._with_labels(self._supported(self._basis.at(scores), trains=True), rows)

    def at(self, rows: Rows) -> Array:
        """Return the fitted features of any rows."""
        parts = (rows[own] for own in chunks(len(rows), _ROWS_AT_ONCE))
        smooth = [self._supported(self._basis.at(self._scores(own))) for own in parts]
        return self._with_labels(np.vstack(smooth), rows)

    def _scores(self, rows: Rows) -> Array:
        present = self._space.present[:, rows]
        scores = self._completed(self._space.linear[:, rows], present)
        return np.vstack((scores, ~present[self._holed])).T

    def _with_labels(self, smooth: Array, rows: Rows) -> Array:
        held = (own.codes[rows, None] == codes for own, codes in self._labelled)
        return np.hstack((smooth, *(np.int8(SCALE) * own for own in held)))

    def _supported(self, components: Array, *, trains: bool = False) -> Array:
        """Round the components, and shrink a record's, the roughest most, until its leverage is at
        most 1 / K. An outlier so stays on its side of the others, and is not taken for an average
        record.

        A least-squares fit at a record is a weighted sum of the training values, and the leverage
        is the sum of the squared weights. For a mean of K values that is 1 / K.
        """
        lengths = np.linalg.norm(components, axis=1, keepdims=True)
        components *= SCALE / np.maximum(lengths / MAX_LENGTH, 1)
        whole = np.rint(components, out=components).copy()
        penalties = np.full(len(whole), _FIRST_PENALTY)
        roughness = np.linspace(0.02, 1, whole.shape[1]) ** 3

        def exceeding(rows: Rows) -> Rows:
            return rows[basis.leverages(whole[rows], self._whitener) * self._minimum > 1]

        # Shrinking a training record raises the leverage of those like it, so all are rechecked.
        while True:
            if trains:
                self._whitener = basis.whitening(whole.T @ whole, 1e-12)
            shrunk = rows = exceeding(np.arange(len(whole)))
            while len(rows):
                penalties[rows] *= _GROWTH
                whole[rows] = np.rint(components[rows] / (1 + penalties[rows, None] * roughness))
                rows = exceeding(rows)
            if not (trains and len(shrunk)):
                return np.asarray(whole, np.int8)


def _tamed(column: Column, training: Rows, minimum: int) -> Column:
    """Hold the numbers within the range that `minimum` training records reach, and take a label
    that fewer have for a gap. An outlier would own a feature, whose variance would then show it."""
    seen = column.only(training[column.known[training]])
    if column.numbers is None or not len(seen.codes):
        return column.without(seen.counts < minimum)
    return replace(column, numbers=column.numbers.clip(*inner_range(numbers_in(seen), minimum)))
