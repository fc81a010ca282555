"""The sizes of a job's regressions. They follow from public numbers, so both parties derive them.

Two things limit them. One is cost. The other is what is opened: Bob gets the sums of Alice's
features weighted by each of his *vectors*, which is one linear equation per vector in as many
unknowns as there are training records. The vectors must therefore stay far fewer than the records.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Rows, chunks
from pdi.config.choices import Strategy
from pdi.protocols.regression import Shape, Sums, sums_bytes
from pdi.rules.joint.entry import JointRule
from pdi.tables.table import Table

MIN_RECORDS = 60
"""With fewer shared records, Bob's own model fills everything."""
MAX_OUTPUTS = 7
"""A number has one output, and a category one for each of its commonest classes but the last."""
MAX_GROUP = 16
"""How many columns are searched together, and how many may share Alice's features."""
RECORDS_PER_VECTOR = 8
"""A job's regressions shrink until they have so many training records for each vector."""
MIN_RECORDS_PER_VECTOR = 4
"""Columns for which even the smallest regression would leave fewer get no help from Alice."""

_MAX_PRODUCTS = 1_800_000_000
"""The multiplications under encryption that a job's regressions should stay within."""
_MAX_BYTES, _BYTES_PER_COLUMN, _MIN_BYTES = 165_000_000, 4_000_000, 125_000_000
"""The regressions' traffic budget starts at the first figure. Each column lowers it by the second,
to leave room for filling its gaps, but never below the third."""
_BYTES_PER_OUTPUT = 600
"""Roughly what a correction costs."""
LARGE_TABLE = 4000
"""From so many shared records on, a job has screening and the second pass, and its search may name
curves and pairs. With fewer it has the normal model."""
_FEATURES_PER_PREDICTOR, _FEATURES_PER_SQUARE = 16, 5
"""Few predictors have few useful functions. With more, their number grows as the square."""
_RECORDS_PER_PRODUCT = 10
_MAX_GAINS, _FURTHER_COORDINATES, _RECORDS_PER_COORDINATE = 6, 5, 16


@dataclass(frozen=True)
class Design:
    rows: int
    """The training records, which are the first of the shared records."""
    features: int
    """Alice's."""
    leading: int
    """How many of those are also multiplied by Bob's factors."""
    factors: int
    """How many features of Bob's enter such products."""
    extras: int
    """His further features, which enter by themselves only."""
    passed_on: int = 0
    """If a further partner follows, Bob also gets the corrections of so many of the first records,
    on whose residuals her regression will be trained."""
    coordinates: int = 0
    """How many features of Bob's enter the normal model of `normal.py`, if there is one."""
    linear: int = 0
    """How many of Alice's features do. They are her first, and linear in her columns."""

    @property
    def large(self) -> bool:
        return self.rows >= LARGE_TABLE

    @property
    def gains(self) -> int:
        """How many canonical correlations the normal model may use."""
        return min(self.coordinates, self.linear, _MAX_GAINS)

    @property
    def normal_sums(self) -> list[Sums]:
        """Her linear features times his coordinates and a constant, and times each other."""
        sizes = [(self.coordinates + 1, self.linear), (1, _pairs(self.linear))]
        return [Sums(self.rows, his, hers) for his, hers in sizes if self.linear]

    @property
    def screened(self) -> int:
        """How many of Bob's features are tried as factors first. On a small table the vectors that
        this takes are better spent on more factors."""
        return self.factors + self.extras if self.factors and self.large else 0

    def vectors(self, outputs: int) -> int:
        """Count the distinct vectors of Bob's that weight Alice's features, for one column."""
        with_constant = self.factors + 1
        return self.screened + _pairs(with_constant) + with_constant * self.additive(outputs)

    def additive(self, outputs: int) -> int:
        """Count Bob's extra features, his estimates and his residuals."""
        return self.extras + 2 * outputs

    def sums(self, outputs: Sequence[int]) -> list[Sums]:
        """Return the sizes of the five products of `gram.py`, for a group of columns."""
        lead, tail = self.leading + 1, self.features - self.leading
        factors, additive = self.factors + 1, sum(map(self.additive, outputs))
        sizes = [
            (len(outputs) * _pairs(factors), _pairs(lead)),
            (len(outputs) * factors, tail * lead),
            (factors * additive, lead),
            (len(outputs), _pairs(tail)),
            (additive, tail),
        ]
        return [Sums(self.rows, his, hers) for his, hers in sizes]

    def shape(self, outputs: int, *, category: bool) -> Shape:
        leading, elects = self.leading if self.factors else 0, category and not self.passed_on
        balanced = elects and outputs < MAX_OUTPUTS
        factors = self.factors
        if self.gains and not category:
            leading, factors = max(leading, self.linear), factors + self.gains
        return Shape(self.features, outputs, leading, factors, elects, balanced)

    def within(self, outputs: Sequence[int], vectors: float) -> "Design":
        """Take away features of Bob's until the columns have at most so many vectors, or none is
        left."""
        smaller = self
        for factors, extras in _BOB_SIZES:
            if sum(map(smaller.vectors, outputs)) <= vectors:
                break
            smaller = replace(
                self, factors=min(factors, self.factors), extras=min(extras, self.extras)
            )
        return smaller


_RICH = (Design(16384, 64, 40, 16, 10), Design(16384, 72, 32, 14, 12))
"""These come first, if there are enough records for each product of a feature and a factor."""
_LADDER = (
    Design(16384, 96, 24, 10, 16),
    Design(12288, 96, 20, 8, 16),
    Design(8192, 96, 20, 8, 16),
    Design(8192, 80, 20, 6, 18),
    Design(8192, 80, 16, 4, 18),
    Design(8192, 80, 16, 3, 18),
    Design(10240, 64, 14, 2, 16),
    Design(8192, 64, 14, 2, 16),
    Design(6144, 64, 14, 2, 16),
    Design(4096, 64, 14, 2, 14),
    Design(4096, 48, 12, 1, 10),
)
_SMALLEST = _LADDER[-1]
_BARE = replace(_SMALLEST, factors=0, extras=0)
FEWEST_ROWS = _SMALLEST.rows
"""Every design trains on at least so many of the shared records, if there are as many."""
_BOB_SIZES = (
    *((14, 14), (12, 12), (10, 12), (8, 12), (7, 10), (6, 8), (5, 7), (5, 5), (4, 4), (4, 2)),
    *((3, 3), (3, 1), (2, 2), (2, 0), (1, 1), (0, 3), (0, 1), (0, 0)),
)
"""The factors and extras to which Bob falls back, in this order."""


@dataclass(frozen=True)
class Group:
    """Columns of Bob's that use the same predictors of Alice's, and so the same features."""

    members: Sequence[int]
    """Positions among the job's columns."""
    outputs: Sequence[int]
    """Per member."""
    rule: JointRule
    """The first member's."""
    design: Design

    @property
    def first_sums(self) -> list[Sums]:
        """The screening, and those of the normal model."""
        design = self.design
        screening = Sums(design.rows, len(self.members) * design.screened, design.leading)
        return [screening, *design.normal_sums]

    @property
    def sums(self) -> list[Sums]:
        return self.design.sums(self.outputs)

    @property
    def vectors(self) -> int:
        normal = self.design.coordinates + 1 if self.design.linear else 0
        return normal + sum(map(self.design.vectors, self.outputs))


def grouped(
    shared: int,
    min_neighbours: int,
    rules: Sequence[JointRule],
    outputs: Sequence[int],
    *,
    relays: bool = False,
) -> list[Group]:
    """Group a job's columns, with the largest designs that its budget and its records allow."""
    passed_on, budget = 0, max(_MAX_BYTES - _BYTES_PER_COLUMN * len(outputs), _MIN_BYTES)
    if relays and outputs:
        passed_on = grouped(shared, min_neighbours, rules, outputs)[0].design.rows
        budget -= min(_BYTES_PER_OUTPUT * passed_on * sum(outputs), budget // 2)
    alike = defaultdict(list)
    for column, rule in enumerate(rules):
        alike[rule.features_key].append(column)
    memberships = [all_[part] for all_ in alike.values() for part in chunks(len(all_), MAX_GROUP)]
    normal = [
        count if not relays and any(rules[at].strategy is Strategy.MEAN for at in members) else 0
        for members, count in zip(
            memberships, _coordinates(shared, min_neighbours, memberships, outputs), strict=True
        )
    ]
    rich = [own for own in _RICH if own.leading * own.factors * _RECORDS_PER_PRODUCT <= shared]
    for step in (*rich, *_LADDER):
        rows = min(step.rows, shared)
        vectors = rows / RECORDS_PER_VECTOR - sum(count + 1 for count in normal if count)
        common = replace(step, rows=rows, passed_on=passed_on).within(outputs, vectors)
        groups = []
        for members, coordinates in zip(memberships, normal, strict=True):
            rule, design = rules[members[0]], replace(common, coordinates=coordinates)
            design = _for_alice(design, len(rule.predictors), min_neighbours)
            groups.append(Group(members, [outputs[column] for column in members], rule, design))
        sizes = [size for group in groups for size in (*group.first_sums, *group.sums)]
        products = sum(size.rows * size.bob_columns * size.alice_columns for size in sizes)
        if products <= _MAX_PRODUCTS and sums_bytes(sizes) <= budget:
            break
    return groups


def distinct_first(table: Table, shared: Rows) -> tuple[Rows, int]:
    """Move the rows that repeat an ID to the end, and count the others. Only those are trained on:
    copies of one of Alice's records would add equations about it, and no unknowns."""
    if table.ids is None:
        return shared, len(shared)
    ids = np.array(table.ids, object)[shared]
    repeats = np.append(False, ids[1:] == ids[:-1])  # in the common order they are adjacent
    return shared[np.argsort(repeats, kind="stable")], int(np.count_nonzero(~repeats))


def max_features(rows: int, min_neighbours: int) -> int:
    """A record's leverage averages features / rows, which has to be well below 1 / K."""
    return rows // max(4, 3 * min_neighbours)


def admitted(shared: int, min_neighbours: int, outputs: Sequence[int]) -> int:
    """Return how many of these columns, from the first on, may get Alice's help in one job."""
    rows = min(shared, _SMALLEST.rows)
    if shared < MIN_RECORDS or not max_features(rows, min_neighbours):
        return 0
    vectors = 0
    for count, own in enumerate(outputs):
        vectors += _BARE.vectors(own)
        if vectors * MIN_RECORDS_PER_VECTOR > rows:
            return count
    return len(outputs)


def _coordinates(
    shared: int, min_neighbours: int, memberships: Sequence[Sequence[int]], outputs: Sequence[int]
) -> list[int]:
    """Return how many coordinates each group's normal model gets: one for each member and a few
    more, as far as the vectors allow."""
    spare = shared // MIN_RECORDS_PER_VECTOR - sum(map(_BARE.vectors, outputs))
    spare = min(spare, shared // max(_RECORDS_PER_COORDINATE, 3 * min_neighbours))
    most = spare // max(len(memberships), 1) - 1
    wanted = shared < LARGE_TABLE and most > 1
    return [min(len(own) + _FURTHER_COORDINATES, most) if wanted else 0 for own in memberships]


def _for_alice(design: Design, predictors: int, min_neighbours: int) -> Design:
    features = min(
        design.features,
        max(_FEATURES_PER_PREDICTOR * predictors, _FEATURES_PER_SQUARE * predictors**2),
        max_features(design.rows, min_neighbours),
    )
    leading = min(design.leading, features) if design.factors else 0
    linear = min(predictors, features) if design.coordinates else 0
    return replace(design, features=features, leading=leading, linear=linear)


def _pairs(count: int) -> int:
    return count * (count + 1) // 2
