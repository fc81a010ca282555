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
from pdi.protocols.regression import Rounding, Shape
from pdi.rules.joint.entry import JointRule
from pdi.tables.table import Table

MIN_RECORDS = 60
"""With fewer shared records, Bob's own model fills everything."""
FEWEST_ROWS, MOST_ROWS = 5120, 16384
"""The training records of a job with many columns, and of one with a single column."""
OUTPUTS = 1, 3, 7
"""A number has one output. A category has one less than it has labels, rounded up to one of these,
and no more than the last (`labels.py`)."""
MAX_LABELS = 512
RECORDS_PER_VECTOR = 8
"""A job's regressions shrink until they have so many training records for each vector."""
MIN_RECORDS_PER_VECTOR = 4
"""Columns for which even the smallest regression would leave fewer get no help from Alice."""
_MAX_SMOOTH, _MAX_COORDINATES, _FEATURES_PER_COORDINATE = 84, 128, 16
"""Alice has up to so many smooth features, or else one for each coordinate. Few coordinates have
few useful functions."""
_SIZES, _SIZE_PER_FACTOR = ((6500, MOST_ROWS), (34, 50)), 5
"""At these numbers of training records, a single column gets so many of her features."""
_OWN_FEATURES, _MIN_EXTRAS = 14, 8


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
    screened: int = 0
    """From so many of Bob's features he makes the factors, once he has seen which interact."""
    slots: int = 0
    """For so many labels of a column with the most outputs, Bob may get sums of her features."""

    @property
    def features(self) -> int:
        return self.smooth + sum(self.labels)

    @property
    def categories(self) -> Rows:
        """For each of Alice's features, the number of its category from 1, or 0 if it is smooth."""
        return np.repeat(np.arange(len(self.labels) + 1), [self.smooth, *self.labels])

    @property
    def rounding(self) -> Rounding:
        """Bob gets 13 bits of a value. The more coefficients it sums, the finer they must be."""
        dropped = 6 + max(self.factors, 1).bit_length()
        return Rounding(dropped, bits=dropped + 13)

    def screening(self, outputs: int) -> int:
        """Count a column's vectors in the first of the two steps of a fit."""
        return self.screened + self.slots * (outputs == OUTPUTS[-1])

    def vectors(self, outputs: int) -> int:
        """Count the distinct vectors of Bob's that weight Alice's features, for one column."""
        products = math.comb(self.factors + 2, 2) + (self.factors + 1) * self.additive(outputs)
        return self.screening(outputs) + products

    def additive(self, outputs: int) -> int:
        """Count Bob's extra features, his estimates and his residuals."""
        return self.extras + 2 * outputs

    def shape(self, outputs: int, group: int = 0) -> Shape:
        return Shape(self.features, outputs, self.leading, self.factors, group)

    def within(self, outputs: Sequence[int], vectors: float) -> "Design":
        """Take away features of Bob's until the columns have at most so many vectors, or none is
        left. The screening goes first, since on a small table more features pay better."""
        own = self
        while sum(map(own.vectors, outputs)) > vectors and own.factors + own.extras:
            if own.screened:
                own = replace(own, screened=0)
            elif 3 * own.factors > 2 * own.extras:
                own = replace(own, factors=own.factors - 1)
            else:
                own = replace(own, extras=own.extras - 1)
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
    """`outputs` are those of all the job's columns. The more there are, the fewer products each can
    afford, and the more features of Alice's pay, since they all share those."""
    size = float(np.interp(rows, *_SIZES))
    crowding = max(sum(outputs) * min(rows / FEWEST_ROWS, 1), 1)
    smooth = min(round(size * sum(outputs) ** 0.4), _MAX_SMOOTH)
    smooth = max(smooth, min(offer.coordinates, _MAX_COORDINATES))
    smooth = min(smooth, _FEATURES_PER_COORDINATE * offer.coordinates, max_features(rows, minimum))
    leading = min(round(size / crowding**0.35), smooth)
    factors = max(int(size / _SIZE_PER_FACTOR / crowding ** (2 / 3)), 1)
    extras = max(_OWN_FEATURES - 2 * factors, _MIN_EXTRAS)
    own = Design(rows, smooth, leading, factors, extras, offer.labels, factors + extras)
    own = own.within(outputs, rows / RECORDS_PER_VECTOR)
    spare = rows // MIN_RECORDS_PER_VECTOR - sum(map(own.vectors, outputs))
    slots = min(spare // max(outputs.count(OUTPUTS[-1]), 1), MAX_LABELS)
    return replace(own, slots=slots)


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
