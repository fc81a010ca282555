"""The `joint` rule as a conversation between Bob and Alice.

Search   Alice names her candidate columns. For up to 16 of his columns at a time, Bob gets the sums
         of products of his residuals with a few features of each candidate, and picks predictors.
Fit      For each group of columns, Bob gets sums that show which of his features interact with
         hers or, on a small table, those of the normal model. Then he gets the sums of products of
         one regression per column, and solves it.
Fill     His coefficients are applied to her features of the records with gaps. He gets a rounded
         correction for a number, and only the winner for a category. On a large table he then
         makes a second pass by himself.

Bob announces just the columns and their numbers of outputs. Every other size follows from those by
`design.py`, which Alice runs herself. She charges one cell for each of his vectors, and each gap.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.config.choices import Split, Strategy
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression, wire
from pdi.protocols.answers import Answers
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.rules.joint import alice, bob, design, gram, search
from pdi.rules.joint.entry import MAX_PREDICTORS, JointRule
from pdi.rules.joint.fit import ROUNDING, Fit, GroupFit
from pdi.rules.joint.second_pass import SecondPass
from pdi.tables.table import Table


class Joint(RuleProtocol[SharedRecords]):
    def __init__(self, party: Party, shared: SharedRecords) -> None:
        super().__init__(party, shared)
        self._rows, self._distinct = design.distinct_first(shared.table, shared.rows)
        self._minimum = party.options.min_neighbours

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        party, rows = self.party.searching(), self._rows
        with wire.understanding("a list of columns"):
            names = wire.texts(party.channel.receive_json(), MAX_CANDIDATES)
        helped = self._helped(targets) if names else []
        outputs = list(map(bob.outputs_of, helped))
        party.channel.send_json(outputs)
        for part, scoring in search.steps(self._distinct, self._minimum, len(names), outputs):
            step = helped[part]
            vectors = bob.scoring_vectors(
                step, rows[: scoring.rows], scoring.factors, self._minimum, answers.relay
            )
            sums = regression.opened_sums(party, scoring.sums, scoring.bob_matrices(vectors))
            strategies = [target.strategy for target in step]
            chosen = search.chosen_rules(names, scoring, strategies, vectors, sums)
            answers.found(_entries(step, chosen), len(targets))
        rest = [target for target in targets if target.column.name not in answers.plan.rules]
        answers.found(_entries(rest, [JointRule(own.strategy, {}) for own in rest]), len(targets))

    def help_search(self) -> None:
        party, table, rows = self.party.searching(), self.shared.table, self._rows
        columns, features = predictors(table)[:MAX_CANDIDATES], None
        party.channel.send_json([column.name for column in columns])
        with wire.understanding("the columns of a search"):
            outputs = self._checked_outputs(party.channel.receive_json())
            wire.require(bool(columns) or not outputs)
        for _, scoring in search.steps(self._distinct, self._minimum, len(columns), outputs):
            party.hook.charge(scoring.vectors)
            if features is None:
                features = scoring.alice_matrices(table, columns, rows, self._minimum)
            regression.opened_sums(party, scoring.sums, features)

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, rows = self.party, self._rows
        helped = self._helped([own for own in targets if _rule(plan, own.column.name).predictors])
        names, outputs = [own.column.name for own in helped], list(map(bob.outputs_of, helped))
        pending = [np.isin(rows, answers.pending(target)) for target in helped]
        # Finished columns are announced too, so that a resumed job has the same designs.
        relays = party.options.relays
        wanted = [bool(party.options.hide_query or relays or own.any()) for own in pending]
        party.channel.send_json({"columns": names, "outputs": outputs, "wanted": wanted})
        party.meter.switch("regression")
        members, fits, places, queries = list[int](), list[Fit](), list[Rows](), []
        for group in self._groups(plan, names, outputs, wanted):
            found = self._fits(group, [helped[at] for at in group.members], answers.relay)
            for at, (fit, sums) in zip(group.members, found, strict=True):
                members.append(at)
                fits.append(fit)
                places.append(np.flatnonzero(pending[at][fit.asked] | relays))
                queries.append(fit.queries(sums, places[-1]))
        shapes = [fit.shape for fit in fits]
        second_pass = SecondPass(fits, places, len(rows), hidden=party.options.hide_query)
        for stage in regression.ask(party, len(rows), shapes, queries, ROUNDING):
            for number, records, texts in second_pass.fills(stage, answers.relay):
                gaps = pending[at := members[number]][records]
                answers.record(helped[at], rows[records[gaps]], list(compress(texts, gaps)))
            answers.save()

    def help_fill(self, plan: Plan) -> None:
        party, rows = self.party, self._rows
        with wire.understanding("the columns to fill"):
            request = party.channel.receive_json()
            names = wire.texts(request["columns"], len(plan.rules))
            outputs = self._checked_outputs(request["outputs"])
            wanted = list(map(wire.flag, request["wanted"]))
            wire.require(len(set(names)) == len(names) == len(outputs) == len(wanted))
            wire.require(all(_rule(plan, name).predictors for name in names))
            categories = [plan.rules[name].strategy is Strategy.MODE for name in names]
            wire.require(all(own or n == 1 for own, n in zip(categories, outputs, strict=True)))
        shapes, features = [], list[Array]()
        for group in self._groups(plan, names, outputs, wanted):
            own = self._help_fit(group)
            shapes += [
                group.design.shape(outputs[at], category=categories[at]) for at in group.members
            ]
            features += [own] * len(group.members)
        regression.answer(party, len(rows), shapes, features, ROUNDING)

    def _fits(
        self, group: design.Group, members: Sequence[Target], relay: Relay
    ) -> list[tuple[Fit, Floats]]:
        """Return each column's regression, with its sums of products."""
        party, first = self.party, GroupFit(members, self._rows, group.design, self._minimum, relay)
        fits = first.fits(regression.opened_sums(party, group.first_sums, first.matrices()))
        training = [fit.rows for fit in fits]
        sums = regression.opened_sums(party, group.sums, gram.bob_matrices(training))
        return list(zip(fits, gram.assembled(group.design, training, sums), strict=True))

    def _help_fit(self, group: design.Group) -> Array:
        """Return Alice's features of all shared records."""
        party, shared, sizes = self.party, self.shared, group.design
        party.hook.charge(group.vectors)
        features = alice.features(shared.table, self._rows, group.rule, sizes, self._minimum)
        regression.opened_sums(party, group.first_sums, gram.alice_first_matrices(sizes, features))
        regression.opened_sums(party, group.sums, gram.alice_matrices(sizes, features))
        return features

    def _helped(self, targets: Sequence[Target]) -> list[Target]:
        rows = self._rows[: self._distinct]
        helped, crowded_out = bob.helped(targets, rows, self._minimum)
        if crowded_out:
            self.shared.warnings.append(
                f"{len(rows):,} shared records are too few for Alice to help with more than "
                f"{len(helped)} columns, so Bob's own model fills "
                + ", ".join(repr(target.column.name) for target in crowded_out)
            )
        return helped

    def _checked_outputs(self, announced: Sequence[object]) -> list[int]:
        outputs = [wire.whole(count, 1, design.MAX_OUTPUTS) for count in announced]
        wire.require(design.admitted(self._distinct, self._minimum, outputs) == len(outputs))
        return outputs

    def _groups(
        self, plan: Plan, names: Sequence[str], outputs: Sequence[int], wanted: Sequence[bool]
    ) -> list[design.Group]:
        """Return the groups in which some column is wanted."""
        rules, relays = [_rule(plan, name) for name in names], self.party.options.relays
        groups = design.grouped(self._distinct, self._minimum, rules, outputs, relays=relays)
        return [group for group in groups if any(wanted[at] for at in group.members)]

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        for name in rule.columns:
            if held is not None and name not in held:
                raise InputError(f"the plan uses Alice's column {name!r}, which she does not offer")

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        yield (
            ALICE,
            "for each column whether Bob has enough values to learn from, its strategy, and its "
            f"number of categories up to {design.MAX_OUTPUTS + 1}",
        )
        if agreed.options.plan is None:
            yield ALICE, "from the plan's weights, roughly how useful each predictor is to Bob"
            yield (
                ALICE,
                "with 4,000 shared records or more, the plan's curves and pairs: predictors whose "
                "effect on Bob's columns is curved, and pairs of them whose product matters",
            )
            yield BOB, "the names of Alice's candidate predictors"
            yield (
                BOB,
                f"per column to fill, sums of his residuals times {alice.SCORED_FEATURES} features "
                "of each candidate, over up to 8,192 shared records; with 4,000 or more, also "
                f"times {alice.SCORED_WAVES} finer ones and the product of each pair of candidates",
            )
        if not agreed.options.draws:
            return
        yield (
            BOB,
            "per column to fill, the sums of products of his features and residuals and up to 96 "
            "features of Alice's predictors, singly and in pairs, over up to 16,384 shared records",
        )
        if agreed.options.relays:
            yield ALICE, "that Bob has a further partner"
            yield (
                BOB,
                "per column, the correction (for a category, of each chance) for every gap and "
                "for up to 16,384 shared records without one",
            )
        elif Strategy.MEAN in agreed.strategies:
            yield (
                BOB,
                "with under 4,000 shared records, per group of columns to fill, the sums of "
                "products of his columns and her predictors, and of those with each other",
            )
            yield (
                BOB,
                "each number's correction, before it is rounded and limited to the column's range",
            )

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        """Assume that every record is shared and, before a search, that Alice has 12 columns."""
        options, shared = agreed.options, min(agreed.alice_rows, agreed.bob_rows)
        plan, total = options.plan, 0.0
        targets = [own for own in targets if not plan or _rule(plan, own.column.name).predictors]
        outputs = list(map(bob.outputs_of, targets))
        outputs = outputs[: design.admitted(shared, options.min_neighbours, outputs)]
        assumed = {str(number): 1.0 for number in range(MAX_PREDICTORS)}
        rules = [
            _rule(plan, own.column.name) if plan else JointRule(own.strategy, assumed)
            for own in targets[: len(outputs)]
        ]
        if plan is None:
            steps = search.steps(shared, options.min_neighbours, len(assumed), outputs)
            total += sum(regression.sums_bytes(scoring.sums) for _, scoring in steps)
        groups = design.grouped(
            shared, options.min_neighbours, rules, outputs, relays=options.relays
        )
        for group in groups if options.draws else []:
            total += regression.sums_bytes([*group.first_sums, *group.sums])
            for at in group.members:
                shape = group.design.shape(
                    outputs[at], category=targets[at].strategy is Strategy.MODE
                )
                gaps = min(len(targets[at].column.gaps) + group.design.passed_on, shared)
                total += regression.answers_bytes(shape, shared, gaps, hidden=options.hide_query)
        return total


def _rule(plan: Plan, column: str) -> JointRule:
    """An entry of another rule counts as one without predictors."""
    rule = plan.rules[column]
    return rule if isinstance(rule, JointRule) else JointRule(rule.strategy, {})


def _entries(targets: Sequence[Target], rules: Sequence[JointRule]) -> dict[str, Rule]:
    return {target.column.name: rule for target, rule in zip(targets, rules, strict=True)}


PROTOCOLS = {Split.VERTICAL: Joint}
