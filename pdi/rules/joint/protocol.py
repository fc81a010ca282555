"""The `joint` rule as a conversation between Bob and Alice.

Search   Alice names her candidate columns. The plan uses them all, so it says nothing about Bob's.
Fit      Bob gets the sums of products of one regression per column, and solves it.
Apply    His coefficients are applied to her features of the records with gaps, which she cannot
         tell from the others. He gets a rounded correction of each output. With what he kept of an
         earlier fit (`fitted.py`), a job is this step alone.

Bob announces the columns, their numbers of outputs and their padded numbers of gaps. Every other
size follows by `design.py`, which Alice runs herself. She charges one cell for each of his vectors,
and for each padded gap.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from pdi.arrays import Array, Rows, Words
from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.models.threads import on_all_cores
from pdi.protocols import regression, wire
from pdi.protocols.answers import Answers
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.rules.interface import ALICE, BOB, Facts, OnCandidates
from pdi.rules.joint import alice, design, fitted, gram
from pdi.rules.joint.entry import JointRule
from pdi.rules.joint.fit import STEPS, Fit, outputs_of, solve
from pdi.rules.joint.fitted import Fitted, Summed
from pdi.tables import ids
from pdi.tables.table import Table

ABOUT_NEW_ROWS = "that each of these rows has a gap, and which records trained the model"
_TYPICAL_COORDINATES = 12
"""A dry run does not learn how many Alice has."""


@dataclass(frozen=True)
class _Request:
    outputs: dict[str, Literal[1, 3, 7]]
    """By column."""
    trained: Annotated[int, Meta(ge=0, le=design.MOST_ROWS)]
    """If the regressions are fitted already, on how many records. Their tags follow."""
    permit: str
    """What Alice gave Bob then, to show that it was on these records."""


@dataclass(frozen=True)
class _Features:
    offer: design.Offer
    token: str
    """It stands for her features of the training records."""
    permit: str


class Joint(OnCandidates):
    ENTRY = JointRule

    def __init__(self, party: Party, shared: SharedRecords) -> None:
        super().__init__(party, shared)
        self._rows, self._distinct = design.distinct_first(shared.table, shared.rows)
        self._minimum, self._relays = party.options.min_neighbours, party.options.relays

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        relay, by_name = answers.relay, {own.column.name: own for own in targets}
        if relay.asked is None:
            self._apply(self._fitted(plan, self._helped(plan, targets), relay), by_name, answers)
        elif len(self._rows):
            for kept in fitted.read(relay.fitted):
                self._apply(self._kept(plan, kept, relay), by_name, answers)
        wire.send(self.party.channel, None)

    def help_fill(self, plan: Plan) -> None:
        party, table, minimum = self.party, self.shared.table, self._minimum

        def is_valid(request: _Request) -> bool:
            counts, records = list[int](request.outputs.values()), request.trained or self._distinct
            rules = [(_rule(plan, name), count) for name, count in request.outputs.items()]
            fit = all(r.predictors and (r.strategy is Strategy.MODE or n == 1) for r, n in rules)
            return fit and design.admitted(records, minimum, counts) == len(counts) > 0

        for request in wire.each(party.channel, _Request, "the columns to fill", is_valid):
            party.meter.switch("regression")
            (training, permit), outputs = self._training(request), [*request.outputs.values()]
            groups = design.groups([_rule(plan, name) for name in request.outputs])
            shapes, features = [], []
            for number, (names, members) in enumerate(groups.items()):
                offered = alice.Predictors(table, names, training, minimum)
                sizes = design.designed(len(training), minimum, offered.offer, outputs)
                seen, own = offered.fitted(sizes), [outputs[at] for at in members]
                if not request.trained:
                    party.hook.charge(sum(map(sizes.vectors, own)))
                token = party.hook.token(fitted.digest_of(permit, names, seen.tobytes()))
                wire.send(party.channel, _Features(offered.offer, token, permit))
                features += [offered.at(self._rows)] * len(own)  # while Bob makes his
                sums, matrices = gram.sizes(sizes, own), gram.alice_matrices(sizes, seen)
                for step in () if request.trained else STEPS:
                    regression.opened_sums(party, sums[step], matrices[step])
                shapes += [sizes.shape(count, number) for count in own]
            regression.answer(party, len(self._rows), shapes, features, sizes.rounding)

    def _fitted(self, plan: Plan, helped: Sequence[Target], relay: Relay) -> list[list[Fit]]:
        """Be Bob, and fit the regressions. Leave in `relay` what a later job would need."""
        models = [own.model for own in helped if own.model]
        training = self._rows[: design.training_rows(self._distinct, len(models))]
        names, tags = [model.column.name for model in models], b""
        if reusable := self.party.agreed.by_id and not (self._relays or relay.estimates):
            tags = self._tags()[training].tobytes()
        kept = Fitted(names, training.tolist(), tags, [], self.warnings)
        groups = self._solved(plan, models, kept, relay)
        if reusable:
            relay.fitted = [msgspec.to_builtins(kept)]
        return groups

    def _kept(self, plan: Plan, kept: Fitted, relay: Relay) -> list[list[Fit]]:
        """Be Bob, and solve again the regressions whose sums he has kept."""
        models = [relay.models[name].fitted for name in kept.columns]
        self.warnings += kept.warnings
        if any(max(kept.rows, default=0) >= len(model.estimates) for model in models):
            raise fitted.changed("Bob's training rows")
        return self._solved(plan, models, kept, Relay())

    def _solved(
        self, plan: Plan, models: Sequence[LocalModel], kept: Fitted, relay: Relay
    ) -> list[list[Fit]]:
        """Be Bob, and return the regressions of each group. Their sums are taken from `kept` or, if
        it has none, computed with Alice and added to it."""
        party, training, known = self.party, np.array(kept.rows), bool(kept.groups)
        outputs = {own.column.name: outputs_of(own.column, own.strategy) for own in models}
        if not outputs:
            return []
        party.meter.switch("regression")
        trained = {"trained": len(training) * known, "permit": kept.permit}
        wire.send(party.channel, {"outputs": outputs} | trained)
        if known:
            party.channel.send(np.frombuffer(kept.tags, np.uint64))
            if not wire.receive(party.channel, bool, "whether she has the training records"):
                raise fitted.changed("Alice's records")

        def summed(step: slice, matrices: list[Array]) -> list[Rows]:
            wanted = gram.sizes(sizes, [fit.outputs for fit in groups[-1]])[step]
            if known:
                return list(map(Summed.checked, records[step], wanted, matrices))
            sums = regression.opened_sums(party, wanted, matrices)
            records.extend(map(Summed.of, sums, matrices))
            return sums

        groups = list[list[Fit]]()
        for members in design.groups([_rule(plan, name) for name in outputs]).values():
            told = wire.receive(party.channel, _Features, "a description of her features")
            if not known:
                kept.groups.append((told.token, []))
                kept.permit = told.permit
            token, records = kept.groups[len(groups)]
            if token != told.token:
                raise fitted.changed("pdi's models, or Alice's records")
            sizes = design.designed(len(training), self._minimum, told.offer, [*outputs.values()])
            fit = partial(Fit, training=training, design=sizes, minimum=self._minimum, relay=relay)
            groups.append(list(on_all_cores(fit, [models[at] for at in members])))
            solve(groups[-1], summed)
        return groups

    def _apply(self, groups: list[list[Fit]], targets: dict[str, Target], answers: Answers) -> None:
        """Be Bob, and fill the gaps of these regressions' columns."""
        rows, fits, queries = self._rows, [fit for own in groups for fit in own], []
        if not fits:
            return
        shapes = [fit.design.shape(fit.outputs, at) for at, own in enumerate(groups) for fit in own]
        models = [held for fit in fits if (held := targets[fit.name].model)]
        for fit, model in zip(fits, models, strict=True):
            # A further partner's regression needs the corrections of the training records.
            gaps, passed_on = answers.pending(targets[fit.name]), len(fit.training) * self._relays
            records = np.flatnonzero(np.isin(rows, gaps) | (np.arange(len(rows)) < passed_on))
            queries.append(fit.queries(model, rows[records], records, len(gaps) + passed_on))
        relay = answers.relay if self._relays else None
        for stage in regression.ask(
            self.party, len(rows), shapes, queries, fits[0].design.rounding
        ):
            for at, values in stage.items():
                fit, model, own = fits[at], models[at], rows[queries[at].records]
                fills = fit.fills(model, own, values, relay)
                is_gap = np.isin(own, model.column.gaps)
                answers.record(targets[fit.name], own[is_gap], [*itertools.compress(fills, is_gap)])
            answers.save()

    def _training(self, request: _Request) -> tuple[Rows, str]:
        """Be Alice, and return her rows of the training records, with a permit for them. Without
        that, Bob could name any records, and learn whether she has them."""
        party, own = self.party, self._tags()
        if not request.trained:
            rows = self._rows[: design.training_rows(self._distinct, len(request.outputs))]
            named = own[rows] if party.agreed.by_id else rows
            return rows, party.hook.token(fitted.digest_of(named.tobytes()))
        party.hook.note(ALICE, ABOUT_NEW_ROWS)
        named = party.channel.receive((request.trained,))
        permit = party.hook.token(fitted.digest_of(named.tobytes()))
        _, places, rows = np.intersect1d(named, own, return_indices=True)
        wire.send(party.channel, known := permit == request.permit and len(rows) == len(named))
        if not known:
            raise fitted.changed("Alice's records")
        return rows[np.argsort(places)], permit

    def _tags(self) -> Words:
        """Return a hash of each of this party's IDs, in the spelling that was matched."""
        own = self.shared.table.ids or []
        return fitted.tags_of(ids.loosened(own) if self.party.options.loose_ids else own)

    def _helped(self, plan: Plan, targets: Sequence[Target]) -> list[Target]:
        """Return the targets that there is room for. Warn of those that Alice cannot help."""
        able = [own for own in targets if own.model and _rule(plan, own.column.name).predictors]
        outputs = [outputs_of(own.column, own.strategy) for own in able]
        count = design.admitted(self._distinct, self._minimum, outputs)
        shared = f"{self._distinct:,} shared record{'s' * (self._distinct > 1)}"
        if able and not count:
            self.warnings.append(
                f"Alice was not used: {shared} cannot train a model, so Bob's own fills every gap"
            )
        elif count < len(able):
            self.warnings.append(
                f"{shared} are too few for Alice to help with more than {count} columns, so Bob's "
                f"own model fills {', '.join(repr(own.column.name) for own in able[count:])}"
            )
        training = self._rows[: design.training_rows(self._distinct, count)]
        for column in (own.column for own in able[:count]):
            if (known := int(column.known[training].sum())) < design.least_known(self._minimum):
                self.warnings.append(
                    f"Alice was not used for {column.name!r}: it has a value in only {known} of "
                    f"the {len(training):,} shared records that train the model"
                )
        return able[:count]

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if agreed.options.plan is None:
            yield BOB, "the names of Alice's columns that can serve as predictors"
        if not agreed.options.draws:
            return
        yield ALICE, "whether each category to fill has up to 2 labels, up to 4, or more"
        yield BOB, "how many labels Alice's categories have, and whether her records have changed"
        yield (
            BOB,
            "per column to fill, weighted sums of features of Alice's columns over up to "
            f"{design.MOST_ROWS:,} shared records, from which he fits a regression; for a "
            "category of over 8 labels, also within each label",
        )
        if agreed.options.relays:
            yield ALICE, "that Bob has a further partner"
            yield BOB, "what Alice's columns add to his estimate, for each gap and each such record"
        else:
            yield BOB, "what Alice's columns add to his estimate of each gap, in up to 7 numbers"

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        """Assume that every record is shared, and that Alice has no category with many labels."""
        options, shared = agreed.options, min(agreed.alice_rows, agreed.bob_rows)
        plan, minimum = options.plan, options.min_neighbours
        targets = [own for own in targets if not plan or _rule(plan, own.column.name).predictors]
        outputs = [outputs_of(own.column, own.strategy) for own in targets]
        outputs = outputs[: design.admitted(shared, minimum, outputs)]
        if not (outputs and options.draws):
            return 0
        rows = design.training_rows(shared, len(outputs))
        offer = design.Offer(max(len(agreed.names), _TYPICAL_COORDINATES))
        sizes = design.designed(rows, minimum, offer, outputs)
        gaps = [min(len(own.column.gaps) + rows * options.relays, shared) for own in targets]
        shapes = [sizes.shape(count) for count in outputs]
        answers = regression.answers_bytes(shapes, shared, gaps[: len(shapes)], sizes.rounding)
        return regression.sums_bytes(gram.sizes(sizes, outputs)) + answers


def _rule(plan: Plan, column: str) -> JointRule:
    """An entry of another rule counts as one without predictors."""
    rule = plan.rules[column]
    return rule if isinstance(rule, JointRule) else JointRule(rule.strategy, ())


PROTOCOLS = {Split.VERTICAL: Joint}
