"""The searched horizontal rule: Bob's model, blended with trees that Alice grows on her rows.

The plan gives each predictor a public scale, from which both parties make the same 31 yes-or-no
*facts* about a row. Which facts Alice's trees ask for, and their leaves, stay hers.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.radii import EQUAL, SMALLEST_RADIUS, Radii, round_radius, significant
from pdi.models import boosting
from pdi.models.features import common_codes, standardised
from pdi.models.pooling import keys
from pdi.models.values import Levels
from pdi.rules.forest.entry import MAX_PREDICTORS, Scale
from pdi.tables.table import Column

TREES = 64
FACTS = boosting.BINS - 1
MAX_CLASSES = 8
_MAX_ROWS = 100_000
_COMMON = 5
"""A label that fewer of Alice's rows have is not named to Bob."""
# Dense near the centre, and out to 40 spreads for heavy tails.
_CUTS = np.sinh(np.linspace(-1, 1, FACTS) * (1.9 + 2.5 * np.linspace(-1, 1, FACTS) ** 6))


def scale_of(column: Column) -> Scale | str:
    """Return a round centre and spread, which give away no row's value."""
    if column.numbers is None:
        return EQUAL
    low, middle, high = np.nanquantile(column.numbers, [0.16, 0.5, 0.84])
    spread = (high - low) / 2 or standardised(column.numbers)[2]
    spread = round_radius(spread, 1)
    step = 10.0 ** math.floor(math.log10(spread))
    return significant(round(middle / step) * step, 12), spread


def sampling_radii(predictors: Mapping[str, Scale | str], rows: int) -> Radii:
    """For `sample`: the best predictors, with radii that leave a few dozen neighbours."""
    best = list(predictors.items())[:3]
    width = min(max(2 * (30 / rows) ** (1 / max(len(best), 1)), 0.4), 2)
    return {
        name: EQUAL if isinstance(scale, str) else round_radius(width * scale[1])
        for name, scale in best
    }


def common_keys(column: Column) -> list[str]:
    """Return the categories of Bob's that become facts."""
    compared = keys(column)
    return list(dict.fromkeys(compared[code] for code in common_codes(column.codes, FACTS)))


def numeric_bins(column: Column, scale: Scale) -> Array:
    """A missing value counts as the centre."""
    assert column.numbers is not None
    return np.searchsorted(_CUTS, np.nan_to_num((column.numbers - scale[0]) / scale[1])).astype(
        np.uint8
    )


@dataclass(frozen=True)
class Described:
    """A party's rows by the plan's predictors."""

    bins: Array
    """(predictors, rows): a number's bin, or a category's place in Bob's list, or FACTS."""
    categorical: Mask

    def facts(self, rows: Rows) -> Mask:
        """Return (rows, predictors x FACTS): above each cut, or being each category."""
        bins, steps = self.bins[:, rows].T[..., None], np.arange(FACTS)
        return np.where(self.categorical[:, None], bins == steps, bins > steps).reshape(
            len(rows), -1
        )

    def of(self, rows: Rows, lacking: Mask | None = None) -> "Described":
        """Return some rows, as if they lacked some values, (predictors, rows)."""
        missing = np.where(self.categorical, FACTS, np.searchsorted(_CUTS, 0))[:, None]
        bins = self.bins[:, rows]
        return Described(
            bins if lacking is None else np.where(lacking, missing, bins), self.categorical
        )

    def features(self, rows: Rows) -> tuple[Array, Rows]:
        """Return bins to grow trees on, and the number of each feature's first fact."""
        features, firsts = [], []
        for predictor, bins in enumerate(self.bins[:, rows]):
            if not self.categorical[predictor]:
                features.append(bins)
                firsts.append(predictor * FACTS)
                continue
            # Not by place, which is random: between equally good questions, the first wins.
            for place in dict.fromkeys(bins[bins < FACTS].tolist()):
                features.append(bins == place)
                firsts.append(predictor * FACTS + place)
        return np.array(features, np.uint8).reshape(len(firsts), len(rows)), np.array(
            firsts, np.int64
        )


@dataclass(frozen=True)
class OutputScale:
    """What Alice tells Bob so that he can read her trees' estimates."""

    centre: float = 0.0
    unit: float = 1 / 64
    labels: Sequence[str] = ()
    """For a category, the class of each output, as Alice writes it."""
    keys: Sequence[str] = ()
    """The same as the parties compare them."""

    @property
    def outputs(self) -> int:
        return len(self.labels) or 1

    @property
    def bits(self) -> tuple[int, int]:
        """The bits of a sum of leaves, and how many of those lie below the unit."""
        return (12, 3) if self.labels else (24, 4)


class AliceForest:
    def __init__(self, described: Described, column: Column, *, by_class: bool, least: int) -> None:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(column.known))[:_MAX_ROWS]
        targets = (
            self._classes(column, rows, least) if by_class else self._numbers(column, rows, least)
        )
        features, firsts = described.features(rows)
        trees = boosting.grow(features, targets, trees=TREES, min_rows=least)
        self.leaves = np.rint(trees.leaves * 2 ** self.reading.bits[1]).astype(np.int64)
        self.asked = np.zeros((len(described.bins) * FACTS, TREES * boosting.DEPTH), bool)
        """Which fact each level of each tree asks for. A level that asks for none gets a no."""
        self._gains = np.bincount(firsts // FACTS, trees.gains, minlength=len(described.bins))
        if len(firsts):
            splits = (trees.cuts < features.max(axis=1)[trees.features]).reshape(-1)
            facts = (firsts[trees.features] + trees.cuts).reshape(-1)
            self.asked[facts[splits], np.flatnonzero(splits)] = True

    def most_useful(self, predictors: Sequence[str]) -> list[str]:
        order = np.argsort(-self._gains, kind="stable")[:MAX_PREDICTORS]
        return [predictors[place] for place in order if self._gains[place] > 0]

    def _numbers(self, column: Column, rows: Rows, least: int) -> Floats:
        assert column.numbers is not None
        numbers = column.numbers[rows]
        _, mean, deviation = standardised(numbers)
        spread = 2.0 ** math.ceil(math.log2(max(deviation, abs(mean) * 2**-40, SMALLEST_RADIUS)))
        self.reading = OutputScale(round(mean / spread) * spread, spread / 128)
        targets = (numbers - self.reading.centre) / self.reading.unit
        # An estimate that is held at a bound shows it, so the bounds too rest on enough donors.
        inward = min(max(least - 1, 0), (len(rows) - 1) // 2)
        low, high = np.sort(targets)[[inward, -1 - inward]]
        self.low, self.high = math.ceil(low), max(math.floor(high), math.ceil(low))
        return np.asarray(targets[:, None])

    def _classes(self, column: Column, rows: Rows, least: int) -> Floats:
        levels = Levels(column)
        classes = common_codes(levels.codes, MAX_CLASSES)
        common = np.bincount(levels.codes[column.known])[classes] >= max(least, _COMMON)
        classes = classes[: max(np.count_nonzero(common), 1)]
        compared = keys(column)
        written = (
            list(column.labels)
            if column.numbers is None
            else [f"{Decimal(key):f}" for key in compared]
        )
        labels = levels.first[classes]
        self.reading = OutputScale(
            labels=[written[n] for n in labels], keys=[compared[n] for n in labels]
        )
        self.low, self.high = 0, round(1 / self.reading.unit)
        return np.asarray((levels.codes[rows, None] == classes) / self.reading.unit)


def can_grow(column: Column, *, by_class: bool, asked_for_any: bool, least: int) -> bool:
    """Whether Alice has enough donors. She names a rare label only if Bob has no value at all."""
    if not column.labels:
        return False
    donors = (
        np.bincount(Levels(column).codes[column.known]).max() if by_class else column.known.sum()
    )
    return bool(donors >= max(least, _COMMON if by_class and not asked_for_any else 1))
