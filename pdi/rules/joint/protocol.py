"""The `joint` rule as a conversation between Bob and Alice.

Search   Alice names her candidate columns. For up to 16 of his columns at a time, Bob gets the sums
         of products of his residuals with a few features of each candidate, and picks predictors.
Fit      For each group of columns, Bob gets sums that show which of his features interact with
         hers or, on a small table, those of the normal model. Then he gets the sums of products of
         one regression per column, and solves it.
Fill     His coefficients are applied to her features of the records with gaps. He gets a rounded
         correction for a number, and only the winner for a category.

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
        for part, scoring in search.steps(self._distinct, len(names), outputs):
            step = helped[part]
            vectors = bob.scoring_vectors(
                step, rows[: scoring.rows], scoring.factors, self._minimum, answers.relay
            )
            (sums,) = regression.opened_sums(party, [scoring.sums], [vectors])
            chosen = search.chosen_predictors(names, scoring, vectors, sums)
            answers.found(_entries(step, chosen), len(targets))
        rest = [target for target in targets if target.column.name not in answers.plan.rules]
        answers.found(_entries(rest, [{}] * len(rest)), len(targets))

    def help_search(self) -> None:
        party, table, rows = self.party.searching(), self.shared.table, self._rows
        columns, features = predictors(table)[:MAX_CANDIDATES], None
        party.channel.send_json([column.name for column in columns])
        with wire.understanding("the columns of a search"):
            outputs = self._checked_outputs(party.channel.receive_json())
            wire.require(bool(columns) or not outputs)
        for _, scoring in search.steps(self._distinct, len(columns), outputs):
            party.hook.charge(scoring.sums.bob_columns)
            if features is None:
                features = alice.scored_features(
                    table, columns, rows[: scoring.rows], self._minimum
                )
            regression.opened_sums(party, [scoring.sums], [features])

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, rows = self.party, self._rows
        helped = self._helped([own for own in targets if _predictors(plan, own.column.name)])
        names, outputs = [own.column.name for own in helped], list(map(bob.outputs_of, helped))
        pending = [np.isin(rows, answers.pending(target)) for target in helped]
        # Finished columns are announced too, so that a resumed job has the same designs.
        relays = party.options.relays
        wanted = [bool(party.options.hide_query or relays or own.any()) for own in pending]
        party.channel.send_json({"columns": names, "outputs": outputs, "wanted": wanted})
        party.meter.switch("regression")
        fitted: list[tuple[int, Fit, Rows]] = []
        queries = []
        for group in self._groups(plan, names, outputs, wanted):
            fits = self._fits(group, [helped[at] for at in group.members], answers.relay)
            for at, (fit, sums) in zip(group.members, fits, strict=True):
                places = np.flatnonzero(pending[at][fit.asked] | relays)
                fitted.append((at, fit, places))
                queries.append(fit.queries(sums, places))
        shapes = [fit.shape for _, fit, _ in fitted]
        for stage in regression.ask(party, len(rows), shapes, queries, ROUNDING):
            for answered in stage:
                at, fit, places = fitted[answered.model]
                texts = fit.texts(places[answered.queries], answered.values, answers.relay)
                records = fit.asked[places[answered.queries]]
                gaps = pending[at][records]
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
            wire.require(all(_predictors(plan, name) for name in names))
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
        features = alice.features(shared.table, self._rows, group.predictors, sizes, self._minimum)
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
        chosen = [_predictors(plan, name) for name in names]
        columns = chosen, outputs, [plan.rules[name].strategy for name in names]
        relays = self.party.options.relays
        groups = design.grouped(self._distinct, self._minimum, *columns, relays=relays)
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
            yield BOB, "the names of Alice's candidate predictors"
            yield (
                BOB,
                f"per column to fill, sums of his residuals times {alice.SCORED_FEATURES} features "
                "of each candidate, over up to 8,192 shared records",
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
        targets = [own for own in targets if not plan or _predictors(plan, own.column.name)]
        outputs = list(map(bob.outputs_of, targets))
        outputs = outputs[: design.admitted(shared, options.min_neighbours, outputs)]
        assumed = {str(number): 1.0 for number in range(MAX_PREDICTORS)}
        chosen = [_predictors(plan, own.column.name) if plan else assumed for own in targets]
        if plan is None:
            steps = search.steps(shared, len(assumed), outputs)
            total += regression.sums_bytes([scoring.sums for _, scoring in steps])
        columns = chosen[: len(outputs)], outputs, [own.strategy for own in targets]
        groups = design.grouped(shared, options.min_neighbours, *columns, relays=options.relays)
        for group in groups if options.draws else []:
            total += regression.sums_bytes([*group.first_sums, *group.sums])
            for at in group.members:
                shape = group.design.shape(
                    outputs[at], category=targets[at].strategy is Strategy.MODE
                )
                gaps = min(len(targets[at].column.gaps) + group.design.passed_on, shared)
                total += regression.answers_bytes(shape, shared, gaps, hidden=options.hide_query)
        return total


def _predictors(plan: Plan, column: str) -> dict[str, float]:
    rule = plan.rules[column]
    return dict(rule.predictors) if isinstance(rule, JointRule) else {}


def _entries(targets: Sequence[Target], chosen: Sequence[dict[str, float]]) -> dict[str, Rule]:
    pairs = zip(targets, chosen, strict=True)
    return {target.column.name: JointRule(target.strategy, own) for target, own in pairs}


PROTOCOLS = {Split.VERTICAL: Joint}
