"""The `joint` rule as a conversation between Bob and Alice.

Search   Alice names her candidate columns. The plan uses them all, so it says nothing about Bob's.
Fit      Bob gets the sums of products of one regression per column, and solves it.
Apply    His coefficients are applied to her features of the records with gaps, which she cannot
         tell from the others. He gets a rounded correction for a number, and only the winner for a
         category. With what he kept of an earlier fit (`fitted.py`), a job is this step alone.

Bob announces the columns, their numbers of outputs and their padded numbers of gaps. Every other
size follows by `design.py`, which Alice runs herself. She charges one cell for each of his vectors,
and for each padded gap.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from pdi.arrays import Array, Rows, Words
from pdi.config.choices import Split, Strategy
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression, wire
from pdi.protocols.answers import Answers
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.protocols.regression import Shape
from pdi.rules.interface import ALICE, BOB, Facts, RuleProtocol
from pdi.rules.joint import alice, design, fitted, gram
from pdi.rules.joint.entry import JointRule
from pdi.rules.joint.fit import ROUNDING, Fit, outputs_of
from pdi.rules.joint.fitted import Fitted, FittedGroup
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


@dataclass(frozen=True)
class _Features:
    offer: design.Offer
    digest: str


class Joint(RuleProtocol[SharedRecords]):
    def __init__(self, party: Party, shared: SharedRecords) -> None:
        super().__init__(party, shared)
        self._rows, self._distinct = design.distinct_first(shared.table, shared.rows)
        self._minimum, self._relays = party.options.min_neighbours, party.options.relays
        self._numbers = itertools.count()
        """Of the groups of columns that share Alice's features."""

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        self.party.meter.switch("search")
        told = wire.receive(self.party.channel, list[str], "a list of columns")
        names = tuple(dict.fromkeys(told[:MAX_CANDIDATES]))
        if not names:
            self.warnings.append("Alice was not used: she offers no column that could predict")
        answers.found({t.column.name: JointRule(t.strategy, names) for t in targets}, len(targets))

    def help_search(self) -> None:
        columns = predictors(self.shared.table)[:MAX_CANDIDATES]
        wire.send(self.party.channel, [column.name for column in columns])

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        party, rows, relay = self.party, self._rows, answers.relay
        party.meter.switch("regression")
        by_name = {own.column.name: own for own in targets}
        models = {name: own.model for name, own in by_name.items() if own.model}
        if relay.asked is None:
            fits = self._fitted(plan, self._helped(plan, targets), relay)
        else:
            parts = fitted.read(relay.fitted if len(rows) else [])
            fits = [fit for part in parts for fit in self._kept(plan, part, relay)]
        wire.send(party.channel, None)
        queries = []
        for fit in fits:
            gaps, model = answers.pending(by_name[fit.name]), models[fit.name]
            # A further partner's regression needs the corrections of the training records.
            passed_on = len(fit.training) * self._relays
            records = np.flatnonzero(np.isin(rows, gaps) | (np.arange(len(rows)) < passed_on))
            queries.append(fit.queries(model, rows[records], records, len(gaps) + passed_on))
        shapes = [fit.shape for fit in fits]
        for stage in regression.ask(party, len(rows), shapes, queries, ROUNDING):
            for found in (own for own in stage if len(own.queries)):
                model = models[(fit := fits[found.model]).name]
                own = rows[queries[found.model].records[found.queries]]
                fills = fit.fills(model, own, found.values, relay if self._relays else None)
                is_gap = np.isin(own, model.column.gaps)
                answers.record(by_name[fit.name], own[is_gap], [*itertools.compress(fills, is_gap)])
            answers.save()

    def help_fill(self, plan: Plan) -> None:
        shapes, features = list[Shape](), list[Array]()
        while (told := self.party.channel.receive_json()) is not None:
            with wire.understanding("the columns to fill"):
                request = wire.read(told, _Request)
            for shape, own in self._help_fit(plan, request):
                shapes.append(shape)
                features.append(own)
        regression.answer(self.party, len(self._rows), shapes, features, ROUNDING)

    def _help_fit(self, plan: Plan, request: _Request) -> Iterator[tuple[Shape, Array]]:
        """Be Alice, and yield each regression's shape with her features of the shared records."""
        party, table = self.party, self.shared.table
        names, outputs = list(request.outputs), list[int](request.outputs.values())
        with wire.understanding("the columns to fill"):
            rules = [_rule(plan, name) for name in names]
            records = request.trained or self._distinct
            wire.require(design.admitted(records, self._minimum, outputs) == len(outputs))
            wire.require(all(rule.predictors for rule in rules))
            votes = [rule.strategy is Strategy.MODE for rule in rules]
            wire.require(all(own or count == 1 for own, count in zip(votes, outputs, strict=True)))
        training = self._training(request)
        for own, members in design.groups(rules).items():
            number = next(self._numbers)
            offered = alice.Predictors(table, own, training, self._minimum)
            sizes = design.designed(len(training), self._minimum, offered.offer, outputs)
            seen, every = np.split(offered.features(self._rows, sizes), [len(training)])
            if not request.trained:
                party.hook.charge(sum(sizes.vectors(outputs[at]) for at in members))
            wire.send(party.channel, _Features(offered.offer, fitted.digest_of(seen)))
            if not request.trained:
                sums = sizes.sums([outputs[at] for at in members])
                regression.opened_sums(party, sums, gram.alice_matrices(sizes, seen))
            for at in members:
                yield self._shape(sizes, outputs[at], votes[at], number), every

    def _fitted(self, plan: Plan, helped: Sequence[Target], relay: Relay) -> list[Fit]:
        """Be Bob, and fit the regressions. Leave in `relay` what a later job would need."""
        models = [own.model for own in helped if own.model]
        training = self._rows[: design.training_rows(self._distinct, len(models))]
        self._request(models, 0)
        solved, kept = list[Fit](), []
        for digest, sizes, fits in self._groups(plan, models, training, relay):
            rows = [fit.rows for fit in fits]
            shapes = sizes.sums([fit.shape.outputs for fit in fits])
            sums = regression.opened_sums(self.party, shapes, gram.bob_matrices(rows))
            solved += _solved(sizes, fits, sums)
            kept.append(FittedGroup.of(digest, fits, sums))
        if self.party.agreed.by_id and not (self._relays or relay.estimates):
            names = [model.column.name for model in models]
            own = Fitted(
                names, training.tolist(), self._tags()[training].tobytes(), kept, self.warnings
            )
            relay.fitted = [msgspec.to_builtins(own)]
        return solved

    def _kept(self, plan: Plan, kept: Fitted, relay: Relay) -> list[Fit]:
        """Be Bob, and solve again the regressions whose sums he has kept."""
        channel, models = self.party.channel, [relay.models[name].fitted for name in kept.columns]
        self.warnings += kept.warnings
        if not models:
            return []
        if max(kept.rows, default=0) >= len(models[0].estimates):
            raise fitted.changed("Bob's training rows")
        self._request(models, len(kept.rows))
        channel.send(np.frombuffer(kept.tags, np.uint64))
        if not wire.receive(channel, bool, "whether she has the training records"):
            raise fitted.changed("Alice's records")
        groups, solved = self._groups(plan, models, np.array(kept.rows), Relay()), list[Fit]()
        for (digest, sizes, fits), own in zip(groups, kept.groups, strict=True):
            shapes = sizes.sums([fit.shape.outputs for fit in fits])
            solved += _solved(sizes, fits, own.checked_sums(digest, fits, shapes))
        return solved

    def _request(self, models: Sequence[LocalModel], trained: int) -> None:
        outputs = {own.column.name: outputs_of(own.column, own.strategy) for own in models}
        wire.send(self.party.channel, {"outputs": outputs, "trained": trained})

    def _groups(
        self, plan: Plan, models: Sequence[LocalModel], training: Rows, relay: Relay
    ) -> Iterator[tuple[str, design.Design, list[Fit]]]:
        """Be Bob, and yield the digest, the design and the unsolved regressions of each group."""
        outputs = [outputs_of(own.column, own.strategy) for own in models]
        groups = design.groups([_rule(plan, model.column.name) for model in models])
        for members in groups.values():
            number = next(self._numbers)
            told = wire.receive(self.party.channel, _Features, "a description of her features")
            sizes = design.designed(len(training), self._minimum, told.offer, outputs)
            fits = []
            for model, count in ((models[at], outputs[at]) for at in members):
                shape = self._shape(sizes, count, not model.numeric, number)
                fits.append(Fit(model, training, sizes, shape, self._minimum, relay))
            yield told.digest, sizes, fits

    def _training(self, request: _Request) -> Rows:
        """Be Alice, and return her rows of the training records."""
        channel = self.party.channel
        if not request.trained:
            return self._rows[: design.training_rows(self._distinct, len(request.outputs))]
        self.party.hook.note(ALICE, ABOUT_NEW_ROWS)
        named, own = channel.receive((request.trained,)), self._tags()
        _, places, rows = np.intersect1d(named, own, return_indices=True)
        wire.send(channel, len(rows) == len(named))
        if len(rows) < len(named):
            raise fitted.changed("Alice's records")
        return np.asarray(rows[np.argsort(places)])

    def _tags(self) -> Words:
        """Return a hash of each of this party's IDs, in the spelling that was matched."""
        own = self.shared.table.ids or []
        return fitted.tags_of(ids.loosened(own) if self.party.options.loose_ids else own)

    def _shape(self, sizes: design.Design, outputs: int, votes: bool, group: int) -> Shape:
        return replace(sizes.shape(outputs, elects=votes and not self._relays), group=group)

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
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        for name in rule.columns:
            if held is not None and name not in held:
                raise InputError(f"the plan uses Alice's column {name!r}, which she does not offer")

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
            f"{design.MOST_ROWS:,} shared records, from which he fits a regression",
        )
        if agreed.options.relays:
            yield ALICE, "that Bob has a further partner"
            yield BOB, "what Alice's columns add to his estimate, for each gap and each such record"
        elif Strategy.MEAN in agreed.strategies:
            yield BOB, "what Alice's columns add to his estimate of each number, before rounding"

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
        offer = design.Offer(len(agreed.names) or _TYPICAL_COORDINATES)
        sizes, shapes, gaps = design.designed(rows, minimum, offer, outputs), [], []
        for target, count in zip(targets, outputs, strict=False):
            elects = target.strategy is Strategy.MODE and not options.relays
            shapes.append(replace(sizes.shape(count, elects=elects), group=0))
            gaps.append(min(len(target.column.gaps) + rows * options.relays, shared))
        answers = regression.answers_bytes(shapes, shared, gaps, ROUNDING)
        return regression.sums_bytes(sizes.sums(outputs)) + answers


def _rule(plan: Plan, column: str) -> JointRule:
    """An entry of another rule counts as one without predictors."""
    rule = plan.rules[column]
    return rule if isinstance(rule, JointRule) else JointRule(rule.strategy, ())


def _solved(sizes: design.Design, fits: list[Fit], sums: Sequence[Rows]) -> list[Fit]:
    for fit, own in zip(fits, gram.assembled(sizes, [fit.rows for fit in fits], sums), strict=True):
        fit.solve(own)
    return fits


PROTOCOLS = {Split.VERTICAL: Joint}
