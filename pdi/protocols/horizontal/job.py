"""A whole horizontal job: agree on the columns, settle the plan, then fill column after column.

Bob announces each column and its number of gaps. With `--hide-query` he announces every column,
all with the same padded number.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdi.errors import InputError
from pdi.method import forest
from pdi.method.blend import Blend
from pdi.method.features import predictors
from pdi.method.questions import ballot_places
from pdi.method.radius import RadiusMarker
from pdi.method.targets import Coding, Target
from pdi.method.values import Levels
from pdi.options import ForestRule, Options, Plan, Protocol, RadiusRule, Strategy
from pdi.protocols import wire
from pdi.protocols.book import Book, padded
from pdi.protocols.handshake import Agreement
from pdi.protocols.horizontal import by_radius, search
from pdi.protocols.horizontal import schema as schemas
from pdi.protocols.horizontal.schema import Schema
from pdi.protocols.horizontal.trees import Describer, Trees
from pdi.protocols.party import Party
from pdi.protocols.vertical.askers import Asker
from pdi.tables.table import Kind, Table


def serve(party: Party, table: Table) -> None:
    """Be Alice."""
    schema = schemas.alice(party, table)
    describer = Describer(schema)
    plan = party.options.plan or search.alice(party.searching(), describer)
    while (step := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the job"):
            name, strategy = schema.announced(step)
            lanes = wire.whole(step["gaps"], 1, padded(party.agreed.bob_rows))
            rule = _rule(party, schema, plan, name, strategy)
        party.gate.charge(lanes)
        if isinstance(rule, RadiusRule):
            by_radius.alice(party, schema, name, rule, lanes)
        elif (trees := Trees(party, describer, name, strategy, rule.predictors)).reading:
            list(trees.estimates(np.empty(0, np.int64), lanes))


class Job:
    """Bob's side. Making one checks all that can be checked without Alice."""

    def __init__(self, table: Table, options: Options, targets: Sequence[Target]) -> None:
        self._table, self.targets, self._plan = table, targets, options.given_plan
        self.shared: int | None = None
        self.protocols: dict[str, Protocol] = {}
        self.warnings: list[str] = []
        used = {target.column.name for target in targets}
        if self._plan is None:
            used.update(column.name for column in predictors(table))
        else:
            used.update(table.column(name).name for name in self._plan.predictors(used))
            for target in targets:
                _check_rule(table, self._plan, target)
        self.names = [name for name in table.columns if name in used]

    def check(self, agreed: Agreement) -> None:
        lacking = ", ".join(repr(name) for name in self.names if name not in agreed.held)
        if lacking and not agreed.held:
            raise InputError(f"Alice has none of the columns {lacking}; is the split horizontal?")
        if lacking:
            self.warnings.append(f"Alice has no column {lacking}; it counts as empty in her rows")

    def run(self, party: Party, book: Book) -> Plan:
        party.meter.switch("align")
        schema, plan = schemas.bob(party, self._table), self._plan
        describer = Describer(schema)
        targets = [_with_kind(target, schema, party.options) for target in self.targets]
        if plan is None:
            plan = search.bob(party.searching(), describer, targets, book.watcher)
            book.save(plan)
        self.targets = [target for target in targets if schema.kinds[target.column.name]]
        for book.draw in range(party.options.draws):
            counts = [len(book.open(target)) for target in self.targets]
            if party.options.hide_query:
                counts = [padded(max(counts)) for _ in counts]
            for target, lanes in zip(self.targets, counts, strict=True):
                if lanes:
                    self.protocols[target.column.name] = _fill(
                        party, describer, plan, target, lanes, book
                    )
        party.channel.send_json(None)
        return plan

    def alone(self, target: Target) -> list[str | None]:
        gaps, radii = target.column.gaps, (self._plan or Plan()).radii
        if radii is None or not target.column.labels:
            return target.completed(gaps, [None] * len(gaps))
        coding = Coding(target.column, target.strategy)
        return Asker(target, coding, RadiusMarker(self._table, radii)).alone(gaps)


def _check_rule(table: Table, plan: Plan, target: Target) -> None:
    """Raise now what would otherwise be raised in mid-job."""
    if isinstance(rule := plan.rule(target.column.name, target.strategy), RadiusRule):
        RadiusMarker(table, rule.radii)
        if target.strategy is Strategy.MODE:
            ballot_places(target.column.name, len(Levels(target.column).texts))


def _with_kind(target: Target, schema: Schema, options: Options) -> Target:
    """Bob learns only from Alice that a column in which he has no value holds text."""
    if target.column.labels or schema.kinds[target.column.name] is not Kind.TEXT:
        return target
    if options.strategy is Strategy.MEAN:
        raise InputError(f"column {target.column.name!r} holds text at Alice, so it has no mean")
    return replace(target, strategy=Strategy.MODE) if target.strategy is Strategy.MEAN else target


def _rule(
    party: Party, schema: Schema, plan: Plan, name: str, strategy: Strategy
) -> RadiusRule | ForestRule:
    """Trees give no draw, so a sample takes radii from their predictors."""
    rule = plan.rule(name, strategy)
    if isinstance(rule, RadiusRule):
        return RadiusRule(strategy, rule.radii)
    assert isinstance(rule, ForestRule)
    for predictor, scale in rule.predictors.items():
        if schema.kinds[predictor] is Kind.TEXT and not isinstance(scale, str):
            raise InputError(f"the plan has a scale for {predictor!r}, which holds text")
    if strategy is not Strategy.SAMPLE:
        return rule
    rows = party.agreed.alice_rows + party.agreed.bob_rows
    return RadiusRule(strategy, forest.sampling_radii(rule.predictors, rows))


def _fill(
    party: Party, describer: Describer, plan: Plan, target: Target, lanes: int, book: Book
) -> Protocol:
    """Return the protocol that was used."""
    name = target.column.name
    rule = _rule(party, describer.schema, plan, name, target.strategy)
    party.meter.switch("align")
    if isinstance(rule, RadiusRule) or rule.blend or party.options.hide_query:
        party.channel.send_json({"column": name, "strategy": target.strategy, "gaps": lanes})
        if isinstance(rule, RadiusRule):
            return by_radius.bob(party, describer.schema, target, rule, lanes, book)
        _by_trees(
            Trees(party, describer, name, target.strategy, rule.predictors),
            target,
            rule,
            lanes,
            book,
        )
    book.finish(target)
    return Protocol.BATCH


def _by_trees(trees: Trees, target: Target, rule: ForestRule, lanes: int, book: Book) -> None:
    """With no share in the blend, Alice's trees are evaluated on padding only."""
    if trees.reading:
        blend, gaps = Blend(target, trees.reading, trees.kind, trees.decimals), book.open(target)
        for rows, estimates in trees.estimates(gaps if rule.blend else gaps[:0], lanes):
            if len(rows):
                book.enter(target, rows, blend.texts(rows, estimates, rule))
                book.save()
