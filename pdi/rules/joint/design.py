"""The sizes of a job's regressions. They follow from public numbers, so both parties derive them.

Two things limit them. One is traffic. The other is what is opened: Bob gets the sums of Alice's
features weighted by each of his *vectors*, which is one linear equation per vector in as many
unknowns as there are training records. The vectors must therefore stay far fewer than the records.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from msgspec import Meta

from pdi.arrays import Rows
from pdi.protocols.regression import Shape, Sums
from pdi.rules.joint.entry import JointRule
from pdi.tables.table import Table

MIN_RECORDS = 60
"""With fewer shared records, Bob's own model fills everything."""
FEWEST_ROWS, MOST_ROWS = 4096, 16384
"""The training records of a job with many columns, and of one with a single column."""
OUTPUTS = 1, 3, 7
"""A number has one output, and a category one for each of its commonest classes but the last,
rounded up to one of these."""
MAX_LABELS = 512
RECORDS_PER_VECTOR = 8
"""A job's regressions shrink until they have so many training records for each vector."""
MIN_RECORDS_PER_VECTOR = 4
"""Columns for which even the smallest regression would leave fewer get no help from Alice."""
_MAX_SIZE, _MAX_COORDINATES, _FEATURES_PER_COORDINATE = 72, 128, 16
"""Alice has up to so many smooth features, or else one for each coordinate. Few coordinates have
few useful functions."""
_MAX_LEADING, _MAX_FACTORS, _SIZE_PER_FACTOR, _EXTRAS = 48, 8, 6, 4
_BYTES_PER_RECORD, _BYTES = 3100, (15e6, 45e6)
"""The traffic that a single column's sums may take, and the range of that for a whole job."""
_BYTES_PER_ROOT = 1900
"""A product's traffic over the square root of its multiplications. It is fixed here so that a
fitted regression keeps its design."""


@dataclass(frozen=True)
class Offer:
    """What Alice tells Bob about some predictors."""

    coordinates: Annotated[int, Meta(ge=0)]
    """One for each number, and for each common label of a category with few labels."""
    labels: tuple[Annotated[int, Meta(ge=1)], ...] = ()
    """For each category with many labels, how many have an indicator."""

    def __post_init__(self) -> None:
        if sum(self.labels) > MAX_LABELS:
            raise ValueError("too many labels")


@dataclass(frozen=True)
class Design:
    rows: int
    """The training records, which are the first of the shared records."""
    smooth: int
    """Alice's smooth features. The indicators of her labels follow them."""
    leading: int
    """How many of those are also multiplied by Bob's factors."""
    factors: int
    """How many features of Bob's enter such products."""
    extras: int
    """His further features, which enter by themselves only."""
    labels: tuple[int, ...] = ()

    @property
    def features(self) -> int:
        return self.smooth + sum(self.labels)

    @property
    def categories(self) -> Rows:
        """For each of Alice's features, the number of its category from 1, or 0 if it is smooth."""
        return np.repeat(np.arange(len(self.labels) + 1), [self.smooth, *self.labels])

    @property
    def tail_pairs(self) -> tuple[Rows, Rows]:
        """The pairs of her other features, but for two labels that exclude each other."""
        own = self.categories[self.leading :]
        first, second = np.triu_indices(len(own))
        kept = (own[first] != own[second]) | (own[first] == 0) | (first == second)
        return first[kept], second[kept]

    def vectors(self, outputs: int) -> int:
        """Count the distinct vectors of Bob's that weight Alice's features, for one column."""
        return _pairs(self.factors + 1) + (self.factors + 1) * self.additive(outputs)

    def additive(self, outputs: int) -> int:
        """Count Bob's extra features, his estimates and his residuals."""
        return self.extras + 2 * outputs

    def sums(self, outputs: Sequence[int]) -> list[Sums]:
        """Return the sizes of the five products of `gram.py`, for some columns."""
        lead, tail = self.leading + 1, self.features - self.leading
        factors, additive = self.factors + 1, sum(map(self.additive, outputs))
        sizes = [
            (len(outputs) * _pairs(factors), _pairs(lead)),
            (len(outputs) * factors, tail * lead),
            (factors * additive, lead),
            (len(outputs), len(self.tail_pairs[0])),
            (additive, tail),
        ]
        return [Sums(self.rows, his, hers) for his, hers in sizes]

    def shape(self, outputs: int, *, elects: bool) -> Shape:
        balanced = elects and outputs < OUTPUTS[-1]
        return Shape(self.features, outputs, self.leading, self.factors, elects, balanced)

    def within(self, outputs: Sequence[int], vectors: float) -> "Design":
        """Take away features of Bob's until the columns have at most so many vectors, or none is
        left."""
        own = self
        while sum(map(own.vectors, outputs)) > vectors and own.factors + own.extras:
            costly = 3 * own.factors > 2 * own.extras
            own = replace(own, factors=own.factors - costly, extras=own.extras - (not costly))
        return own


def groups(rules: Sequence[JointRule]) -> dict[tuple[str, ...], list[int]]:
    """Return the places of the columns that use each set of Alice's predictors."""
    found: dict[tuple[str, ...], list[int]] = {}
    for place, rule in enumerate(rules):
        found.setdefault(tuple(sorted(rule.predictors)), []).append(place)
    return found


def training_rows(shared: int, columns: int) -> int:
    return min(shared, max(FEWEST_ROWS, MOST_ROWS // max(columns, 1)))


def designed(rows: int, minimum: int, offer: Offer, outputs: Sequence[int]) -> Design:
    """Return the richest design whose sums the job can afford. `outputs` are those of all its
    columns, and the more there are, the fewer factors each gets."""
    most = min(_FEATURES_PER_COORDINATE * offer.coordinates, max_features(rows, minimum))
    affordable = np.clip(_BYTES_PER_RECORD * rows * math.sqrt(sum(outputs)), *_BYTES)
    crowding = max(sum(outputs) * min(rows / FEWEST_ROWS, 1), 1)
    for size in range(_MAX_SIZE, 0, -1):
        factors = int(min(size // _SIZE_PER_FACTOR, _MAX_FACTORS) / crowding)
        smooth = min(max(size, min(offer.coordinates, _MAX_COORDINATES)), most)
        own = Design(rows, smooth, 0, factors, max(2 * (_EXTRAS - factors), _EXTRAS))
        own = own.within(outputs, rows / RECORDS_PER_VECTOR)
        own = replace(own, leading=min(size, smooth, _MAX_LEADING) * bool(own.factors))
        roots = (math.sqrt(rows * s.bob_columns * s.alice_columns) for s in own.sums(outputs))
        if _BYTES_PER_ROOT * sum(roots) <= affordable:
            break
    return replace(own, labels=offer.labels)


def distinct_first(table: Table, shared: Rows) -> tuple[Rows, int]:
    """Move the rows that repeat an ID to the end, and count the others. Only those are trained on:
    copies of one of Alice's records would add equations about it, and no unknowns."""
    if table.ids is None or not len(shared):
        return shared, len(shared)
    ids = np.array(table.ids, object)[shared]
    repeats = np.append(False, ids[1:] == ids[:-1])  # in the common order they are adjacent
    return shared[np.argsort(repeats, kind="stable")], int(np.count_nonzero(~repeats))


def max_features(rows: int, minimum: int) -> int:
    """A record's leverage averages features / rows, which has to be well below 1 / K."""
    return rows // max(4, 3 * minimum)


def least_known(minimum: int) -> int:
    """With fewer known values among the training records, Bob's own model fills a column."""
    return max(20, 3 * minimum)


def admitted(shared: int, minimum: int, outputs: Sequence[int]) -> int:
    """Return how many of these columns, from the first on, may get Alice's help in one job."""
    rows = min(shared, FEWEST_ROWS)
    if shared < MIN_RECORDS or not max_features(rows, minimum):
        return 0
    vectors = np.cumsum([Design(rows, 0, 0, 0, 0).vectors(own) for own in outputs])
    return int(np.count_nonzero(vectors * MIN_RECORDS_PER_VECTOR <= rows))


def _pairs(count: int) -> int:
    return math.comb(count + 1, 2)
