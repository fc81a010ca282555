"""The paper's rule on a horizontal split, as a job uses it.

Bob announces each column and its number of gaps. With `--hide-query` he announces every column,
all with the same padded number. His search for radii runs on his own rows, and sends nothing.
"""

from collections.abc import Sequence

from pdi.config.choices import Protocol, Strategy
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.config.rule import Rule
from pdi.models.features import predictors
from pdi.models.targets import Target, ballot_places
from pdi.models.values import Levels
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import Facts
from pdi.rules.radius import adaptive, costs, disclosure
from pdi.rules.radius.entry import RadiusRule, radii_of
from pdi.rules.radius.horizontal import fill
from pdi.rules.radius.horizontal.extent import Extent
from pdi.rules.radius.local import RadiusProtocol
from pdi.rules.radius.matching import RadiusMatcher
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
            counts = [len(answers.pending(target)) for target in targets]
            if party.options.hide_query:
                counts = [padded(max(counts)) for _ in counts]
            for target, lanes in zip(targets, counts, strict=True):
                if lanes:
                    name, strategy = target.column.name, target.strategy
                    party.meter.switch("align")
                    party.channel.send_json({"column": name, "strategy": strategy, "gaps": lanes})
                    rule = RadiusRule(strategy, radii_of(plan.rule(name, strategy)))
                    self.used[name] = fill.bob(party, self.shared, target, rule, lanes, answers)
        party.channel.send_json(None)

    def help_fill(self, plan: Plan) -> None:
        party = self.party
        while (step := party.channel.receive_json()) is not None:
            with wire.understanding("a step of the job"):
                name, strategy = self.shared.announced(step, party.agreed)
                lanes = wire.whole(step["gaps"], 1, padded(party.agreed.bob_rows))
                if not isinstance(rule := plan.rule(name, strategy), RadiusRule):
                    raise TypeError
            party.hook.charge(lanes)
            fill.alice(party, self.shared, name, rule, lanes)

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        if held is None:
            RadiusMatcher(table, radii_of(rule))
            if target.strategy is Strategy.MODE:
                ballot_places(target.column.name, len(Levels(target.column).values))

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.draws:
            yield from disclosure.horizontal_filling(agreed)

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        counts = [len(target.column.gaps) for target in targets]
        if agreed.options.hide_query:
            counts = [padded(max(counts)) for _ in counts]
        pairs = zip(targets, counts, strict=True)
        return agreed.options.draws * sum(_expected_bytes(agreed, table, *pair) for pair in pairs)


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
        Protocol.BATCH: costs.lookup(min(extent.entries, 1 << 40), bits + 32 * sampling, gaps),
    }
    return prices.get(options.protocol, min(prices.values()))
