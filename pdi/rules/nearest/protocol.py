"""The `nearest` rule, as a job uses it. Bob announces one column after another."""

from collections.abc import Sequence

import numpy as np

from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.features import Space
from pdi.models.targets import Coding, Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.rules.nearest import model as nearest
from pdi.rules.nearest import search
from pdi.rules.nearest.corrections import Corrector, Fits
from pdi.rules.nearest.entry import NearestRule
from pdi.rules.nearest.model import AliceSide, BobSide, NearestMatcher, Panel
from pdi.rules.radius import costs
from pdi.rules.radius.disclosure import unanswered_gaps
from pdi.rules.radius.vertical import neighbours, radius_join
from pdi.rules.radius.vertical.column_queries import ColumnQuery
from pdi.rules.radius.vertical.protocol import fill_step, shape_of
from pdi.tables.table import Table


class Nearest(RuleProtocol[SharedRecords]):
    def __init__(self, party: Party, shared: SharedRecords) -> None:
        super().__init__(party, shared)
        self._fits: Fits = {}

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        search.bob(self.party.searching(), targets, self.shared.rows, answers, self._fits)

    def help_search(self) -> None:
        search.alice(self.party.searching(), self.shared.table, self.shared.rows, self._fits)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        for answers.draw in range(self.party.options.draws):
            for target in targets:
                rule = plan.rule(target.column.name, target.strategy)
                assert isinstance(rule, NearestRule)
                self._fill_column(target, rule, answers)
                self.used[target.column.name] = neighbours.protocol(self.party)
        self.party.channel.send_json(None)

    def _fill_column(self, target: Target, rule: NearestRule, answers: Answers) -> None:
        party, rows, model, name = self.party, self.shared.rows, target.model, target.column.name
        assert model is not None
        side = BobSide(model, rows)
        if not _involves_alice(rule) or not side.can_learn(
            party.options.min_neighbours, len(rule.predictors)
        ):
            return
        if target.strategy is Strategy.SAMPLE:
            donors = target.column.known & np.isin(np.arange(party.agreed.bob_rows), rows)
            matcher = NearestMatcher(model.space, model.importances, donors)
            query = ColumnQuery(target, Coding(target.column, target.strategy), matcher)
            fill_step(party, name, [query], self.shared, answers)
            return
        records = np.flatnonzero(np.isin(rows, answers.pending(target)))
        if len(records) or party.options.hide_query:
            step = {"column": name, "strategy": target.strategy, "size": side.panel.outputs}
            party.channel.send_json(step)
            corrector = Corrector(side.panel, len(rows), rule.predictors, side, self._fits)
            for done, texts in corrector.fill(party, rule.corrections, records):
                answers.record(target, rows[done], texts)
                answers.save()

    def help_fill(self, plan: Plan) -> None:
        party, table, rows = self.party, self.shared.table, self.shared.rows
        while (step := party.channel.receive_json()) is not None:
            with wire.understanding("a step of the job"):
                rule = plan.rule(step["column"], Strategy(step["strategy"]))
                if not isinstance(rule, NearestRule):
                    raise TypeError
                size = wire.one_of(step["size"], nearest.OUTPUTS)
                wire.require(len(rows) >= nearest.MIN_ROWS and _involves_alice(rule))
            if rule.strategy is Strategy.SAMPLE:
                space = Space.of(table, map(table.column, rule.predictors))
                everyone = np.ones(table.rows, bool)
                matcher = NearestMatcher(space, space.weights(rule.predictors), everyone)
                radius_join.alice(party, shape_of(party, rule.strategy, 1), matcher, rows)
            else:
                panel = Panel(len(rows), size)
                side = AliceSide(table, rows, panel, rule.predictors, party.options.min_neighbours)
                corrector = Corrector(panel, len(rows), rule.predictors, side, self._fits)
                corrector.serve(party, rule.corrections)

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        for name in rule.columns:
            if held is not None and name not in held:
                raise InputError(f"the plan uses Alice's column {name!r}, which she does not offer")

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.plan is None:
            yield ALICE, "her best predictors for each of them, even if the plan drops them"
            yield (
                BOB,
                "the names of Alice's candidate predictors, and per column a score for each",
            )
            yield (
                BOB,
                "per column, the sums of products of four corrections and his residual over up "
                "to 600 records",
            )
        yield (
            ALICE,
            "the strategy for each column or gap, and the size class of its range or categories",
        )
        if agreed.options.draws and Strategy.SAMPLE in agreed.strategies:
            yield BOB, unanswered_gaps(agreed)
        if agreed.options.draws and Strategy.MEAN in agreed.strategies:
            yield (
                BOB,
                "each number's correction, before it is rounded and limited to the column's range",
            )

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        options, records, total = agreed.options, min(agreed.alice_rows, agreed.bob_rows), 0.0
        for target in targets:
            gaps = (
                padded(len(target.column.gaps)) if options.hide_query else len(target.column.gaps)
            )
            outputs = min(len(target.column.labels), 8) if target.strategy is Strategy.MODE else 1
            panel = Panel(records, outputs)
            regression = len(panel.training(4)) * 16 * nearest.BASIS * outputs * nearest.VALUE_BITS
            each = len(panel.donors) * panel.pair_bits / 5 + 3 * costs.ANSWER * outputs
            total += 2 * regression + options.draws * gaps * each
            total += (options.plan is None) * (regression + len(panel.trial) * each)
            total += options.hide_query * costs.lookup(records, 2 * len(panel.donors), 0)
        return total


def _involves_alice(rule: NearestRule) -> bool:
    return bool(rule.predictors and (rule.corrections or rule.strategy is Strategy.SAMPLE))


PROTOCOLS = {Split.VERTICAL: Nearest}
