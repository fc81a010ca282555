"""A whole horizontal job: agree on the columns, settle the plan, then fill column after column.

Bob announces each column and its number of gaps. With `--hide-query` he announces every column,
all with the same padded number.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.errors import InputError
from pdi.method import forest
from pdi.method.blend import Blend
from pdi.method.features import predictors
from pdi.method.questions import ballot_places
from pdi.method.radius import RadiusMarker
from pdi.method.targets import Coding, Target
from pdi.method.values import Levels
from pdi.options import ForestRule, Options, Plan, Protocol, Radii, RadiusRule, Rule, Strategy
from pdi.protocols import costs, wire
from pdi.protocols.book import Book, padded
from pdi.protocols.handshake import Agreement
from pdi.protocols.horizontal import batch, paper, schema, search
from pdi.protocols.horizontal.batch import Extent
from pdi.protocols.horizontal.pool import Pool
from pdi.protocols.horizontal.schema import Schema
from pdi.protocols.horizontal.trees import Describer, Trees
from pdi.protocols.party import Party
from pdi.protocols.vertical.marked import Asker
from pdi.tables.table import Kind, Table

Stages = Iterator[tuple[Rows, Sequence[str | None]]]
_NO_ROWS = np.empty(0, np.int64)


def serve(party: Party, table: Table) -> None:
    """Be Alice."""
    agreed = schema.alice(party, table)
    describer = Describer(agreed)
    plan = party.options.plan or search.alice(party.searching(), describer)
    while (step := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the job"):
            name, strategy = wire.one_of(step["column"], agreed.kinds), Strategy(step["strategy"])
            lanes = wire.whole(step["gaps"], 1, padded(party.agreed.bob_rows))
            rule = _rule(party, agreed, plan, name, strategy)
            wire.one_of((strategy, agreed.kinds[name]) != (Strategy.MEAN, Kind.TEXT), [True])
        party.gate.charge(lanes)
        if isinstance(rule, ForestRule):
            trees = Trees(party, describer, name, strategy, rule.predictors)
            list(trees.estimates(_NO_ROWS, lanes) if trees.reading else ())
            continue
        pool = Pool(party, agreed.table.columns[name], agreed.kinds[name] or Kind.NUMBER, strategy)
        for again, radii in enumerate(_attempts(agreed, plan, name, rule.radii)):
            with wire.understanding("a grid"):
                told = party.channel.receive_json()
                extent = None if told is None else Extent.read(told, pool, radii, lanes)
            list(
                _by_radius(pool, agreed.table, radii, extent, _NO_ROWS, lanes, padding=bool(again))
            )


class Job:
    """Bob's side. Making one checks all that can be checked without Alice."""

    def __init__(self, table: Table, options: Options, targets: Sequence[Target]) -> None:
        self._table, self.targets, self._plan = table, targets, options.given_plan
        self.shared: int | None = None
        self.protocols: dict[str, Protocol] = {}
        self.warnings: list[str] = []
        used = (
            [column.name for column in predictors(table)]
            if self._plan is None
            else list(self._plan.radii or ())
        )
        for target in targets:
            rule = self._plan and _planned(self._plan, target.column.name, target.strategy)
            if isinstance(rule, RadiusRule):
                RadiusMarker(table, rule.radii)
                if target.strategy is Strategy.MODE:
                    ballot_places(target.column.name, len(Levels(target.column).texts))
            used += list(
                rule.radii if isinstance(rule, RadiusRule) else rule.predictors if rule else ()
            )
        named = {table.column(name).name for name in used} | {t.column.name for t in targets}
        self.names = [name for name in table.columns if name in named]

    def check(self, agreed: Agreement) -> None:
        lacking = [repr(name) for name in self.names if name not in agreed.held]
        if lacking and not agreed.held:
            raise InputError(
                f"Alice has none of the columns {', '.join(lacking[:5])}; is the split horizontal?"
            )
        if lacking:
            self.warnings.append(
                f"Alice has no column {', '.join(lacking)}; it counts as empty in her rows"
            )

    def run(self, party: Party, book: Book) -> Plan:
        party.meter.switch("align")
        agreed, plan = schema.bob(party, self._table), self._plan
        describer = Describer(agreed)
        targets = [_with_kind(target, agreed, party.options) for target in self.targets]
        if plan is None:
            plan = search.bob(party.searching(), describer, targets, book.watcher)
            book.save(plan)
        self.targets = targets = [target for target in targets if agreed.kinds[target.column.name]]
        for book.draw in range(party.options.draws):
            most = padded(max((len(book.open(target)) for target in targets), default=0))
            for target in targets:
                gaps = book.open(target)
                lanes = most if party.options.hide_query else len(gaps)
                if lanes:
                    self._fill(party, describer, plan, target, book, lanes)
        party.channel.send_json(None)
        return plan

    def alone(self, target: Target) -> list[str | None]:
        gaps = target.column.gaps
        if target.model or not target.column.labels or not self._plan or self._plan.radii is None:
            return target.completed(gaps, [None] * len(gaps))
        marker = RadiusMarker(self._table, self._plan.radii)
        return Asker(target, Coding(target.column, target.strategy), marker).alone(gaps)

    def _fill(
        self, party: Party, describer: Describer, plan: Plan, target: Target, book: Book, lanes: int
    ) -> None:
        agreed, name = describer.schema, target.column.name
        rule = _rule(party, agreed, plan, name, target.strategy)
        party.meter.switch("align")
        if isinstance(rule, ForestRule):
            self.protocols[name] = Protocol.BATCH
            _enter(
                book, target, _by_trees(party, describer, target, rule, book.open(target), lanes)
            )
            return
        party.channel.send_json({"column": name, "strategy": target.strategy, "gaps": lanes})
        pool = Pool(party, target.column, agreed.kinds[name] or Kind.NUMBER, target.strategy)
        attempts = _attempts(agreed, plan, name, rule.radii)
        for radii in attempts:
            gaps = book.open(target)
            extent = _chosen_extent(pool, agreed.table, radii, gaps, lanes)
            party.channel.send_json(extent and extent.message)
            self.protocols.setdefault(name, Protocol.BATCH if extent else Protocol.PAPER)
            stages = _by_radius(
                pool, agreed.table, radii, extent, gaps, lanes, padding=radii is not attempts[0]
            )
            _enter(book, target, stages, misses=radii is attempts[-1])


def _enter(book: Book, target: Target, stages: Stages, *, misses: bool = True) -> None:
    for rows, texts in stages:
        kept = [place for place, text in enumerate(texts) if misses or text is not None]
        book.enter(target, rows[kept], [texts[place] for place in kept])
        book.save()


def _attempts(agreed: Schema, plan: Plan, name: str, radii: Radii) -> list[Radii]:
    """Where Bob has no model to fall back on, a searched plan tries again with no predictor."""
    return [radii, {}] if radii and plan.radii is None and name in agreed.empty_at_bob else [radii]


def _with_kind(target: Target, agreed: Schema, options: Options) -> Target:
    """Bob learns only from Alice that a column in which he has no value holds text."""
    if target.column.labels or agreed.kinds[target.column.name] is not Kind.TEXT:
        return target
    if options.strategy is Strategy.MEAN:
        raise InputError(f"column {target.column.name!r} holds text at Alice, so it has no mean")
    return replace(target, strategy=Strategy.MODE) if target.strategy is Strategy.MEAN else target


def _planned(plan: Plan, name: str, strategy: Strategy) -> Rule:
    return plan.rules[name] if plan.radii is None else RadiusRule(strategy, plan.radii)


def _rule(
    party: Party, agreed: Schema, plan: Plan, name: str, strategy: Strategy
) -> RadiusRule | ForestRule:
    """A predictor that no gap has matches everything, and is left out."""
    rule = _planned(plan, name, strategy)
    if isinstance(rule, ForestRule) and strategy is not Strategy.SAMPLE:
        for predictor, scale in rule.predictors.items():
            if agreed.kinds[predictor] is Kind.TEXT and not isinstance(scale, str):
                raise InputError(f"the plan has a scale for {predictor!r}, which holds text")
        return rule
    rows = party.agreed.alice_rows + party.agreed.bob_rows
    assert isinstance(rule, ForestRule | RadiusRule)
    radii = (
        forest.sampling_radii(rule.predictors, rows) if isinstance(rule, ForestRule) else rule.radii
    )
    useful = {
        p: radius
        for p, radius in radii.items()
        if agreed.kinds[p] and p != name and p not in agreed.empty_at_bob
    }
    return RadiusRule(strategy, useful)


def _chosen_extent(pool: Pool, table: Table, radii: Radii, gaps: Rows, lanes: int) -> Extent | None:
    """Return the grid for `batch`, or None for `paper`."""
    wanted, sampling = pool.party.options.protocol, pool.shape.strategy is Strategy.SAMPLE
    if wanted is Protocol.PAPER:
        return None
    extent = Extent.of(
        table, radii, gaps, lanes, sampling=sampling, hidden=pool.party.options.hide_query
    )
    if wanted is Protocol.BATCH and not extent.fits(pool):
        raise InputError(
            f"the grid for column {pool.column.name!r} is too large for --protocol batch; "
            "use fewer or wider radii, or --protocol paper"
        )
    agreed, entry_bits = pool.party.agreed, sum(batch.entry_widths(pool))
    cheaper = extent.fits(pool) and costs.lookup(extent.entries, entry_bits, lanes) < costs.tests(
        agreed, len(radii), entry_bits, lanes
    )
    return extent if wanted is Protocol.BATCH or cheaper else None


def _by_radius(
    pool: Pool,
    table: Table,
    radii: Radii,
    extent: Extent | None,
    gaps: Rows,
    lanes: int,
    *,
    padding: bool,
) -> Stages:
    if extent is None:
        yield from paper.fill(
            pool, table, radii, gaps, lanes, padding=padding or pool.party.options.hide_query
        )
    else:
        yield gaps, batch.fill(pool, table, radii, extent, gaps, lanes)


def _by_trees(
    party: Party, describer: Describer, target: Target, rule: ForestRule, gaps: Rows, lanes: int
) -> Stages:
    name = target.column.name
    if rule.blend or party.options.hide_query:
        party.channel.send_json({"column": name, "strategy": target.strategy, "gaps": lanes})
        trees = Trees(party, describer, name, target.strategy, rule.predictors)
        if trees.reading:
            blend = Blend(target, trees.reading, trees.kind, trees.decimals)
            for rows, estimates in trees.estimates(gaps if rule.blend else _NO_ROWS, lanes):
                yield rows, blend.texts(rows, estimates, rule) if len(rows) else []
            if rule.blend:
                return
    yield gaps, [None] * len(gaps)
