"""A party's whole job, given its table and a channel to the other party."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pdi.config.backends import Backend
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import Plan, plan_text
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.engines.mpspdz.handoff import Handoff
from pdi.errors import InputError
from pdi.hooks import Checkpoint, PolicyHook, Watcher
from pdi.job import disclosure, forecast, report, steps
from pdi.models import pooling
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target, bob_targets
from pdi.models.threads import one_blas_thread
from pdi.net.channel import Channel
from pdi.net.meter import Meter
from pdi.protocols import handshake
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.interface import protocol_of
from pdi.schema.conform import Conformed
from pdi.schema.prepare import Prepared, prepare
from pdi.tables import translation
from pdi.tables.precision import like_the_column
from pdi.tables.table import Table
from pdi.tables.write import Fills

STAYS_EMPTY = "has no value to fill its gaps from, and stays empty"


@dataclass(frozen=True)
class Outcome:
    draws: list[Fills]
    """One per filled table."""
    plan: Plan
    report: dict[str, Any]
    warnings: list[str]
    alone: Callable[[], Fills]
    """Gives what the same options give without Alice."""
    stages: dict[str, Fills] = field(default_factory=dict)
    """With several partners, the fills as they stood after each."""

    @property
    def fills(self) -> Fills:
        return self.draws[0] if self.draws else {}


@one_blas_thread
def serve(
    channel: Channel,
    table: Table,
    split: Split = Split.VERTICAL,
    hook: PolicyHook | None = None,
    *,
    plan: Plan | None = None,
    backend: Backend = Backend.AUTO,
    handoff: Handoff | None = None,
) -> None:
    """Be Alice for one job. She refuses any plan or back end but those given."""
    hook = hook or PolicyHook()
    agreed, table = handshake.alice(channel, table, split, hook, plan, backend)
    for learner, fact in (
        disclosure.introduction(agreed) if agreed.dry_run else disclosure.facts(agreed)
    ):
        hook.note(learner, fact)
    if not agreed.dry_run:
        party = _party(Session(channel, ALICE), Meter(channel, 0), agreed, hook, handoff)
        steps.alice(party, table)


@one_blas_thread
def impute(
    channel: Channel,
    table: Table,
    options: Options,
    watcher: Watcher | None = None,
    checkpoint: Checkpoint | None = None,
    *,
    handoff: Handoff | None = None,
    relay: Relay | None = None,
) -> Outcome:
    """Be Bob for one job, and ask only for what `checkpoint` has not settled.

    With several partners, the job starts from the estimates in `relay`, and updates them.
    """
    started = time.perf_counter()
    meter, watcher, checkpoint = (
        Meter(channel, started),
        watcher or Watcher(),
        checkpoint or Checkpoint(),
    )
    prepared = prepare(table, options)
    table, targets, agreed, warnings = _agree(
        channel, prepared, watcher, dry_run=False, relay=relay
    )
    gaps = options.draws * sum(len(target.column.gaps) for target in targets)
    answers = Answers(checkpoint, watcher, options.split, gaps, relay)
    party = _party(Session(channel, BOB), meter, agreed, PolicyHook(), handoff)
    work = steps.bob(party, table, targets, answers)
    meter.switch(None)
    answers.relay.rows += agreed.informative_rows
    draws = [_finished(prepared, answers.fills(draw)) for draw in range(options.draws)]
    warnings += dict.fromkeys(warning for draw in draws for warning in draw.warnings)
    facts = report.description(agreed, work)
    if work.matched is not None:
        answers.relay.matched = np.union1d(answers.relay.matched, work.matched)
        work = replace(work, matched=answers.relay.matched)
    facts |= report.filled(prepared, agreed, work, draws[0] if draws else None)
    facts |= {
        "seconds": time.perf_counter() - started,
        "bytes": channel.bytes,
        "round_trips": channel.round_trips,
        "phases": {name: asdict(cost) for name, cost in meter.phases.items()},
    }
    warnings += work.warnings + [
        f"column {name!r} {STAYS_EMPTY}"
        for name, column in facts["columns"].items()
        if column["strategy"] is None
    ]

    def alone() -> Fills:
        return _finished(prepared, _alone(table, options.split, work)).fills

    return Outcome([draw.fills for draw in draws], work.plan, facts, warnings, alone)


def _finished(prepared: Prepared, fills: Fills) -> Conformed:
    """Write the rules' answers in Bob's labels, units and precision, and fit them to his table."""
    table, options = prepared.table, prepared.options
    warnings: list[str] = []
    if options.split is Split.HORIZONTAL:
        fills, warnings = translation.from_partner(table, fills)
    result = prepared.conform(fills if options.exact_rule else like_the_column(table, fills))
    return replace(result, warnings=warnings + result.warnings)


def preview(channel: Channel, table: Table, options: Options) -> dict[str, Any]:
    """Agree on the job, and say what it would take and disclose."""
    table, targets, agreed, _ = _agree(channel, prepare(table, options), Watcher(), dry_run=True)
    lines = [f"{t.column.name}: {len(t.column.gaps):,} gaps by {t.strategy}" for t in targets]
    plan = options.given_plan
    lines += plan_text(plan).splitlines() if plan else [f"to be found by --search {options.search}"]
    return report.description(agreed, None) | {
        "plan": list(filter(None, lines)),
        "cells": options.draws * sum(len(target.column.gaps) for target in targets),
        "expected_bytes": forecast.expected_bytes(agreed, table, targets),
    }


def _agree(
    channel: Channel,
    prepared: Prepared,
    watcher: Watcher,
    *,
    dry_run: bool,
    relay: Relay | None = None,
) -> tuple[Table, list[Target], handshake.Agreement, list[str]]:
    """Check all that can be checked, fit Bob's own models, and shake hands."""
    table, options = prepared.table, prepared.options
    if options.split is Split.HORIZONTAL:
        table = pooling.folded(translation.for_partner(table))
    else:
        prepared.inference.table.require_no_key(options.exclude)
    advance = functools.partial(watcher.advance, "fitting Bob's own models")
    targets = bob_targets(table, options, None if dry_run else advance, relay)
    names, filled = _named_columns(table, options, targets), [t.column.name for t in targets]
    _check_plan(table, options, targets, None)
    strategies = {target.strategy for target in targets}
    if options.chosen_strategy is None and not all(target.column.labels for target in targets):
        strategies.add(Strategy.MODE)  # Alice may have text in such a column
    agreed = handshake.bob(
        channel, table, options, names, frozenset(strategies), targets=filled, dry_run=dry_run
    )
    _check_plan(table, options, targets, agreed.held)
    warnings = _about_lacking_columns(agreed) if options.split is Split.HORIZONTAL else []
    if (allowed := agreed.options.workers) < options.workers:
        warnings.append(f"Alice allows {allowed} of the {options.workers} workers")
    return table, targets, agreed, prepared.warnings + warnings


def _named_columns(table: Table, options: Options, targets: Sequence[Target]) -> list[str]:
    """Return the columns that Bob names in the handshake."""
    plan, filled = options.given_plan, [target.column.name for target in targets]
    if options.split is Split.VERTICAL:
        return plan.predictors(filled) if plan else []
    used = map(table.column, plan.predictors(filled)) if plan else predictors(table)
    named = {*filled, *(column.name for column in used)}
    return [name for name in table.columns if name in named]


def _check_plan(
    table: Table, options: Options, targets: Sequence[Target], held: Sequence[str] | None
) -> None:
    if plan := options.given_plan:
        for target in targets:
            rule = plan.rule(target.column.name, target.strategy)
            protocol_of(type(rule), options.split).check(table, target, rule, held)


def _about_lacking_columns(agreed: handshake.Agreement) -> list[str]:
    lacking = ", ".join(repr(name) for name in agreed.names if name not in agreed.held)
    if lacking and not agreed.held:
        raise InputError(
            f"Alice has none of the columns {lacking}; is the split horizontal? If she calls them "
            "otherwise, give --partner-name"
        )
    return [
        f"Alice has no column {lacking}; it counts as empty in her rows. If she calls it "
        "otherwise, give --partner-name COLUMN=NAME"
    ] * bool(lacking)


def _party(
    session: Session,
    meter: Meter,
    agreed: handshake.Agreement,
    hook: PolicyHook,
    handoff: Handoff | None,
) -> Party:
    def party(own: Session, own_meter: Meter) -> Party:
        engine = backends.start(agreed.options.backend, own, agreed.options.domain, handoff)
        return Party(own, engine, own_meter, agreed, hook)

    workers = agreed.options.workers
    forks = session.fork([session.channel.branch() for _ in range(workers if workers > 1 else 0)])
    crew = tuple(party(fork, Meter(fork.channel, 0)) for fork in forks)
    return replace(party(session, meter), workers=crew)


def _alone(table: Table, split: Split, work: steps.Work) -> Fills:
    fills: Fills = {}
    for target in work.targets:
        column, rule = target.column, work.plan.rule(target.column.name, target.strategy)
        texts = protocol_of(type(rule), split).alone(table, target, rule)
        pairs = zip(column.gaps.tolist(), texts, strict=True)
        fills |= {(row, column.index): text for row, text in pairs if text is not None}
    return fills
