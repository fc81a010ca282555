"""The `forest` rule, as a job uses it. Bob announces each column and its number of gaps."""

from collections.abc import Sequence

import numpy as np

from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.boosting import DEPTH
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.rules.forest import blend, search
from pdi.rules.forest import model as forest
from pdi.rules.forest.entry import MAX_PREDICTORS, ForestRule
from pdi.rules.forest.trees import Describer, TreeEvaluation
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.rules.radius import disclosure
from pdi.rules.radius.entry import RadiusRule
from pdi.rules.radius.horizontal import fill
from pdi.tables.table import Kind, Table


class Forest(RuleProtocol[SharedColumns]):
    def __init__(self, party: Party, shared: SharedColumns) -> None:
        super().__init__(party, shared)
        self._describer = Describer(shared)

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        search.bob(self.party.searching(), self._describer, targets, answers)

    def help_search(self) -> None:
        search.alice(self.party.searching(), self._describer)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        for answers.draw in range(self.party.options.draws):
            counts = [len(answers.pending(target)) for target in targets]
            if self.party.options.hide_query:
                counts = [padded(max(counts)) for _ in counts]
            for target, lanes in zip(targets, counts, strict=True):
                if lanes:
                    self._fill_column(plan, target, lanes, answers)
        self.party.channel.send_json(None)

    def _fill_column(self, plan: Plan, target: Target, lanes: int, answers: Answers) -> None:
        party, name, strategy = self.party, target.column.name, target.strategy
        rule = self._checked(plan.rule(name, strategy))
        party.meter.switch("align")
        if not (strategy is Strategy.SAMPLE or rule.blend or party.options.hide_query):
            return
        party.channel.send_json({"column": name, "strategy": strategy, "gaps": lanes})
        if strategy is Strategy.SAMPLE:
            self.used[name] = fill.bob(
                party, self.shared, target, self._radii(rule), lanes, answers
            )
            return
        trees = TreeEvaluation(party, self._describer, name, strategy, rule.predictors)
        if trees.reading:
            mixer = blend.Blend(target, trees.reading, trees.kind, trees.decimals)
            gaps = answers.pending(target)
            for rows, estimates in trees.estimates(gaps if rule.blend else gaps[:0], lanes):
                if len(rows):
                    answers.record(target, rows, mixer.texts(rows, estimates, rule))
                    answers.save()

    def help_fill(self, plan: Plan) -> None:
        party = self.party
        while (step := party.channel.receive_json()) is not None:
            with wire.understanding("a step of the job"):
                name, strategy = self.shared.announced(step, party.agreed)
                lanes = wire.whole(step["gaps"], 1, padded(party.agreed.bob_rows))
                rule = self._checked(plan.rule(name, strategy))
            party.hook.charge(lanes)
            if strategy is Strategy.SAMPLE:
                fill.alice(party, self.shared, name, self._radii(rule), lanes)
                continue
            trees = TreeEvaluation(party, self._describer, name, strategy, rule.predictors)
            if trees.reading:
                list(trees.estimates(np.empty(0, np.int64), lanes))

    def _checked(self, rule: Rule) -> ForestRule:
        if not isinstance(rule, ForestRule):
            raise TypeError
        for predictor, scale in rule.predictors.items():
            if self.shared.kinds[predictor] is Kind.TEXT and not isinstance(scale, str):
                raise InputError(f"the plan has a scale for {predictor!r}, which holds text")
        return rule

    def _radii(self, rule: ForestRule) -> RadiusRule:
        """Trees give no draw, so a sample takes radii from their predictors."""
        rows = self.party.agreed.alice_rows + self.party.agreed.bob_rows
        return RadiusRule(rule.strategy, forest.sampling_radii(rule.predictors, rows))

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        options = agreed.options
        column = "named column" if options.hide_query else "column to fill"
        yield ALICE, "a round centre and spread for each of Bob's numeric predictors"
        yield (
            ALICE,
            "which of her labels are among Bob's 31 commonest in each categorical predictor",
        )
        if options.plan is None:
            yield BOB, "which predictors Alice's trees find useful, in order"
            if not options.hide_query:
                yield ALICE, "per column, how many values Bob tries her trees on, up to 500"
        if not options.hide_query:
            yield ALICE, "for which columns her trees get no share, as Bob then does not ask"
        if agreed.strategies != {Strategy.SAMPLE}:
            rows = "each gap" + (
                ", and up to 500 known cells a column" if options.plan is None else ""
            )
            yield BOB, f"Alice's estimate, or her chance of each class, for {rows}"
            yield (
                BOB,
                f"for each {column}, a round centre and spread or Alice's up to 8 commonest "
                "labels, or that she has too few values",
            )
        if options.draws and Strategy.SAMPLE in agreed.strategies:
            yield from disclosure.horizontal_filling(agreed)

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        facts, total = min(len(agreed.names), MAX_PREDICTORS) * forest.FACTS, 0.0
        trial = (agreed.options.plan is None) * min(blend.TRIAL_ROWS, table.rows)
        for target in targets:
            voting = target.strategy is Strategy.MODE
            outputs = min(len(target.column.labels), 8) / 2 if voting else 1
            row = forest.TREES * (facts * DEPTH / 8 + (3 << DEPTH) * outputs)
            total += row * (len(target.column.gaps) + trial)
        return total


PROTOCOLS = {Split.HORIZONTAL: Forest}
