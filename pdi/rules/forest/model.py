"""Alice's trees, and the description of a row that they ask about.

Each level of a tree asks one *question*: whether a number is above one of 31 cuts, which follow
from its scale in the plan, or whether a category is one of her 31 commonest labels. Bob is told the
questions, so he knows which leaf each of his rows reaches. A category with more labels than that
also gets a flat tree, with one leaf for each. The leaves' values stay with Alice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.radii import EQUAL, SMALLEST_RADIUS, round_radius, significant
from pdi.models import boosting, pooling
from pdi.models.completion import Normal
from pdi.models.features import bent, common_codes, inner_range, knee_of, standardised, unbent
from pdi.models.groups import by_subject, variances
from pdi.privacy import columns
from pdi.rules.forest.entry import Scale, Scales
from pdi.tables.table import Column, Table

TREES = 64
CUTS = boosting.BINS - 1
LABELS = 512
"""The most labels of a column that are told apart. It is also the bin of any other label."""
NO_QUESTION = -1
"""A level that asks nothing sends every row the same way."""
CODE_BITS, _GENERATOR = 29, 0o5423325
"""Multiples of this polynomial, a BCH code's, differ in at least 11 of their 29 bits."""
SUM_BITS, FRACTION_BITS = 24, 4
"""The bits of a sum of leaves, and how many of those lie below the unit."""
_MAX_ROWS = 100_000
_UNITS, _LOGARITHMIC_UNITS = 128, 1024
"""In the spread of a column."""
_COMMON = 5
"""A label that fewer have is neither named nor offered for matching."""
# Dense near the centre, and out to 40 spreads for heavy tails.
_CUTS = np.sinh(np.linspace(-1, 1, CUTS) * (1.9 + 2.5 * np.linspace(-1, 1, CUTS) ** 6))


def scale_of(column: Column, subjects: Rows, minimum: int) -> Scale | str:
    """Return a round centre and spread of Bob's. They rest on as many subjects as a label does."""
    if column.numbers is None or (column.categorical and len(column.labels) > CUTS):
        return EQUAL
    numbers = by_subject(column, subjects, least := max(minimum, _COMMON)).numbers
    if numbers is None or not len(numbers):
        return 0.0, 1.0
    numbers = numbers.clip(*inner_range(numbers, least))
    low, middle, high = np.quantile(numbers, [0.16, 0.5, 0.84])
    spread = round_radius((high - low) / 2 or standardised(numbers)[2] or 1, 1)
    step = 10.0 ** math.floor(math.log10(spread))
    return significant(round(middle / step) * step, 12), spread


def common_keys(column: Column, subjects: Rows, minimum: int) -> list[str]:
    """Return the labels of a predictor that Alice's trees may use."""
    compared, codes = pooling.keys(column), by_subject(column, subjects, 0).codes
    common = common_codes(codes, LABELS)
    common = common[np.bincount(codes)[common] >= max(minimum, _COMMON)]
    return list(dict.fromkeys(compared[code] for code in common))


def numeric_bins(column: Column, scale: Scale) -> Array:
    """A missing value counts as the centre."""
    assert column.numbers is not None
    return np.searchsorted(_CUTS, np.nan_to_num((column.numbers - scale[0]) / scale[1])).astype(
        np.uint16
    )


@dataclass(frozen=True)
class BinnedRows:
    """A party's rows, by the plan's predictors."""

    bins: Array
    """(predictors, rows): a number's bin, or a category's place in Alice's list, or LABELS."""
    known: Mask
    """(predictors, rows)"""
    categorical: Mask

    @staticmethod
    def of(table: Table, predictors: Scales, bins: Sequence[Array]) -> "BinnedRows":
        known = [table.columns[name].known for name in predictors]
        return BinnedRows(
            np.array(bins, np.uint16).reshape(-1, table.rows),
            np.array(known, bool).reshape(-1, table.rows),
            np.array([isinstance(scale, str) for scale in predictors.values()], bool),
        )

    def completed(self, rows: Rows, like: Rows | None = None) -> "BinnedRows":
        """Return some rows, with each missing number predicted from the row's other values. A row
        is also taken to lack whatever the row at its place in `like` lacks."""
        known = self.known[:, rows] & self.known[:, rows if like is None else like]
        bins = np.where(self.categorical[:, None] & ~known, LABELS, self.bins[:, rows])
        if not known[~self.categorical].all():
            features, first_questions = self.features(1)
            owners = first_questions // LABELS
            guesses = Normal.of(features, self.known[owners]).complete(
                features[:, rows], known[owners]
            )
            numeric = ~self.categorical[owners] & self.known[owners].any(axis=1)
            bins[owners[numeric]] = np.clip(np.rint(guesses[numeric]), 0, CUTS)
        return BinnedRows(bins, known, self.categorical)

    def features(self, minimum: int) -> tuple[Array, Rows]:
        """Return bins to grow trees on, and the number of each feature's first question.

        Whatever question a tree then asks, each answer holds for at least `minimum` rows.
        """
        features, first_questions = [], []
        for predictor, bins in enumerate(self.bins):
            own = {0: bins}
            if self.categorical[predictor]:
                # The places are random, so they must not decide ties.
                places, firsts, counts = np.unique(
                    bins[bins < LABELS], return_index=True, return_counts=True
                )
                own = {
                    place: bins == place
                    for place in places[np.lexsort((firsts, -counts))[:CUTS]].tolist()
                }
            for place, feature in own.items():
                features.append(feature.astype(np.uint8).clip(*inner_range(feature, minimum)))
                first_questions.append(predictor * LABELS + place)
        stacked = np.array(features, np.uint8).reshape(len(features), self.bins.shape[1])
        return stacked, np.array(first_questions, np.int64)

    def leaves(self, questions: Rows, flat: Sequence[int] = ()) -> Array:
        """Return the leaf that each row reaches in each tree and then in each flat one, (trees,
        rows). The leaves of all trees are numbered through."""
        reached = np.zeros((TREES + len(flat), self.bins.shape[1]), np.int32)
        for tree, level in zip(*np.nonzero(questions != NO_QUESTION), strict=True):
            predictor, step = divmod(int(questions[tree, level]), LABELS)
            bins = self.bins[predictor]
            reached[tree] += (bins == step if self.categorical[predictor] else bins > step) << level
        reached[TREES:] = self.bins[list(flat)]
        return np.asarray(reached + first_leaves(len(flat))[:-1, None])


def first_leaves(flat: int) -> Array:
    """Return the number of each tree's first leaf, given the flat trees, and then the total."""
    return np.cumsum([0, *[1 << boosting.DEPTH] * TREES, *[LABELS + 1] * flat], dtype=np.int32)


def _power_of_two(number: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(number, SMALLEST_RADIUS)))


class OutputScale(msgspec.Struct, frozen=True):
    """What Bob needs to read Alice's estimates, which are whole numbers of `unit` from `centre`."""

    centre: Annotated[float, Meta(ge=-1e201, le=1e201)] = 0.0
    unit: Annotated[float, Meta(ge=1e-110, le=1e201)] = 1 / 64
    knee: Annotated[float, Meta(ge=0, le=1e201)] = 0.0
    """Unless it is zero, the estimates are on the logarithmic scale of `features.bent`."""
    decimals: Annotated[int, Meta(ge=0, le=2000)] = 0
    labels: Annotated[list[str], Meta(max_length=LABELS)] = []
    """Those of a category, in their plain spelling."""

    @property
    def outputs(self) -> int:
        return min(len(self.labels), CODE_BITS) or 1

    def codes(self) -> Floats:
        """Return the outputs that stand for each label, (labels, outputs). Few labels have an
        output each. Many have a word of signs each, nearly orthogonal to all the others."""
        if (count := len(self.labels)) <= CODE_BITS:
            return np.eye(count)
        shifts = np.arange(LABELS.bit_length() - 1)
        words = np.bitwise_xor.reduce(
            (np.arange(count)[:, None] >> shifts & 1) * _GENERATOR << shifts, axis=1
        )
        return np.asarray(1.0 - 2 * (words[:, None] >> np.arange(CODE_BITS) & 1))

    def read(self, estimates: Array) -> Floats:
        """Return the numbers, or each label's chance. Words show only the likeliest label's."""
        found = unbent(self.centre + self.unit * estimates, self.knee)
        if len(self.labels) <= CODE_BITS:
            return found
        chances = found @ self.codes().T / CODE_BITS
        return np.asarray(chances * (chances == chances.max(axis=-1, keepdims=True)))


class AliceForest:
    def __init__(self, binned: BinnedRows, column: Column, labels: list[str], minimum: int) -> None:
        """The trees estimate the chances of these `labels` or, without any, the number."""
        rows = np.random.default_rng(0).permutation(np.flatnonzero(column.known))[:_MAX_ROWS]
        targets = (
            self._classes(column, rows, labels) if labels else self._numbers(column, rows, minimum)
        )
        binned = binned.completed(rows)
        features, first_questions = binned.features(minimum)
        self.flat = [n for n, bins in enumerate(binned.bins) if len(np.unique(bins)) > CUTS + 1]
        """The predictors that have a flat tree."""
        effects, residuals = np.zeros((len(self.flat), LABELS + 1, targets.shape[1])), targets
        # The flat trees and the others are fitted in turn, each to what the rest leave.
        for _ in range(1 + bool(self.flat)):
            for own, bins in zip(effects, binned.bins[self.flat], strict=True):
                residuals = residuals + own[bins]
                own[:] = _effects(bins, residuals, minimum)
                residuals = residuals - own[bins]
            rest = targets - sum(map(np.ndarray.__getitem__, effects, binned.bins[self.flat]))
            trees = boosting.grow(features, rest, trees=TREES, min_rows=minimum)
            residuals = rest - trees.predict(features)
        if self.scale.knee:  # an estimated logarithm gives a typical value, and the mean is higher
            pair = targets.clip(self.low, self.high), targets - residuals
            true, typical = (np.hypot(self.scale.read(own), self.scale.knee).mean() for own in pair)
            trees.leaves[0] += np.log(true / typical) / self.scale.unit
        self.leaves = np.rint(np.vstack((*trees.leaves, *effects)) * 2**FRACTION_BITS).astype(
            np.int64
        )
        """(leaves of all trees, outputs)"""
        self.questions = np.full((TREES, boosting.DEPTH), NO_QUESTION)
        """The number of the question that each level of each tree asks."""
        if len(features):
            low, high = features.min(axis=1)[trees.features], features.max(axis=1)[trees.features]
            splits = (low <= trees.cuts) & (trees.cuts < high)
            self.questions[splits] = (first_questions[trees.features] + trees.cuts)[splits]

    def _numbers(self, column: Column, rows: Rows, minimum: int) -> Floats:
        assert column.numbers is not None
        numbers = column.numbers[rows]
        knee = knee_of(numbers.clip(*inner_range(numbers, max(minimum, _COMMON))))
        knee = knee and _power_of_two(knee)
        _, mean, deviation = standardised(numbers := bent(numbers, knee))
        spread = _power_of_two(max(deviation, abs(mean) * 2**-40))
        centre, unit = (
            round(mean / spread) * spread,
            spread / (_LOGARITHMIC_UNITS if knee else _UNITS),
        )
        self.scale = OutputScale(centre, unit, knee, pooling.decimals(column, as_written=False))
        targets = (numbers - centre) / unit
        # An estimate that is held at a bound shows it, so the bounds too rest on enough donors.
        low, high = inner_range(targets, minimum)
        self.low, self.high = math.ceil(low), max(math.floor(high), math.ceil(low))
        return np.asarray(targets[:, None])

    def _classes(self, column: Column, rows: Rows, labels: list[str]) -> Floats:
        self.scale = OutputScale(labels=labels)
        codes = np.pad(self.scale.codes(), ((0, 1), (0, 0))) / self.scale.unit
        self.low, self.high = int(codes.min()), int(codes.max())
        return np.asarray(codes[columns.places(column, self.scale.labels)[rows]])


def _effects(bins: Array, residuals: Floats, minimum: int) -> Floats:
    """Return each label's mean residual, drawn towards zero as far as chance would explain it."""
    counts, sums = (
        np.bincount(bins, minlength=LABELS + 1),
        np.zeros((LABELS + 1, residuals.shape[1])),
    )
    np.add.at(sums, bins, residuals - residuals.mean(axis=0))
    return np.asarray(
        sums * ((counts >= minimum) / (counts + variances(bins, residuals)[1]))[:, None]
    )


def classes(column: Column, subjects: Rows, minimum: int, *, empty_at_bob: bool) -> list[str]:
    """Return the labels that Alice names. She names a rare one only if Bob has no value at all."""
    common = columns.shared_labels(column, subjects, max(minimum, _COMMON), LABELS)
    return common or columns.shared_labels(column, subjects, minimum, int(empty_at_bob))
