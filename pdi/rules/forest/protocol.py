"""The `forest` rule, as a job uses it.

Bob announces some columns, each with its predictors and a number of rows, and gets Alice's
estimates for them. In the search they are *trial* rows, whose value he knows, and he weighs her
estimates against his own. In filling they are the gaps. With `--hide-query` he announces every
column, all with the same number.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pdi.arrays import Floats, Rows, chunks
from pdi.config.choices import Split, Strategy
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.config.radii import EQUAL, significant
from pdi.crypto.lattice.products import predicted_bytes
from pdi.errors import InputError
from pdi.horizontal.blending import MIN_TRIAL, Blend, Weights
from pdi.models import pooling
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.rules.forest import evaluation, model
from pdi.rules.forest.entry import ForestRule, Scales
from pdi.rules.forest.evaluation import Query
from pdi.rules.forest.forests import Forests, Step
from pdi.rules.forest.model import CODE_BITS, OutputScale
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.tables.column import key
from pdi.tables.table import Kind, Table

TRIAL_ROWS = 500
COLUMNS_PER_GROUP = 8
"""In the search, a group shares its round trips, and is saved when it is finished."""
_MIN_SHARE = 0.03
_CIRCUIT_BYTES = 400
_NO_ROWS = np.empty(0, np.int64)


def trial_rows(target: Target) -> tuple[Rows, Rows]:
    """Return the trial rows, and for each a random gap's row, whose other gaps it is to have too.

    A row with one gap often has others, so complete trial rows would flatter Alice's trees.
    """
    known, gaps = np.flatnonzero(target.column.known), target.column.gaps
    count = TRIAL_ROWS if target.model and len(known) >= MIN_TRIAL else 0
    trial = np.random.default_rng(1).permutation(known)[:count]
    return trial, np.random.default_rng(2).choice(gaps, len(trial)) if len(gaps) else trial


def tried(rule: ForestRule, blend: Blend, trial: Rows, hers: Floats) -> ForestRule:
    """Return the entry with the share and the offset that a trial gives."""
    (share,), (offset,), _ = blend.chosen(trial, hers, np.array([rule.blend]))
    if share < _MIN_SHARE:
        return replace(rule, blend=0.0)
    return replace(rule, blend=round(float(share), 2), offset=significant(offset, 3))


def untried(target: Target, scales: Scales, alice_rows: int, earlier_rows: int = 0) -> ForestRule:
    """Before a trial, her share is that of her rows among Bob's and earlier partners'."""
    others = {name: scale for name, scale in scales.items() if name != target.column.name}
    known = int(target.column.known.sum())
    share = round(alice_rows / (alice_rows + earlier_rows + known), 2) if known else 1.0
    return ForestRule(target.strategy, others, share)


def blend_of(target: Target, kind: Kind, scale: OutputScale) -> Blend:
    """A number gets Bob's decimals, or more if Alice's values need them."""
    his = 0 if scale.labels else pooling.decimals(target.column, as_written=True)
    return Blend(target.column, target.model, kind, max(his, scale.decimals), scale.labels)


class ForestProtocol(RuleProtocol[SharedColumns]):
    def __init__(self, party: Party, shared: SharedColumns) -> None:
        super().__init__(party, shared)
        self._forests = Forests(shared)

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        party, usable = self.party.searching(), {*self.party.agreed.held} - self.shared.set_aside
        columns = [own for own in predictors(self.shared.table) if own.name in usable]
        least = self._forests.subjects, party.options.min_neighbours
        scales = {own.name: model.scale_of(own, *least) for own in columns[:MAX_CANDIDATES]}
        for group in chunks(len(targets), COLUMNS_PER_GROUP):
            answers.found(self._group(party, targets[group], scales, answers.relay), len(targets))
        party.channel.send_json(None)

    def _group(
        self, party: Party, targets: Sequence[Target], scales: Scales, relay: Relay
    ) -> dict[str, ForestRule]:
        rules, queries = {}, []
        for target in targets:
            name, (trial, like) = target.column.name, trial_rows(target)
            rule = rules[name] = untried(target, scales, party.agreed.alice_rows, relay.rows)
            # How many values Bob has would tell how many he lacks.
            if count := TRIAL_ROWS if party.options.hide_query else len(trial):
                queries.append(
                    Query(Step(name, rule.strategy, rule.predictors, count), trial, like)
                )
        wire.send(party.channel, [query.step for query in queries])
        found = list(evaluation.estimates(party, self._forests, queries))
        for target in targets:
            if parts := [own for own in found if own[0] == target.column.name]:
                (name, *_), (scale, *_), rows, estimates = zip(*parts, strict=True)
                trial, hers = np.concatenate(rows), np.concatenate(estimates, axis=1)
                blend = blend_of(target, self.shared.kind(name), scale)
                rule = rules[name] = tried(rules[name], blend, trial, hers)
                if target.relayed and target.model:
                    relay.improve(
                        target.model,
                        trial,
                        blend.blended(
                            target.model, trial, hers, Weights.of(rule.blend, rule.offset)
                        ),
                    )
        return rules

    def help_search(self) -> None:
        party, valid = self.party.searching(), partial(self._valid, COLUMNS_PER_GROUP, TRIAL_ROWS)
        for steps in wire.each(party.channel, list[Step], "a step of the search", valid):
            party.hook.charge(sum(step.count + 1 for step in steps))  # the questions count as one
            self._answer(party, steps)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, relay, queries = self.party, answers.relay, []
        named = {target.column.name: target for target in targets}
        largest = max(len(answers.pending(target)) for target in targets)
        for name, target in named.items():
            rule = self._rule(plan, name, target.strategy)
            gaps = answers.pending(target) if rule.blend else _NO_ROWS
            if count := padded(largest) if party.options.hide_query else len(gaps):
                queries.append(Query(Step(name, rule.strategy, rule.predictors, count), gaps, gaps))
        party.meter.switch("align")
        wire.send(party.channel, [query.step for query in queries])
        for name, scale, rows, hers in evaluation.estimates(party, self._forests, queries):
            target, blend = named[name], blend_of(named[name], self.shared.kind(name), scale)
            rule = self._rule(plan, name, target.strategy)
            weights = Weights.of(rule.blend, rule.offset)
            if not target.model:
                hers, weights = self._averaged(relay, target, scale, rows, hers), Weights.of(1)
            elif target.relayed:
                relay.improve(target.model, rows, blend.blended(target.model, rows, hers, weights))
            answers.record(target, rows, blend.fills(rows, hers, weights))
            answers.save()

    def help_fill(self, plan: Plan) -> None:
        party, agreed = self.party, self.party.agreed
        valid = partial(self._valid, len(agreed.targets), padded(agreed.bob_rows))
        if steps := wire.receive(party.channel, list[Step], "a step of the job", valid):
            party.hook.charge(sum(step.count for step in steps))
        with wire.understanding("a step of the job"):
            for step in steps:
                wire.require(
                    step.predictors == self._rule(plan, step.column, step.strategy).predictors
                )
        self._answer(party, steps)

    def _answer(self, party: Party, steps: Sequence[Step]) -> None:
        queries = [Query(step, _NO_ROWS, _NO_ROWS) for step in steps]
        list(evaluation.estimates(party, self._forests, queries))

    def _averaged(
        self, relay: Relay, target: Target, scale: OutputScale, rows: Rows, hers: Floats
    ) -> Floats:
        """Bob cannot try the partners on a column in which he has no value. So he takes the mean
        of their estimates, weighted by their rows. A label that one did not name gets zero."""
        if not (target.relayed or relay.totals):
            return hers
        totals, weight = (
            relay.totals.setdefault(target.column.name, {}),
            max(self.party.agreed.alice_rows, 1),
        )
        names = [f"class {key(label)}" for label in scale.labels] or ["value"]
        for name, own in zip(["weight", *names], [1, *hers[0].T], strict=True):
            totals.setdefault(name, np.zeros(len(target.column.codes)))[rows] += weight * own
        return np.column_stack([totals[name][rows] / totals["weight"][rows] for name in names])[
            None
        ]

    def _valid(self, most_steps: int, most_rows: int, steps: list[Step]) -> bool:
        return len(steps) <= most_steps and all(
            step.column in self.party.agreed.targets
            and 0 < step.count <= most_rows
            and (step.strategy, self.shared.kinds[step.column]) != (Strategy.MEAN, Kind.TEXT)
            and not self._scaled_texts(step.predictors)
            for step in steps
        )

    def _rule(self, plan: Plan, name: str, strategy: Strategy) -> ForestRule:
        if not isinstance(rule := plan.rule(name, strategy), ForestRule):
            raise TypeError
        if texts := self._scaled_texts(rule.predictors):
            raise InputError(f"the plan has a scale for {texts[0]!r}, which holds text")
        return rule

    def _scaled_texts(self, scales: Scales) -> list[str]:
        kinds = self.shared.kinds
        return [name for name, own in scales.items() if kinds[name] is Kind.TEXT and own != EQUAL]

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        options = agreed.options
        column = "named column" if options.hide_query else "column to fill"
        yield ALICE, "a round centre and spread of Bob's numeric predictors, without their extremes"
        yield ALICE, "how many labels each categorical predictor has at Bob, rounded up"
        yield BOB, "which of his labels in a predictor are common at Alice"
        if options.plan is None and not options.hide_query:
            yield ALICE, "per column, how many values Bob tries her trees on, up to 500"
        if not options.hide_query:
            yield ALICE, "for which columns her trees get no share, as Bob then does not ask"
        rows = "each gap" + ", and up to 500 known cells a column" * (options.plan is None)
        yield BOB, f"Alice's estimate, or her chance of each class, for {rows}"
        yield BOB, f"for each {column}, her round centre, spread and decimals, or her common labels"
        yield BOB, f"for each {column}, whether she has too few values"
        yield BOB, f"for each {column}, the questions that her trees ask, but not their leaves"

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        options, products = agreed.options, []
        largest = max(len(target.column.gaps) for target in targets)
        for target in targets:
            voting = target.strategy is Strategy.MODE
            outputs = min(len(target.column.labels) or 2, CODE_BITS) if voting else 1
            counts = [len(target.column.gaps), min(TRIAL_ROWS, int(target.column.known.sum()))]
            if options.hide_query:
                counts = [padded(largest), TRIAL_ROWS]
            counts = [counts[0] * bool(options.draws), counts[1] * (options.plan is None)]
            products += [evaluation.product(outputs, count) for count in counts]
        estimates = sum(own.encrypted_columns * own.plain_columns for own in products)
        return predicted_bytes(products) + _CIRCUIT_BYTES * estimates


PROTOCOLS = {Split.HORIZONTAL: ForestProtocol}
