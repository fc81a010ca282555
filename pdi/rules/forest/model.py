"""Alice's trees, and the description of a row that they ask about.

The plan gives each predictor a public scale, from which both parties derive the same 31 yes-or-no
*facts* about a row: whether a number is above each of 31 cuts, or whether a category is each of
Bob's 31 commonest. Each level of a tree asks for one fact. Bob is told these questions, so he knows
which leaf each of his rows reaches. The leaves' values stay with Alice.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.radii import EQUAL, SMALLEST_RADIUS, round_radius, significant
from pdi.models import boosting
from pdi.models.completion import Completer
from pdi.models.features import bent, common_codes, knee_of, standardised, unbent
from pdi.models.groups import by_subject
from pdi.models.pooling import keys
from pdi.models.values import Levels
from pdi.rules.forest.entry import MAX_PREDICTORS, Scale
from pdi.tables.table import Column, Table

TREES = 64
FACTS = boosting.BINS - 1
MAX_CLASSES = 8
NO_QUESTION = -1
"""A level that asks nothing sends every row the same way."""
SUM_BITS, FRACTION_BITS = 24, 4
"""The bits of a sum of leaves, and how many of those lie below the unit."""
_MAX_ROWS = 100_000
_TOTAL_RATE = 10
"""The learning rate times the trees."""
_UNITS, _LOGARITHMIC_UNITS = 128, 1024
"""In the spread of a column."""
_COMMON = 5
"""A label that fewer have is neither named by Alice nor offered for matching by Bob."""
# Dense near the centre, and out to 40 spreads for heavy tails.
_CUTS = np.sinh(np.linspace(-1, 1, FACTS) * (1.9 + 2.5 * np.linspace(-1, 1, FACTS) ** 6))


def scale_of(column: Column, subjects: Rows, minimum: int) -> Scale | str:
    """Return a round centre and spread of Bob's. They rest on as many subjects as a label does."""
    if column.numbers is None:
        return EQUAL
    numbers = by_subject(column, subjects, least := max(minimum, _COMMON)).numbers
    if numbers is None or not len(numbers):
        return 0.0, 1.0
    numbers = numbers.clip(*_inner_range(numbers, least))
    low, middle, high = np.quantile(numbers, [0.16, 0.5, 0.84])
    spread = round_radius((high - low) / 2 or standardised(numbers)[2] or 1, 1)
    step = 10.0 ** math.floor(math.log10(spread))
    return significant(round(middle / step) * step, 12), spread


def common_keys(column: Column, subjects: Rows, minimum: int) -> list[str]:
    """Return the categories of Bob's that become facts."""
    compared, codes = keys(column), by_subject(column, subjects, 0).codes
    common = common_codes(codes, FACTS)
    common = common[np.bincount(codes)[common] >= max(minimum, _COMMON)]
    return list(dict.fromkeys(compared[code] for code in common))


def numeric_bins(column: Column, scale: Scale) -> Array:
    """A missing value counts as the centre."""
    assert column.numbers is not None
    return np.searchsorted(_CUTS, np.nan_to_num((column.numbers - scale[0]) / scale[1])).astype(
        np.uint8
    )


@dataclass(frozen=True)
class BinnedRows:
    """A party's rows, by the plan's predictors."""

    bins: Array
    """(predictors, rows): a number's bin, or a category's place in Bob's list, or FACTS."""
    known: Mask
    """(predictors, rows)"""
    categorical: Mask

    @staticmethod
    def of(
        table: Table, predictors: Mapping[str, Scale | str], bins: Sequence[Array]
    ) -> "BinnedRows":
        known = [table.columns[name].known for name in predictors]
        return BinnedRows(
            np.array(bins, np.uint8).reshape(-1, table.rows),
            np.array(known, bool).reshape(-1, table.rows),
            np.array([isinstance(scale, str) for scale in predictors.values()], bool),
        )

    def completed(self, rows: Rows, lacking: Mask | None = None) -> "BinnedRows":
        """Return some rows, with each missing number predicted from the row's other values.

        `lacking`, (predictors, rows), names further values to treat as missing.
        """
        known = self.known[:, rows] if lacking is None else self.known[:, rows] & ~lacking
        bins = np.where(self.categorical[:, None] & ~known, FACTS, self.bins[:, rows])
        if not known[~self.categorical].all():
            features, first_facts = self.features(1)
            owners = first_facts // FACTS
            guesses = Completer(features, self.known[owners]).complete(
                features[:, rows], known[owners]
            )
            numeric = ~self.categorical[owners] & self.known[owners].any(axis=1)
            bins[owners[numeric]] = np.clip(np.rint(guesses[numeric]), 0, FACTS)
        return BinnedRows(bins.astype(np.uint8), known, self.categorical)

    def features(self, minimum: int) -> tuple[Array, Rows]:
        """Return bins to grow trees on, and the number of each feature's first fact.

        Whatever question a tree then asks, each answer holds for at least `minimum` rows.
        """
        features, first_facts = [], []
        for predictor, bins in enumerate(self.bins):
            if self.categorical[predictor]:
                # In order of appearance. The places are random, and would decide ties.
                places, firsts = np.unique(bins, return_index=True)
                places = places[np.argsort(firsts)]
                own = {
                    int(place): (bins == place).view(np.uint8) for place in places if place < FACTS
                }
            else:
                own = {0: bins}
            for place, feature in own.items():
                features.append(np.clip(feature, *_inner_range(feature, minimum)))
                first_facts.append(predictor * FACTS + place)
        stacked = np.array(features, np.uint8).reshape(len(features), self.bins.shape[1])
        return stacked, np.array(first_facts, np.int64)

    def leaves(self, questions: Rows) -> Array:
        """Return the leaf that each row reaches in each tree, (trees, rows)."""
        reached = np.zeros((TREES, self.bins.shape[1]), np.uint8)
        for tree, level in zip(*np.nonzero(questions != NO_QUESTION), strict=True):
            predictor, step = divmod(int(questions[tree, level]), FACTS)
            bins = self.bins[predictor]
            answers = bins == step if self.categorical[predictor] else bins > step
            reached[tree] |= answers.view(np.uint8) << np.uint8(level)
        return reached


def _power_of_two(number: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(number, SMALLEST_RADIUS)))


def _inner_range(values: Array, minimum: int) -> tuple[Any, Any]:
    """Return the smallest and the largest value that at least `minimum` rows reach."""
    inward = max(minimum - 1, 0)
    if 2 * inward >= len(values):
        return (np.sort(values)[(len(values) - 1) // 2],) * 2
    ordered = np.sort(values, kind="stable")
    return ordered[inward], ordered[-1 - inward]


@dataclass(frozen=True)
class OutputScale:
    """What Bob needs to read Alice's estimates, which are whole numbers of `unit` from `centre`."""

    centre: float = 0.0
    unit: float = 1 / 64
    labels: Sequence[str] = ()
    """For a category, the class of each output, as Alice writes it."""
    keys: Sequence[str] = ()
    """The same as the parties compare them."""
    knee: float = 0.0
    """Unless it is zero, the estimates are on the logarithmic scale of `features.bent`."""

    def numbers(self, estimates: Array) -> Floats:
        return unbent(self.centre + self.unit * estimates, self.knee)

    def estimates(self, numbers: Floats) -> Floats:
        return (bent(numbers, self.knee) - self.centre) / self.unit

    @property
    def outputs(self) -> int:
        return len(self.labels) or 1


class AliceForest:
    def __init__(self, binned: BinnedRows, column: Column, *, by_class: bool, minimum: int) -> None:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(column.known))[:_MAX_ROWS]
        targets = (self._classes if by_class else self._numbers)(column, rows, minimum)
        features, first_facts = binned.completed(rows).features(minimum)
        trees = boosting.grow(
            features, targets, trees=TREES, min_rows=minimum, total_rate=_TOTAL_RATE
        )
        if self.scale.knee:  # an estimated logarithm gives a typical value, and the mean is higher
            pair = targets.clip(self.low, self.high), trees.predict(features)
            true, typical = (
                np.hypot(self.scale.numbers(own), self.scale.knee).mean() for own in pair
            )
            trees.leaves[0] += np.log(true / typical) / self.scale.unit
        self.leaves = np.rint(trees.leaves * 2**FRACTION_BITS).astype(np.int64)
        """(trees, leaves, outputs)"""
        self.questions = np.full((TREES, boosting.DEPTH), NO_QUESTION)
        """The number of the fact that each level of each tree asks for."""
        self._gains = np.bincount(first_facts // FACTS, trees.gains, minlength=len(binned.bins))
        if len(first_facts):
            low, high = features.min(axis=1)[trees.features], features.max(axis=1)[trees.features]
            splits = (low <= trees.cuts) & (trees.cuts < high)
            self.questions[splits] = (first_facts[trees.features] + trees.cuts)[splits]

    def most_useful(self, predictors: Sequence[str]) -> list[str]:
        order = np.argsort(-self._gains, kind="stable")[:MAX_PREDICTORS]
        return [predictors[place] for place in order if self._gains[place] > 0]

    def _numbers(self, column: Column, rows: Rows, minimum: int) -> Floats:
        assert column.numbers is not None
        numbers = column.numbers[rows]
        knee = knee_of(numbers.clip(*_inner_range(numbers, max(minimum, _COMMON))))
        knee = knee and _power_of_two(knee)
        _, mean, deviation = standardised(bent(numbers, knee))
        spread = _power_of_two(max(deviation, abs(mean) * 2**-40))
        unit = spread / (_LOGARITHMIC_UNITS if knee else _UNITS)
        self.scale = OutputScale(round(mean / spread) * spread, unit, knee=knee)
        targets = self.scale.estimates(numbers)
        # An estimate that is held at a bound shows it, so the bounds too rest on enough donors.
        low, high = _inner_range(targets, minimum)
        self.low, self.high = math.ceil(low), max(math.floor(high), math.ceil(low))
        return np.asarray(targets[:, None])

    def _classes(self, column: Column, rows: Rows, minimum: int) -> Floats:
        levels = Levels(column)
        classes = common_codes(levels.codes, MAX_CLASSES)
        common = np.bincount(levels.codes[column.known])[classes] >= max(minimum, _COMMON)
        classes = classes[: max(np.count_nonzero(common), 1)]
        compared = keys(column)
        written = (
            list(column.labels)
            if column.numbers is None
            else [f"{Decimal(key):f}" for key in compared]
        )
        labels = levels.first[classes]
        self.scale = OutputScale(
            labels=[written[n] for n in labels], keys=[compared[n] for n in labels]
        )
        self.low, self.high = 0, round(1 / self.scale.unit)
        return np.asarray((levels.codes[rows, None] == classes) / self.scale.unit)


def can_grow(column: Column, *, by_class: bool, asked_for_any: bool, minimum: int) -> bool:
    """Whether enough of Alice's rows have a value. She names a rare label only if Bob has none."""
    if not column.labels:
        return False
    donors = (
        np.bincount(Levels(column).codes[column.known]).max() if by_class else column.known.sum()
    )
    return bool(donors >= max(minimum, _COMMON if by_class and not asked_for_any else 1))
