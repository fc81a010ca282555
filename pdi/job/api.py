"""A party's side of an exact job, given its table and a channel to the other party."""

import functools
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import plan_text
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.engines.mpspdz.handoff import Handoff
from pdi.errors import InputError
from pdi.hooks import Checkpoint, PolicyHook, Watcher
from pdi.job import disclosure, forecast, report, steps
from pdi.job.outcome import Outcome, about_empty_columns, finished
from pdi.models import baselines, pooling
from pdi.models.features import predictors
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import Target, bob_targets
from pdi.models.threads import one_blas_thread
from pdi.net.channel import Channel
from pdi.net.meter import Cost, Meter
from pdi.protocols import handshake
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.interface import protocol_of
from pdi.schema.prepare import Prepared, prepare
from pdi.schema.roles import personal_columns
from pdi.tables import translation
from pdi.tables.column import Values
from pdi.tables.table import Column, Kind, Table


@one_blas_thread
def serve(
    channel: Channel,
    table: Table,
    split: Split = Split.VERTICAL,
    hook: PolicyHook | None = None,
    *,
    handoff: Handoff | None = None,
) -> None:
    """Be Alice for one job."""
    hook = hook or PolicyHook()
    agreed, table = handshake.alice(channel, table, split, hook)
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
    started, watcher = time.perf_counter(), watcher or Watcher()
    meter, prepared = Meter(channel, started), prepare(table, effective(options))
    terms = _agree(channel, prepared, watcher, dry_run=False, relay=relay)
    checkpoint, relay = checkpoint or Checkpoint(), relay or Relay()
    return _run(channel, (started, meter), prepared, terms, watcher, checkpoint, handoff, relay)


def with_models(
    channel: Channel, prepared: Prepared, relay: Relay, handoff: Handoff | None
) -> Outcome:
    """Be Bob for a vertical job on the columns of the relay's models, which are fitted already."""
    meter = Meter(channel, started := time.perf_counter())
    table, options = prepared.table, prepared.options
    targets = [Target(own.column, own.strategy, own) for own in relay.models.values()]
    names, strategies = _named_columns(table, options, targets), {t.strategy for t in targets}
    offered = table if relay.asked is None else table.ids_of(relay.asked)
    agreed = handshake.bob(channel, offered, options, names, frozenset(strategies), dry_run=False)
    _check_plan(table, options, targets, agreed.held)
    terms = table, targets, agreed, list(prepared.warnings)
    return _run(channel, (started, meter), prepared, terms, Watcher(), Checkpoint(), handoff, relay)


def _run(
    channel: Channel,
    clock: tuple[float, Meter],
    prepared: Prepared,
    terms: tuple[Table, list[Target], handshake.Agreement, list[str]],
    watcher: Watcher,
    checkpoint: Checkpoint,
    handoff: Handoff | None,
    relay: Relay,
) -> Outcome:
    (started, meter), (table, targets, agreed, warnings) = clock, terms
    options = prepared.options
    if checkpoint.edition not in ("", agreed.edition):
        raise InputError(
            "Alice's table or her limits have changed since she gave the earlier answers; delete "
            "the checkpoint to start afresh"
        )
    checkpoint.edition = agreed.edition
    gaps = options.draws * sum(len(target.column.gaps) for target in targets)
    answers = Answers(table, checkpoint, watcher, options.split, gaps, relay)
    party = _party(Session(channel, BOB), meter, agreed, PolicyHook(), handoff)
    work = steps.bob(party, table, targets, answers)
    meter.switch(None)
    answers.relay.rows += agreed.alice_rows
    outcome = _outcome(prepared, table, agreed, work, answers, warnings)
    costs = {
        "seconds": time.perf_counter() - started,
        "bytes": channel.bytes,
        "round_trips": channel.round_trips,
        "phases": {name: asdict(cost) for name, cost in meter.phases.items()},
    }
    return replace(outcome, report=outcome.report | costs)


def settled(table: Table, options: Options, checkpoint: Checkpoint) -> Outcome | None:
    """Return the result of an interrupted job, if nothing is left to ask Alice."""
    if not checkpoint.settled:
        return None
    prepared = prepare(table, options := effective(options))
    targets = bob_targets(table := _as_compared(prepared), options, None)
    answers = Answers(table, checkpoint, Watcher(), options.split, 0)
    for answers.draw in range(options.draws):
        if any(len(answers.pending(target)) for target in targets):
            return None
    options = replace(options, radii=None, plan=options.given_plan)
    strategies = frozenset(target.strategy for target in targets)
    by_id = options.split is Split.VERTICAL and table.ids is not None
    agreed = handshake.Agreement(options, 0, table.rows, by_id, (), (), strategies, dry_run=False)
    work = steps.Work(options.plan or answers.plan, targets, {}, None, [])
    warning = "the checkpoint had every answer, so Alice was not asked, and her figures are unknown"
    outcome = _outcome(prepared, table, agreed, work, answers, [*prepared.warnings, warning])
    unknown = {"backend": None, "rows": {"alice": None, "bob": table.rows, "shared": None}}
    costs = asdict(Cost()) | {"phases": {"setup": asdict(Cost())}}
    return replace(outcome, report=outcome.report | unknown | costs)


def _outcome(
    prepared: Prepared,
    table: Table,
    agreed: handshake.Agreement,
    work: steps.Work,
    answers: Answers,
    warnings: list[str],
) -> Outcome:
    options, relay, matched = prepared.options, answers.relay, work.matched
    made = [answers.fills(draw) for draw in range(options.draws)]
    draws = [finished(prepared, fills) for fills in made]
    warnings += dict.fromkeys(warning for draw in draws for warning in draw.warnings)
    if matched is not None:
        relay.matched = matched = np.union1d(relay.matched, matched)
    models = {
        target.column.name: relay.models.get(target.column.name, target.model)
        for target in work.targets
        if target.model and target.strategy is not Strategy.SAMPLE and not options.relays
    }
    checks, doubts = baselines.checked(models, made[0] if made and relay.asked is None else {})
    facts: dict[str, Any] = report.description(agreed, work) | {
        "seed": options.seed,
        "chain": relay.trace,
    }
    facts |= report.filled(
        prepared,
        {target.column.name: target.strategy for target in work.targets},
        draws[0] if draws else None,
        checks=checks,
        matched=matched,
        protocols=work.protocols if options.by_radius else None,
    )
    for name, shift in relay.shifts.items():
        facts["columns"][name]["shift"] = shift
    if not options.by_radius:
        warnings += filter(None, map(_about_rare_labels, models.values()))
    warnings += [*work.warnings, *doubts, *about_empty_columns(facts)]

    @functools.cache
    def alone() -> Values:
        return finished(prepared, _alone(table, options.split, work, relay)).fills

    if draws and not options.by_radius:
        for name, model in models.items():
            if name in facts["columns"]:
                column = prepared.table.columns[name]
                facts["columns"][name]["change"] = _change(column, model, draws[0].fills, alone())
    written = prepared.table.written
    fills = [written(draw.fills) for draw in draws]
    return Outcome(fills, work.plan, facts, warnings, lambda: written(alone()), matched=matched)


def _about_rare_labels(model: LocalModel) -> str | None:
    if model.numeric or (share := model.truth[model.column.known, :8].sum(axis=1).mean()) >= 0.5:
        return None
    return (
        f"in column {model.column.name!r}, Alice helps only with the 8 commonest labels, which "
        f"{share:.0%} of the known cells have; Bob's own model chooses among the others"
    )


def _change(column: Column, model: LocalModel, fills: Values, alone: Values) -> dict[str, Any]:
    """Count the fills that differ from Bob's own, and give a number's mean absolute difference."""
    cells = ((row, column.index) for row in column.gaps.tolist())
    pairs = [
        (fills[c], alone[c]) for c in cells if c in fills and alone.get(c, fills[c]) != fills[c]
    ]
    if not (pairs and model.numeric and column.kind is Kind.NUMBER):
        return {"cells": len(pairs), "size": None}
    new, old = map(column.floats, zip(*pairs, strict=True))
    return {"cells": len(pairs), "size": float(np.abs(new - old).mean())}


def effective(options: Options) -> Options:
    """Only the paper's rule has plain access and two protocols, or shows Bob's gaps vertically."""
    if options.by_radius:
        return options
    hidden = options.hide_query or options.split is Split.VERTICAL
    return replace(options, access=Access.BLIND, protocol=Protocol.AUTO, hide_query=hidden)


def _as_compared(prepared: Prepared) -> Table:
    if prepared.options.split is Split.HORIZONTAL:
        return pooling.folded(translation.for_partner(prepared.table))
    prepared.inference.table.require_no_key(prepared.options.exclude)
    return prepared.table


def preview(channel: Channel, table: Table, options: Options) -> dict[str, Any]:
    """Agree on the job, and say what it would take and disclose."""
    prepared = prepare(table, effective(options))
    table, targets, agreed, _ = _agree(channel, prepared, Watcher(), dry_run=True)
    lines = [f"{t.column.name}: {len(t.column.gaps):,} gaps by {t.strategy}" for t in targets]
    plan = options.given_plan
    lines += plan_text(plan).splitlines() if plan else [f"to be found by --search {options.search}"]
    return report.description(agreed, None) | {
        "plan": list(filter(None, lines)),
        "cells": sum(len(target.column.gaps) for target in targets),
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
    """Check all that can be checked and shake hands. Only then fit Bob's own models."""
    table, options = _as_compared(prepared), prepared.options
    advance = functools.partial(watcher.advance, "fitting Bob's own models")
    targets = bob_targets(table, options, None)
    names, filled = _named_columns(table, options, targets), [t.column.name for t in targets]
    _check_plan(table, options, targets, None)
    strategies = {target.strategy for target in targets}
    if options.chosen_strategy is None and not all(target.column.labels for target in targets):
        strategies.add(Strategy.MODE)  # Alice may have text in such a column
    agreed = handshake.bob(
        channel, table, options, names, frozenset(strategies), targets=filled, dry_run=dry_run
    )
    _check_plan(table, options, targets, agreed.held)
    targets = targets if dry_run else bob_targets(table, options, advance, relay)
    warnings = _about_lacking_columns(agreed, table) if options.split is Split.HORIZONTAL else []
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


def _about_lacking_columns(agreed: handshake.Agreement, table: Table) -> list[str]:
    """It is no news that Alice withholds a personal column."""
    settled = {*agreed.held, *(personal_columns(table) if agreed.held else ())}
    lacking = ", ".join(repr(name) for name in agreed.names if name not in settled)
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


def _alone(table: Table, split: Split, work: steps.Work, relay: Relay) -> Values:
    fills: Values = {}
    for target in work.targets:
        target = replace(target, model=relay.models.get(target.column.name, target.model))
        column, rule = target.column, work.plan.rule(target.column.name, target.strategy)
        values = protocol_of(type(rule), split).alone(table, target, rule)
        pairs = zip(column.gaps.tolist(), values, strict=True)
        fills |= {(row, column.index): value for row, value in pairs if value is not None}
    return fills
