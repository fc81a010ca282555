"""A whole vertical job: match the records, settle the plan, then fill column after column.

Bob announces each step: a column of the plan or, under `--radius`, a group of columns that Alice
cannot tell apart. Gaps in records that Alice lacks never leave him.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.errors import InputError
from pdi.method import nearest
from pdi.method.features import Space
from pdi.method.nearest import AliceSide, BobSide, NearestMarker, Panel
from pdi.method.questions import MOST_BALLOT_PLACES, Marker, Shape, count_bits_for
from pdi.method.radius import RadiusMarker
from pdi.method.targets import Coding, Target
from pdi.method.values import DIGITS_BY_LIMBS
from pdi.options import NearestRule, Options, Plan, Protocol, RadiusRule, Strategy
from pdi.protocols import wire
from pdi.protocols.book import Book
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.vertical import align, marked, neighbours, search
from pdi.protocols.vertical.corrections import Corrector
from pdi.tables.table import Table

_SIZES = {
    Strategy.MEAN: list(DIGITS_BY_LIMBS),
    Strategy.MODE: [1 << bits for bits in range(1, MOST_BALLOT_PLACES.bit_length())],
    Strategy.SAMPLE: [1],
}


def serve(party: Party, table: Table) -> None:
    """Be Alice."""
    shared = align.alice(party.session, table, party.agreed.bob_rows)
    plan = party.options.plan
    if plan is None or plan.radii is None:
        shared = nearest.in_common_order(table, shared)
    plan = plan or search.alice(party.searching(), table, shared)
    while (step := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the job"):
            strategy = Strategy(step["strategy"])
            rule = (
                plan.rules[step["column"]]
                if plan.radii is None
                else RadiusRule(strategy, plan.radii)
            )
            corrects = isinstance(rule, NearestRule) and strategy is not Strategy.SAMPLE
            size = wire.one_of(step["size"], nearest.OUTPUTS if corrects else _SIZES[strategy])
            if isinstance(rule, NearestRule):
                wire.whole(len(shared), nearest.LEAST_ROWS, len(shared))
                wire.one_of(bool(rule.predictors and (rule.corrections or not corrects)), [True])
        if isinstance(rule, RadiusRule):
            marked.alice(
                party, _shape(party, strategy, size), RadiusMarker(table, rule.radii), shared
            )
        elif isinstance(rule, NearestRule) and corrects:
            panel = Panel(len(shared), size)
            side = AliceSide(table, shared, panel, rule.predictors, party.options.min_neighbours)
            Corrector(panel, len(shared), len(rule.predictors), side).serve(party, rule.corrections)
        elif isinstance(rule, NearestRule):
            space = Space.of(table, map(table.column, rule.predictors))
            marker = NearestMarker(space, space.weights(rule.predictors), np.ones(table.rows, bool))
            marked.alice(party, _shape(party, strategy, size), marker, shared)


class Job:
    """Bob's side. Making one checks all that can be checked without Alice."""

    def __init__(self, table: Table, options: Options, targets: Sequence[Target]) -> None:
        self._table, self.targets, self._plan = table, targets, options.given_plan
        self._askers = self._by_radius(self._plan) if self._plan else {}
        self.shared: int | None = None
        self.protocols: dict[str, Protocol] = {}
        self.warnings: list[str] = []
        plan = self._plan or Plan()
        rules = [plan.rules[target.column.name] for target in targets if plan.rules]
        lists = [rule.radii if isinstance(rule, RadiusRule) else rule.predictors for rule in rules]
        self.names = list(
            dict.fromkeys(name for names in (plan.radii or (), *lists) for name in names)
        )
        self._hers = {
            name for rule in rules if isinstance(rule, NearestRule) for name in rule.predictors
        }

    def check(self, agreed: Agreement) -> None:
        for name in self.names:
            if name not in agreed.held and name in self._hers:
                raise InputError(f"the plan uses Alice's column {name!r}, which she does not offer")
            if name not in agreed.held and not self._table.sheet.has(name):
                raise InputError(f"neither party's file has a column {name!r}, which has a radius")

    def run(self, party: Party, book: Book) -> Plan:
        party.meter.switch("align")
        shared = align.bob(party.session, self._table, party.agreed.alice_rows)
        self.shared, plan = len(shared), self._plan
        self.warnings += align.doubts(self._table, shared, party.agreed.alice_rows)
        if plan is None or plan.radii is None:
            shared = nearest.in_common_order(self._table, shared)
        if plan is None:
            plan = search.bob(party.searching(), self._table, self.targets, shared, book.watcher)
            self._askers = self._by_radius(plan)
            book.save(plan)
        party.meter.switch("neighbours")
        for book.draw in range(party.options.draws):
            if plan.radii is None:
                for target in self.targets:
                    self._fill(party, target, plan, shared, book)
            else:
                self._fill_exactly(party, shared, book)
        party.channel.send_json(None)
        self.protocols = {target.column.name: neighbours.protocol(party) for target in self.targets}
        return plan

    def alone(self, target: Target) -> list[str | None]:
        gaps = target.column.gaps
        return (
            list(target.model.alone(gaps))
            if target.model
            else self._askers[target.column.name].alone(gaps)
        )

    def _by_radius(self, plan: Plan) -> dict[str, marked.Asker]:
        common = None if plan.radii is None else RadiusMarker(self._table, plan.radii)
        askers = {}
        for target in self.targets:
            rule = plan.rules.get(target.column.name)
            if (
                marker := RadiusMarker(self._table, rule.radii)
                if isinstance(rule, RadiusRule)
                else common
            ):
                askers[target.column.name] = marked.Asker(
                    target, Coding(target.column, target.strategy), marker
                )
        return askers

    def _fill_exactly(self, party: Party, shared: Rows, book: Book) -> None:
        groups = defaultdict(list)
        for asker in self._askers.values():
            unshared = np.setdiff1d(book.open(asker.target), shared)
            book.enter(asker.target, unshared, asker.alone(unshared))
            apart = (
                party.options.hide_query * asker.target.column.index
            )  # a lookup's records differ
            groups[asker.target.strategy, asker.coding.size, apart].append(asker)
        for key in sorted(groups):
            self._by_marks(party, None, groups[key], shared, book)

    def _fill(self, party: Party, target: Target, plan: Plan, shared: Rows, book: Book) -> None:
        name, model, rule = target.column.name, target.model, plan.rules[target.column.name]
        assert model is not None
        if not isinstance(rule, NearestRule):
            self._by_marks(party, name, [self._askers[name]], shared, book)
        elif rule.predictors and (side := BobSide(model, shared)).can_learn(
            party.options.min_neighbours, len(rule.predictors)
        ):
            if target.strategy is Strategy.SAMPLE:
                donors = target.column.known & np.isin(np.arange(self._table.rows), shared)
                marker: Marker = NearestMarker(model.space, model.importances, donors)
                asker = marked.Asker(target, Coding(target.column, target.strategy), marker)
                self._by_marks(party, name, [asker], shared, book)
            elif rule.corrections:
                _by_corrections(party, target, rule, side, shared, book)
        rest = book.open(target)
        book.enter(target, rest, [None] * len(rest))

    def _by_marks(
        self,
        party: Party,
        name: str | None,
        askers: Sequence[marked.Asker],
        shared: Rows,
        book: Book,
    ) -> None:
        strategy, size = askers[0].target.strategy, askers[0].coding.size
        if party.options.hide_query or any(
            np.isin(book.open(a.target), shared).any() for a in askers
        ):
            party.channel.send_json({"column": name, "strategy": strategy, "size": size})
            marked.bob(party, _shape(party, strategy, size), askers, shared, book)


def _by_corrections(
    party: Party, target: Target, rule: NearestRule, side: BobSide, shared: Rows, book: Book
) -> None:
    records = np.flatnonzero(np.isin(shared, book.open(target)))
    if len(records) or party.options.hide_query:
        step = {
            "column": target.column.name,
            "strategy": target.strategy,
            "size": side.panel.outputs,
        }
        party.channel.send_json(step)
        corrector = Corrector(side.panel, len(shared), len(rule.predictors), side)
        for done, texts in corrector.fill(party, rule.corrections, records):
            book.enter(target, shared[done], texts)
            book.save()


def _shape(party: Party, strategy: Strategy, size: int) -> Shape:
    return Shape(
        strategy, size, count_bits_for(party.agreed.bob_rows, party.options.min_neighbours)
    )
