"""A party's side of an exact job, given its table and a channel to the other party."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import plan_text
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.errors import InputError
from pdi.hooks import Checkpoint, PolicyHook, Watcher
from pdi.job import disclosure, forecast, report, steps
from pdi.job.outcome import Outcome, outcome_of
from pdi.job.report import Report
from pdi.models import baselines, pooling
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target, bob_targets
from pdi.models.threads import one_blas_thread
from pdi.net.channel import Channel
from pdi.net.meter import Cost, Meter
from pdi.protocols import handshake
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.interface import protocol_of
from pdi.schema.prepare import Prepared
from pdi.schema.roles import personal_columns
from pdi.tables import translation
from pdi.tables.column import Values
from pdi.tables.table import Table

_NOT_ASKED = "the checkpoint had every answer, so Alice was not asked, and her figures are unknown"


@one_blas_thread
def serve(
    channel: Channel,
    table: Table,
    split: Split = Split.VERTICAL,
    hook: PolicyHook | None = None,
    request: handshake.Request | None = None,
) -> None:
    """Be Alice for one job. Give Bob's `request` if it has been received already."""
    hook, request = hook or PolicyHook(), request or handshake.hear(channel, handshake.Request)
    agreed, table = handshake.alice(channel, request, table, split, hook)
    for learner, fact in (
        disclosure.introduction(agreed) if agreed.dry_run else disclosure.facts(agreed)
    ):
        hook.note(learner, fact)
    if not agreed.dry_run:
        steps.alice(start_party(Meter(channel, 0), ALICE, agreed, hook), table)


@dataclass
class Bob:
    """His side of a job with one partner. Making it checks all that can be checked without her."""

    prepared: Prepared
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    """What he need not ask again."""
    watcher: Watcher = field(default_factory=Watcher)
    relay: Relay = field(default_factory=Relay)
    """With several partners, the job starts from these estimates, and updates them."""
    save: Callable[[Checkpoint], None] = lambda _: None
    """Called after each batch of answers, with everything so far."""
    given: Callable[[bool], list[Target]] | None = None
    """Gives other targets than the columns with gaps. Its argument says whether to fit them."""

    def __post_init__(self) -> None:
        self.options, self.table = self.prepared.options, self.prepared.table
        if self.options.split is Split.HORIZONTAL:
            self.table = pooling.folded(translation.for_partner(self.table))
        self.targets = self._targets(fitted=False)
        self._check_plan(None)

    @one_blas_thread
    def impute(self, channel: Channel) -> Outcome:
        meter = Meter(channel, time.perf_counter())
        agreed, warnings = self._agree(channel, dry_run=False)
        if self.checkpoint.edition not in ("", agreed.edition):
            raise InputError(
                "Alice's table or her limits have changed since she gave the earlier answers; "
                "delete the checkpoint to start afresh"
            )
        self.checkpoint.edition = agreed.edition
        self.targets = self._targets(fitted=True)  # only now, so that a refusal costs Bob no time
        party = start_party(meter, BOB, agreed)
        work = steps.bob(party, self.table, self.targets, answers := self._answers())
        self.relay.rows += agreed.alice_rows
        return self._outcome(agreed, work, answers, report.costs(meter), warnings)

    def settled(self) -> Outcome | None:
        """Return the result of an interrupted job, if nothing is left to ask Alice."""
        answers, options, rows = self._answers(), self.options, self.table.rows
        for answers.draw in range(options.draws):
            if any(len(answers.pending(target)) for target in self.targets):
                return None
        if not self.checkpoint.settled:
            return None
        agreed = handshake.Agreement(
            replace(options, radii=None, plan=options.given_plan),
            bob_rows=rows,
            by_id=self.table.ids is not None,
            strategies=frozenset(target.strategy for target in self.targets),
        )
        work = steps.Work(options.given_plan or answers.plan, self.targets, {}, None, [])
        unknown: Report = {"backend": None, "rows": {"alice": None, "bob": rows, "shared": None}}
        unknown |= report.NO_COSTS | {"phases": {"setup": asdict(Cost())}}
        return self._outcome(agreed, work, answers, unknown, [_NOT_ASKED])

    def preview(self, channel: Channel) -> Report:
        """Agree on the job, and say what it would take and disclose."""
        agreed, _ = self._agree(channel, dry_run=True)
        lines = [
            f"{t.column.name}: {len(t.column.gaps):,} gaps by {t.strategy}" for t in self.targets
        ]
        plan, search = self.options.given_plan, self.options.search
        lines += plan_text(plan).splitlines() if plan else [f"to be found by --search {search}"]
        return self._description(agreed, set(), None) | {
            "plan": list(filter(None, lines)),
            "cells": self._gaps,
            "expected_bytes": forecast.expected_bytes(agreed, self.table, self.targets),
        }

    def _targets(self, *, fitted: bool) -> list[Target]:
        if self.given:
            return self.given(fitted)
        advance = functools.partial(self.watcher.advance, "fitting Bob's own models")
        return bob_targets(self.table, self.options, advance if fitted else None, self.relay)

    @property
    def _gaps(self) -> int:
        return sum(len(target.column.gaps) for target in self.targets)

    def _answers(self) -> Answers:
        split, cells = self.options.split, self.options.draws * self._gaps
        save = functools.partial(self.save, self.checkpoint)
        return Answers(self.table, self.checkpoint, save, self.watcher, split, cells, self.relay)

    def _agree(self, channel: Channel, *, dry_run: bool) -> tuple[handshake.Agreement, list[str]]:
        table, options, asked = self.table, self.options, self.relay.asked
        plan, filled = options.given_plan, [target.column.name for target in self.targets]
        names = plan.predictors(filled) if plan else []
        if options.split is Split.HORIZONTAL:
            used = map(table.column, names) if plan else predictors(table)
            named = {*filled, *(column.name for column in used)}
            names = [name for name in table.columns if name in named]
        strategies = frozenset(target.strategy for target in self.targets)
        if options.chosen_strategy is None and not all(t.column.labels for t in self.targets):
            strategies |= {Strategy.MODE}  # Alice may have text in such a column
        offered = table if asked is None else table.ids_of(asked)
        agreed = handshake.bob(
            channel, offered, options, names, strategies, targets=filled, dry_run=dry_run
        )
        self._check_plan(agreed.held)
        warnings = _about_lacking(agreed, table) if options.split is Split.HORIZONTAL else []
        if (allowed := agreed.options.workers) < options.workers:
            warnings.append(f"Alice allows {allowed} of the {options.workers} workers")
        return agreed, warnings

    def _check_plan(self, held: Sequence[str] | None) -> None:
        if plan := self.options.given_plan:
            for target in self.targets:
                rule = plan.rule(target.column.name, target.strategy)
                protocol_of(type(rule), self.options.split).check(self.table, target, rule, held)

    def _description(
        self, agreed: handshake.Agreement, used: set[Protocol], shared: int | None
    ) -> Report:
        """Return the report's keys that a dry run, which does no work, has too."""
        options, rows = agreed.options, {"alice": agreed.alice_rows, "bob": agreed.bob_rows}
        protocol = "mixed" if len(used) > 1 else min(used, default=options.protocol).value
        return report.settings(self.prepared, "exact") | {
            "protocol": protocol if options.leaves_choice("protocol") else None,
            "workers": options.workers,
            "backend": options.backend.value,
            "min_neighbours": options.min_neighbours,
            "privacy": None,
            "edition": agreed.edition,
            "rows": rows if shared is None else rows | {"shared": shared},
            "disclosed": report.disclosed(disclosure.facts(agreed, shared)),
        }

    def _outcome(
        self,
        agreed: handshake.Agreement,
        work: steps.Work,
        answers: Answers,
        costs: Report,
        warnings: list[str],
    ) -> Outcome:
        options, relay, matched, shared = self.options, self.relay, work.matched, None
        made = [answers.fills(draw) for draw in range(options.draws)]
        if matched is not None:
            shared, relay.matched = len(matched), (matched := np.union1d(relay.matched, matched))
        models = {
            target.column.name: relay.models[target.column.name]
            for target in work.targets
            if target.model and target.strategy is not Strategy.SAMPLE and not options.relays
        }
        checks, doubts = baselines.checked(models, made[0] if made and relay.asked is None else {})
        by_column: Report = {
            "strategy": {target.column.name: target.strategy.value for target in work.targets},
            "protocol": {name: own.value for name, own in work.protocols.items()},
            "check": {name: asdict(check) for name, check in checks.items()} | relay.checks,
            "shift": relay.shifts,
        }
        facts = self._description(agreed, {*work.protocols.values()}, shared) | costs
        warnings += work.warnings
        outcome = outcome_of(
            self.prepared,
            made,
            functools.partial(self._alone, work),
            facts | {"chain": relay.trace},
            by_column,
            warnings + doubts,
            compared=[name for name in models if name not in work.protocols],
            matched=matched,
        )
        return replace(outcome, plan=work.plan)

    def _alone(self, work: steps.Work) -> Values:
        fills: Values = {}
        for target in work.targets:
            column = target.column
            target = replace(target, model=self.relay.models.get(column.name))
            rule = work.plan.rule(column.name, target.strategy)
            values = protocol_of(type(rule), self.options.split).alone(self.table, target, rule)
            pairs = zip(column.gaps.tolist(), values, strict=True)
            fills |= {(row, column.index): value for row, value in pairs if value is not None}
        return fills


def effective(options: Options) -> Options:
    """Set the options that the job's rules do not leave to the user."""
    fixed: dict[str, Any] = {"access": Access.BLIND, "protocol": Protocol.AUTO}
    if options.split is Split.VERTICAL:
        fixed["hide_query"] = True
    return replace(options, **{n: own for n, own in fixed.items() if not options.leaves_choice(n)})


def _about_lacking(agreed: handshake.Agreement, table: Table) -> list[str]:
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


def start_party(
    meter: Meter, role: int, agreed: handshake.Agreement, hook: PolicyHook | None = None
) -> Party:
    """Set up the cryptography on the meter's channel, for this party and each of its workers."""

    def party(own: Session, own_meter: Meter) -> Party:
        engine = backends.start(agreed.options.backend, own, agreed.options.domain)
        return Party(own, engine, own_meter, agreed, hook or PolicyHook())

    session, workers = Session(meter.channel, role), agreed.options.workers
    forks = session.fork([session.channel.branch() for _ in range(workers if workers > 1 else 0)])
    crew = tuple(party(fork, Meter(fork.channel, 0)) for fork in forks)
    return replace(party(session, meter), workers=crew)
