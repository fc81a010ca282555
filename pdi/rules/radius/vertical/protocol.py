"""The radius rule on a vertical split, as a job uses it.

Bob announces one step after another, and `radius_join.py` carries each out. A step is one column of
a searched plan or, under `--radius`, a group of columns that Alice cannot tell apart. Gaps in
records that Alice lacks are filled by Bob alone.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pdi.config.choices import Access, Protocol, Strategy
from pdi.config.plan import Plan
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.tallies import MAX_BALLOT_PLACES, Shape, count_bits_for
from pdi.models.targets import Coding, Target
from pdi.models.values import DIGITS_BY_LIMBS
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.rules.radius import adaptive, costs
from pdi.rules.radius.disclosure import unanswered_gaps
from pdi.rules.radius.entry import RadiusRule, radii_of
from pdi.rules.radius.matching import RadiusMatcher
from pdi.rules.radius.vertical import neighbours, radius_join, search
from pdi.rules.radius.vertical.column_queries import ColumnQuery
from pdi.tables.column import Value
from pdi.tables.table import Table

_SIZES = {
    Strategy.MEAN: list(DIGITS_BY_LIMBS),
    Strategy.MODE: [1 << bits for bits in range(1, MAX_BALLOT_PLACES.bit_length())],
    Strategy.SAMPLE: [1],
}
_CIRCUIT_PSI_PAIR_BYTES, _PSI_PAIR_BYTES = 190, 32
_NARROWED = 0.8
"""The share of a tally's bits that narrow fields leave to be sent."""


class VerticalRadius(RuleProtocol[SharedRecords]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        search.bob(self.party.searching(), self.shared, targets, answers)

    def help_search(self) -> None:
        search.alice(self.party.searching(), self.shared)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, table = self.party, self.shared.table
        common = None if plan.radii is None else RadiusMatcher(table, plan.radii)
        columns = [
            _query(target, common or RadiusMatcher(table, radii_of(plan.rules[target.column.name])))
            for target in targets
        ]
        for answers.draw in range(party.options.draws):
            if common:
                self._fill_exactly(columns, answers)
            else:
                for query in columns:
                    _fill_step(party, query.target.column.name, [query], self.shared, answers)
        party.channel.send_json(None)
        self.used = {target.column.name: neighbours.protocol(party) for target in targets}

    def _fill_exactly(self, columns: Sequence[ColumnQuery], answers: Answers) -> None:
        """Fill by `--radius`, where all columns have the same radii and no model stands behind."""
        groups = defaultdict(list)
        for query in columns:
            pending = answers.pending(query.target)
            unshared = np.setdiff1d(pending, self.shared.rows, assume_unique=True)
            answers.record(query.target, unshared, query.alone(unshared))
            # One lookup can fetch a record only once, so each hidden column is its own step.
            apart = query.target.column.index if self.party.options.hide_query else 0
            groups[query.target.strategy, query.coding.size, apart].append(query)
        for key in sorted(groups):
            _fill_step(self.party, None, groups[key], self.shared, answers)

    def help_fill(self, plan: Plan) -> None:
        while (step := self.party.channel.receive_json()) is not None:
            with wire.understanding("a step of the job"):
                strategy = Strategy(step["strategy"])
                rule = plan.rule(step["column"], strategy)
                size = wire.read(step["size"], int)
                wire.require(isinstance(rule, RadiusRule) and size in _SIZES[strategy])
            matcher = RadiusMatcher(self.shared.table, radii_of(rule))
            shape = _shape_of(self.party, strategy, size)
            radius_join.alice(self.party, shape, matcher, self.shared.rows)

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        if held is None:
            _query(target, RadiusMatcher(table, radii_of(rule)))
        for name in rule.columns:
            if held is not None and name not in held and not table.sheet.has(name):
                raise InputError(f"neither party's file has a column {name!r}, which has a radius")

    @classmethod
    def alone(cls, table: Table, target: Target, rule: Rule) -> Sequence[Value | None]:
        source = target.model or _query(target, RadiusMatcher(table, radii_of(rule)))
        return source.alone(target.column.gaps)

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        options = agreed.options
        if options.plan is None:
            yield ALICE, "each radius tried on her columns"
            yield (
                BOB,
                "the names of Alice's candidate predictors, and their standard deviations to "
                "two digits",
            )
            yield BOB, "for each set of radii tried, the squared error over up to 200 records"
        yield (
            ALICE,
            "the strategy for each column or gap, and the size class of its range or categories",
        )
        if options.draws:
            yield BOB, unanswered_gaps(agreed)
            if options.access is Access.PLAIN:
                yield BOB, "which records are each gap's neighbours"

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        return sum(_expected_bytes(agreed, table, target) for target in targets)


def _query(target: Target, matcher: RadiusMatcher) -> ColumnQuery:
    return ColumnQuery(target, Coding(target.column, target.strategy), matcher)


def _fill_step(
    party: Party,
    name: str | None,
    columns: Sequence[ColumnQuery],
    shared: SharedRecords,
    answers: Answers,
) -> None:
    """Announce and run one step, unless it has no gap in a shared record and need not hide that."""
    strategy, size = columns[0].target.strategy, columns[0].coding.size
    asks = any(np.isin(answers.pending(query.target), shared.rows).any() for query in columns)
    if asks or party.options.hide_query:
        party.channel.send_json({"column": name, "strategy": strategy, "size": size})
        radius_join.bob(party, _shape_of(party, strategy, size), columns, shared.rows, answers)


def _shape_of(party: Party, strategy: Strategy, size: int) -> Shape:
    return Shape(
        strategy, size, count_bits_for(party.agreed.bob_rows, party.options.min_neighbours)
    )


def _expected_bytes(agreed: Agreement, table: Table, target: Target) -> float:
    options, records = agreed.options, min(agreed.alice_rows, agreed.bob_rows)
    gaps = padded(len(target.column.gaps)) if options.hide_query else len(target.column.gaps)
    pair = _NARROWED * costs.tally_bits(target, records) / 8 + 0.3
    if options.protocol is Protocol.PAPER:
        pair = _PSI_PAIR_BYTES if options.access is Access.PLAIN else _CIRCUIT_PSI_PAIR_BYTES
    elif options.access is Access.PLAIN:
        pair = 0.5
    filling = gaps * (records * pair + costs.ANSWER)
    if options.hide_query:
        filling += costs.lookup(records, records, 0)
    outputs = min(len(target.column.labels), 8) if target.strategy is Strategy.MODE else 1
    trials = 2 * len(table.columns) * adaptive.MAX_STEPS * search.TRIAL_RECORDS
    pairs = trials * search.max_donors(records, outputs)
    searching = min(pairs * _NARROWED * search.pair_bits(outputs) / 8, search.BYTES_PER_COLUMN)
    return (options.plan is None) * searching + options.draws * filling
