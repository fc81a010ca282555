"""The `forest` rule, as a job uses it.

Bob announces the columns and their numbers of gaps. With `--hide-query` he announces every column,
all with the same padded number.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array
from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.config.rule import Rule
from pdi.crypto.lattice.products import predicted_bytes
from pdi.errors import InputError
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.rules.forest import blend, evaluation, search
from pdi.rules.forest.entry import ForestRule
from pdi.rules.forest.evaluation import Query
from pdi.rules.forest.forests import Forests, Wanted
from pdi.rules.forest.model import MAX_CLASSES
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.tables.table import Kind, Table

_CIRCUIT_BYTES = 400


class ForestProtocol(RuleProtocol[SharedColumns]):
    def __init__(self, party: Party, shared: SharedColumns) -> None:
        super().__init__(party, shared)
        self._forests = Forests(shared)

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        search.bob(self.party.searching(), self._forests, targets, answers)

    def help_search(self) -> None:
        search.alice(self.party.searching(), self._forests)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, hidden = self.party, self.party.options.hide_query
        largest = max(len(answers.pending(target)) for target in targets)
        steps, asked = [], []
        for target in targets:
            name, gaps = target.column.name, answers.pending(target)
            rule = self._checked(plan.rule(name, target.strategy))
            gaps = gaps if rule.blend else gaps[:0]  # her trees would get no share
            if count := padded(largest) if hidden else len(gaps):
                steps.append({"column": name, "strategy": target.strategy, "gaps": count})
                asked.append((target, rule, count, gaps))
        party.meter.switch("align")
        party.channel.send_json(steps)
        wanted = [Wanted(t.column.name, t.strategy, rule.predictors) for t, rule, _, _ in asked]
        queries, served = [], []
        for forest, (target, rule, count, gaps) in zip(
            self._forests.agree(party, wanted), asked, strict=True
        ):
            if forest:
                queries.append(Query(forest, count, gaps))
                mixer = blend.Blend(target, forest.scale, forest.kind, forest.decimals)
                served.append((target, rule, mixer))
        for number, rows, estimates in evaluation.estimates(party, queries):
            if len(rows):
                target, rule, mixer = served[number]
                found: Array = estimates
                if not target.model and (target.relayed or answers.relay.totals):
                    weight = max(party.agreed.alice_rows, 1)
                    found = mixer.averaged(answers.relay, rows, estimates, weight)
                elif target.relayed:
                    mixer.pass_on(answers.relay, rows, estimates, rule)
                answers.record(target, rows, mixer.fills(rows, found, rule))
                answers.save()

    def help_fill(self, plan: Plan) -> None:
        party, wanted, counts = self.party, [], []
        with wire.understanding("a step of the job"):
            steps = party.channel.receive_json()
            wire.require(len(steps) <= len(party.agreed.targets))
            for step in steps:
                name, strategy = self.shared.announced(step, party.agreed)
                counts.append(wire.whole(step["gaps"], 1, padded(party.agreed.bob_rows)))
                rule = self._checked(plan.rule(name, strategy))
                wanted.append(Wanted(name, strategy, rule.predictors))
        if counts:
            party.hook.charge(sum(counts))
        agreed = zip(self._forests.agree(party, wanted), counts, strict=True)
        queries = [
            Query(forest, count, np.empty(0, np.int64)) for forest, count in agreed if forest
        ]
        list(evaluation.estimates(party, queries))

    def _checked(self, rule: Rule) -> ForestRule:
        if not isinstance(rule, ForestRule):
            raise TypeError
        for predictor, scale in rule.predictors.items():
            if self.shared.kinds[predictor] is Kind.TEXT and not isinstance(scale, str):
                raise InputError(f"the plan has a scale for {predictor!r}, which holds text")
        return rule

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        options = agreed.options
        column = "named column" if options.hide_query else "column to fill"
        yield ALICE, "a round centre and spread of Bob's numeric predictors, without their extremes"
        yield (
            ALICE,
            "which of her labels are among Bob's 31 commonest in a predictor, unless they are rare",
        )
        if options.plan is None:
            yield BOB, "which predictors Alice's trees find useful, in order"
            if not options.hide_query:
                yield ALICE, "per column, how many values Bob tries her trees on, up to 500"
        if not options.hide_query:
            yield ALICE, "for which columns her trees get no share, as Bob then does not ask"
        rows = "each gap" + ", and up to 500 known cells a column" * (options.plan is None)
        yield BOB, f"Alice's estimate, or her chance of each class, for {rows}"
        yield (
            BOB,
            f"for each {column}, a round centre and spread or Alice's up to 8 commonest "
            "labels, or that she has too few values",
        )
        yield BOB, f"for each {column}, the questions that her trees ask, but not their leaves"

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        options, products = agreed.options, []
        largest = max(len(target.column.gaps) for target in targets)
        for target in targets:
            voting = target.strategy is Strategy.MODE
            outputs = min(len(target.column.labels) or 2, MAX_CLASSES) if voting else 1
            counts = [
                len(target.column.gaps),
                min(blend.TRIAL_ROWS, int(target.column.known.sum())),
            ]
            if options.hide_query:
                counts = [padded(largest), blend.TRIAL_ROWS]
            counts = [counts[0] * bool(options.draws), counts[1] * (options.plan is None)]
            products += [evaluation.product(outputs, count) for count in counts]
        estimates = sum(own.encrypted_columns * own.plain_columns for own in products)
        return predicted_bytes(products) + _CIRCUIT_BYTES * estimates


PROTOCOLS = {Split.HORIZONTAL: ForestProtocol}
