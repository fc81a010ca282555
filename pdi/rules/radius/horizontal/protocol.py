"""The paper's rule on a horizontal split, as a job uses it.

Bob announces each column and its number of gaps. With `--hide-query` he announces every column,
all with the same padded number. His search for radii runs on his own rows, and sends nothing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Access, Protocol, Strategy
from pdi.config.options import Options
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.config.radii import EQUAL, Radii
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.models.targets import Target, ballot_places
from pdi.models.values import Levels
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.radius import adaptive, costs
from pdi.rules.radius.common import RadiusProtocol, unanswered_gaps
from pdi.rules.radius.entry import RadiusRule, radii_of
from pdi.rules.radius.horizontal import batch, paper
from pdi.rules.radius.horizontal.grid import Extent
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import RadiusMatcher
from pdi.tables.column import Value
from pdi.tables.table import Table

_SEARCHED_PREDICTORS = 16
"""A dry run prices a search as if it kept this many."""


class HorizontalRadius(RadiusProtocol[SharedColumns]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        self.party.meter.switch("search")
        table = self.shared.table
        held = [c.name for c in predictors(table) if c.name in self.party.agreed.held]
        for target in targets:
            model = target.model
            radii = adaptive.on_own_rows(table, model, held[:MAX_CANDIDATES]) if model else {}
            answers.found({target.column.name: RadiusRule(target.strategy, radii)}, len(targets))

    def help_search(self) -> None:
        """Bob searches alone."""

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party = self.party
        for answers.draw in range(party.options.draws):
            counts = _lanes(party.options, [len(answers.pending(target)) for target in targets])
            for target, lanes in zip(targets, counts, strict=True):
                if lanes:
                    name, strategy = target.column.name, target.strategy
                    party.meter.switch("align")
                    party.channel.send_json({"column": name, "strategy": strategy, "gaps": lanes})
                    rule, gaps = plan.rule(name, strategy), answers.pending(target)
                    for rows, values in self._column(name, rule, gaps, lanes):
                        answers.record(target, rows, values)
                        answers.save()
        party.channel.send_json(None)

    def help_fill(self, plan: Plan) -> None:
        party = self.party
        while (step := party.channel.receive_json()) is not None:
            with wire.understanding("a step of the job"):
                name, strategy = self.shared.announced(step, party.agreed)
                lanes = wire.read(step["gaps"], wire.between(1, padded(party.agreed.bob_rows)))
                wire.require(isinstance(rule := plan.rule(name, strategy), RadiusRule))
            party.hook.charge(lanes)
            list(self._column(name, rule, np.empty(0, np.int64), lanes))

    def _column(
        self, name: str, rule: Rule, gaps: Rows, lanes: int
    ) -> Iterator[tuple[Rows, Sequence[Value | None]]]:
        """Yield some of Bob's `gaps` and their values at a time. He has announced `lanes` gaps.

        A predictor that is empty at Bob matches everything, and is left out. If the column to fill
        is itself empty at Bob, he has no model for the gaps without a neighbour. A searched plan
        then tries again with no predictor, so that all of Alice's rows are neighbours.
        """
        shared, table, options = self.shared, self.shared.table, self.party.options
        pooled = PooledColumn(self.party, table.columns[name], shared.kind(name), rule.strategy)
        useful = {p: r for p, r in radii_of(rule).items() if p not in (name, *shared.empty_at_bob)}
        again = bool(useful) and name in shared.empty_at_bob and not options.literal
        for radii in [useful, {}] if again else [useful]:
            extent = self._extent(pooled, radii, gaps, lanes)
            self.used.setdefault(name, Protocol.BATCH if extent else Protocol.PAPER)
            padding = options.hide_query or radii is not useful
            for rows, values in (
                [(gaps, batch.fill(pooled, table, radii, extent, gaps, lanes))]
                if extent
                else paper.fill(pooled, table, radii, gaps, lanes, padding=padding)
            ):
                if again and radii:
                    rows = rows[[value is not None for value in values]]
                    values, gaps = [v for v in values if v is not None], np.setdiff1d(gaps, rows)
                yield rows, values

    def _extent(self, pooled: PooledColumn, radii: Radii, gaps: Rows, lanes: int) -> Extent | None:
        """Bob tells Alice the grid for `batch`, or None for `paper`."""
        party, options, widths = self.party, self.party.options, pooled.entry_widths
        sampling = pooled.shape.strategy is Strategy.SAMPLE

        def valid(told: Extent) -> bool:
            alike = [axis.reach for axis in told.axes] == [r != EQUAL for r in radii.values()]
            return (
                alike and 1 <= told.draws <= (lanes if sampling else 1) and told.fits(len(widths))
            )

        if not party.is_bob:
            return next(wire.each(party.channel, Extent, "a grid", valid), None)
        extent = None
        if options.protocol is not Protocol.PAPER:
            table, hidden = self.shared.table, options.hide_query
            grid = Extent.of(table, radii, gaps, lanes, sampling=sampling, hidden=hidden)
            if options.protocol is Protocol.BATCH and not valid(grid):
                raise InputError(
                    f"the grid for column {pooled.column.name!r} is too large for --protocol "
                    "batch; use fewer or wider radii, or --protocol paper"
                )
            by_tests = costs.tests(party.agreed, len(radii), sum(widths), lanes)
            cheaper = valid(grid) and costs.lookup(grid.entries, sum(widths), lanes) < by_tests
            extent = grid if cheaper or options.protocol is Protocol.BATCH else None
        wire.send(party.channel, extent)
        return extent

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        if held is None:
            RadiusMatcher(table, radii_of(rule))
            if target.strategy is Strategy.MODE:
                ballot_places(target.column.name, len(Levels(target.column).values))

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.draws:
            yield from _disclosed(agreed)

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        counts = _lanes(agreed.options, [len(target.column.gaps) for target in targets])
        pairs = zip(targets, counts, strict=True)
        return agreed.options.draws * sum(_expected_bytes(agreed, table, *pair) for pair in pairs)


def _lanes(options: Options, gaps: list[int]) -> list[int]:
    return [padded(max(gaps)) for _ in gaps] if options.hide_query else gaps


def _expected_bytes(agreed: Agreement, table: Table, target: Target, gaps: int) -> float:
    options, name, sampling = agreed.options, target.column.name, target.strategy is Strategy.SAMPLE
    bits = costs.tally_bits(target, agreed.alice_rows + agreed.bob_rows)
    if options.plan is None:
        return costs.tests(agreed, min(len(agreed.names), _SEARCHED_PREDICTORS), bits, gaps)
    radii = radii_of(options.plan.rule(name, target.strategy))
    useful = {p: r for p, r in radii.items() if p != name and table.columns[p].labels}
    extent = Extent.of(
        table, useful, target.column.gaps, gaps, sampling=sampling, hidden=options.hide_query
    )
    prices = {
        Protocol.PAPER: costs.tests(agreed, len(useful), bits, gaps),
        Protocol.BATCH: costs.lookup(extent.entries, bits + 32 * sampling, gaps),
    }
    return prices.get(options.protocol, min(prices.values()))


def _disclosed(agreed: Agreement) -> Facts:
    options = agreed.options
    sampling, voting = (s in agreed.strategies for s in (Strategy.SAMPLE, Strategy.MODE))
    column = "named column" if options.hide_query else "column to fill"
    sizes = "its magnitude" + ", its number of values" * (voting or sampling)
    yield from ((learner, f"size classes of each {column}: {sizes}") for learner in (ALICE, BOB))
    if voting or sampling:
        yield BOB, "the size class of Alice's longest label in a text column to fill"
    yield BOB, unanswered_gaps(agreed)
    if options.protocol is not Protocol.PAPER:
        yield (
            ALICE,
            "the grid, or that it is too costly: each predictor's range at Bob in half-cells, "
            "rounded outwards, or his number of labels and which of hers are among them",
        )
        if sampling and not options.hide_query:
            yield ALICE, "on a large grid, the most gaps in one cell, rounded up to a power of two"
        if sampling and agreed.bob_rows > batch.BAG:
            yield (
                BOB,
                "possibly that a drawn value is Alice's, if his own neighbours have over "
                f"{batch.BAG} different values",
            )
    if options.protocol is not Protocol.BATCH:
        if options.access is Access.PLAIN:
            yield ALICE, "which of her rows match each gap"
        elif sampling and paper.tries_slots(options, agreed.alice_rows):
            yield ALICE, "whether the slots failed for some gap of a batch"
            yield (
                BOB,
                "for which gaps the slots failed, as when Alice has far more or fewer "
                "neighbours than 0.5%",
            )
