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
from pdi.method.questions import MOST_BALLOT_PLACES, Shape, count_bits_for
from pdi.method.radius import RadiusMarker
from pdi.method.targets import Coding, Target
from pdi.method.values import DIGITS_BY_LIMBS
from pdi.options import NearestRule, Options, Plan, Protocol, RadiusRule, Rule, Split, Strategy
from pdi.protocols import wire
from pdi.protocols.book import Book
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.vertical import align, marked, neighbours, search
from pdi.protocols.vertical.askers import Asker
from pdi.protocols.vertical.corrections import Corrector, Fits
from pdi.tables.table import Table

_SIZES = {
    Strategy.MEAN: list(DIGITS_BY_LIMBS),
    Strategy.MODE: [1 << bits for bits in range(1, MOST_BALLOT_PLACES.bit_length())],
    Strategy.SAMPLE: [1],
}


def serve(party: Party, table: Table) -> None:
    """Be Alice."""
    shared = align.alice(party.session, table, party.agreed.bob_rows)
    if not party.options.exact_rule:
        shared = nearest.in_common_order(table, shared)
    fits: Fits = {}
    plan = party.options.plan or search.alice(party.searching(), table, shared, fits)
    while (step := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the job"):
            strategy = Strategy(step["strategy"])
            rule = plan.rule(step["column"], strategy)
            corrects = isinstance(rule, NearestRule) and strategy is not Strategy.SAMPLE
            size = wire.one_of(step["size"], nearest.OUTPUTS if corrects else _SIZES[strategy])
            if isinstance(rule, NearestRule):
                wire.require(len(shared) >= nearest.LEAST_ROWS and _involves_alice(rule, strategy))
        _serve_step(party, table, shared, rule, _shape(party, strategy, size), fits)


def _serve_step(
    party: Party, table: Table, shared: Rows, rule: Rule, shape: Shape, fits: Fits
) -> None:
    if isinstance(rule, RadiusRule):
        marked.alice(party, shape, RadiusMarker(table, rule.radii), shared)
        return
    assert isinstance(rule, NearestRule)
    if shape.strategy is Strategy.SAMPLE:
        space = Space.of(table, map(table.column, rule.predictors))
        marker = NearestMarker(space, space.weights(rule.predictors), np.ones(table.rows, bool))
        marked.alice(party, shape, marker, shared)
    else:
        panel = Panel(len(shared), shape.size)
        side = AliceSide(table, shared, panel, rule.predictors, party.options.min_neighbours)
        Corrector(panel, len(shared), rule.predictors, side, fits).serve(party, rule.corrections)


class Job:
    """Bob's side. Making one checks all that can be checked without Alice."""

    def __init__(self, table: Table, options: Options, targets: Sequence[Target]) -> None:
        self._table, self.targets, self._plan = table, targets, options.given_plan
        self._askers = self._radius_askers(self._plan) if self._plan else {}
        self._fits: Fits = {}
        self.shared: int | None = None
        self.protocols: dict[str, Protocol] = {}
        self.warnings: list[str] = []
        self.names = self._plan.predictors(t.column.name for t in targets) if self._plan else []

    def check(self, agreed: Agreement) -> None:
        plan = self._plan or Plan(split=Split.VERTICAL)
        hers = [r.predictors for r in plan.rules.values() if isinstance(r, NearestRule)]
        for name in (name for name in self.names if name not in agreed.held):
            if any(name in predictors for predictors in hers):
                raise InputError(f"the plan uses Alice's column {name!r}, which she does not offer")
            if not self._table.sheet.has(name):
                raise InputError(f"neither party's file has a column {name!r}, which has a radius")

    def run(self, party: Party, book: Book) -> Plan:
        party.meter.switch("align")
        shared = align.bob(party.session, self._table, party.agreed.alice_rows)
        self.shared, plan = len(shared), self._plan
        self.warnings += align.doubts(self._table, shared, party.agreed.alice_rows)
        if not party.options.exact_rule:
            shared = nearest.in_common_order(self._table, shared)
        if plan is None:
            plan = search.bob(
                party.searching(), self._table, self.targets, shared, book.watcher, self._fits
            )
            self._askers = self._radius_askers(plan)
            book.save(plan)
        party.meter.switch("neighbours")
        for book.draw in range(party.options.draws):
            if party.options.exact_rule:
                self._fill_exactly(party, shared, book)
            else:
                self._fill_by_plan(party, plan, shared, book)
        party.channel.send_json(None)
        self.protocols = {target.column.name: neighbours.protocol(party) for target in self.targets}
        return plan

    def alone(self, target: Target) -> Sequence[str | None]:
        source = target.model or self._askers[target.column.name]
        return source.alone(target.column.gaps)

    def _radius_askers(self, plan: Plan) -> dict[str, Asker]:
        if plan.radii is not None:
            markers = dict.fromkeys(self._table.columns, RadiusMarker(self._table, plan.radii))
        else:
            rules = {name: r for name, r in plan.rules.items() if isinstance(r, RadiusRule)}
            markers = {name: RadiusMarker(self._table, rule.radii) for name, rule in rules.items()}
        return {
            name: Asker(target, Coding(target.column, target.strategy), markers[name])
            for target in self.targets
            if (name := target.column.name) in markers
        }

    def _fill_exactly(self, party: Party, shared: Rows, book: Book) -> None:
        groups = defaultdict(list)
        for asker in self._askers.values():
            unshared = np.setdiff1d(book.open(asker.target), shared, assume_unique=True)
            book.enter(asker.target, unshared, asker.alone(unshared))
            # One lookup can fetch a record only once, so hidden columns do not go together.
            apart = asker.target.column.index if party.options.hide_query else 0
            groups[asker.target.strategy, asker.coding.size, apart].append(asker)
        for key in sorted(groups):
            _by_marks(party, None, groups[key], shared, book)

    def _fill_by_plan(self, party: Party, plan: Plan, shared: Rows, book: Book) -> None:
        for target in self.targets:
            name = target.column.name
            if isinstance(rule := plan.rules[name], NearestRule):
                _by_nearest(party, target, rule, shared, book, self._fits)
            else:
                _by_marks(party, name, [self._askers[name]], shared, book)
            book.finish(target)


def _involves_alice(rule: NearestRule, strategy: Strategy) -> bool:
    return bool(rule.predictors and (rule.corrections or strategy is Strategy.SAMPLE))


def _by_nearest(
    party: Party, target: Target, rule: NearestRule, shared: Rows, book: Book, fits: Fits
) -> None:
    model, name = target.model, target.column.name
    assert model is not None
    side, least = BobSide(model, shared), party.options.min_neighbours
    if not _involves_alice(rule, target.strategy) or not side.can_learn(
        least, len(rule.predictors)
    ):
        return
    if target.strategy is Strategy.SAMPLE:
        donors = target.column.known & np.isin(np.arange(party.agreed.bob_rows), shared)
        marker = NearestMarker(model.space, model.importances, donors)
        asker = Asker(target, Coding(target.column, target.strategy), marker)
        _by_marks(party, name, [asker], shared, book)
        return
    records = np.flatnonzero(np.isin(shared, book.open(target)))
    if len(records) or party.options.hide_query:
        _announce(party, name, target.strategy, side.panel.outputs)
        corrector = Corrector(side.panel, len(shared), rule.predictors, side, fits)
        for done, texts in corrector.fill(party, rule.corrections, records):
            book.enter(target, shared[done], texts)
            book.save()


def _by_marks(
    party: Party, name: str | None, askers: Sequence[Asker], shared: Rows, book: Book
) -> None:
    strategy, size = askers[0].target.strategy, askers[0].coding.size
    asks = any(np.isin(book.open(asker.target), shared).any() for asker in askers)
    if asks or party.options.hide_query:
        _announce(party, name, strategy, size)
        marked.bob(party, _shape(party, strategy, size), askers, shared, book)


def _announce(party: Party, name: str | None, strategy: Strategy, size: int) -> None:
    party.channel.send_json({"column": name, "strategy": strategy, "size": size})


def _shape(party: Party, strategy: Strategy, size: int) -> Shape:
    count_bits = count_bits_for(party.agreed.bob_rows, party.options.min_neighbours)
    return Shape(strategy, size, count_bits)
