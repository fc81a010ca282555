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
from pdi.models.targets import MAX_BALLOT_PLACES, Coding, Target
from pdi.models.values import DIGITS_BY_LIMBS
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.handshake import Agreement
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.radius import adaptive, costs
from pdi.rules.radius.common import RadiusProtocol, own_fills, unanswered_gaps
from pdi.rules.radius.entry import RadiusRule, radii_of
from pdi.rules.radius.matching import RadiusMatcher
from pdi.rules.radius.tallies import Shape, count_bits_for
from pdi.rules.radius.vertical import neighbours, radius_join, search
from pdi.tables.table import Table

_SIZES = {
    Strategy.MEAN: list(DIGITS_BY_LIMBS),
    Strategy.MODE: [1 << bits for bits in range(1, MAX_BALLOT_PLACES.bit_length())],
    Strategy.SAMPLE: [1],
}
_CIRCUIT_PSI_PAIR_BYTES, _PSI_PAIR_BYTES = 190, 32
_NARROWED = 0.8
"""The share of a tally's bits that narrow fields leave to be sent."""


class VerticalRadius(RadiusProtocol[SharedRecords]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        search.bob(self.party.searching(), self.shared, targets, answers)

    def help_search(self) -> None:
        search.alice(self.party.searching(), self.shared)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, table, shared = self.party, self.shared.table, self.shared.rows
        named, hiding = plan.radii is None, party.options.hide_query
        groups = defaultdict(list)
        for target in targets:
            coding = Coding(target.column, target.strategy)
            # One lookup can fetch a record only once, so each hidden column is its own step.
            apart = target.column.index if named or hiding else 0
            groups[target.strategy, coding.size, apart].append((target, coding))
        for answers.draw in range(party.options.draws):
            for (strategy, size, _), asked in sorted(groups.items()):
                rule = plan.rule(name := asked[0][0].column.name, strategy)
                for target, _ in asked:
                    unshared = np.setdiff1d(answers.pending(target), shared, assume_unique=True)
                    answers.record(target, unshared, own_fills(table, target, rule, unshared))
                if hiding or any(len(answers.pending(target)) for target, _ in asked):
                    party.channel.send_json([name if named else "", strategy, size])
                    radius_join.bob(
                        party, *self._step(rule, strategy, size), shared, asked, answers
                    )
        party.channel.send_json(None)
        self.used = {target.column.name: neighbours.protocol(party) for target in targets}

    def help_fill(self, plan: Plan) -> None:
        for name, strategy, size in wire.each(
            self.party.channel,
            tuple[str, Strategy, int],
            "a step of the job",
            lambda step: (
                isinstance(plan.rule(*step[:2]), RadiusRule) and step[2] in _SIZES[step[1]]
            ),
        ):
            shape, matcher = self._step(plan.rule(name, strategy), strategy, size)
            radius_join.alice(self.party, shape, matcher, self.shared.rows)

    def _step(self, rule: Rule, strategy: Strategy, size: int) -> tuple[Shape, RadiusMatcher]:
        count_bits = count_bits_for(self.party.agreed.bob_rows, self.party.options.min_neighbours)
        return Shape(strategy, size, count_bits), RadiusMatcher(self.shared.table, radii_of(rule))

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        if held is None:
            RadiusMatcher(table, radii_of(rule))
            Coding(target.column, target.strategy)
        for name in rule.columns:
            if held is not None and name not in held and not table.sheet.has(name):
                raise InputError(f"neither party's file has a column {name!r}, which has a radius")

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
        if options.draws and not options.hide_query:
            by_column = "which shared records have a gap in each column"
            yield ALICE, "how many gaps each shared record has" if options.literal else by_column
        if options.draws:
            yield BOB, unanswered_gaps(agreed)
            if options.access is Access.PLAIN:
                yield BOB, "which records are each gap's neighbours"

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        return sum(_expected_bytes(agreed, table, target) for target in targets)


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
