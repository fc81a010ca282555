"""A party's whole job, given its table and a channel to the other party."""

import functools
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from pdi.backends import Backend
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.method import pooling
from pdi.method.plan import parse_plan, plan_text
from pdi.method.targets import bob_targets
from pdi.net.channel import Channel
from pdi.net.meter import Meter
from pdi.options import Options, Plan, Protocol, Search, Split, Strategy
from pdi.oversight import Checkpoint, Gate, Watcher
from pdi.protocols import disclosure, forecast, handshake
from pdi.protocols.book import Book
from pdi.protocols.horizontal import job as horizontal
from pdi.protocols.party import Party
from pdi.protocols.vertical import job as vertical
from pdi.tables.table import Table
from pdi.tables.write import Fills

REPORT_VERSION = 1
_Job = vertical.Job | horizontal.Job


@dataclass(frozen=True)
class Result:
    draws: list[Fills]
    """One per filled table."""
    plan: Plan
    report: dict[str, Any]
    warnings: list[str]
    alone: Callable[[], Fills]
    """Gives what the same options give without Alice."""

    @property
    def fills(self) -> Fills:
        return self.draws[0] if self.draws else {}


def serve(
    channel: Channel,
    table: Table,
    split: Split = Split.VERTICAL,
    gate: Gate | None = None,
    *,
    plan: Plan | None = None,
    backend: Backend = Backend.AUTO,
) -> None:
    """Be Alice for one job. She refuses any plan or back end but those given."""
    gate = gate or Gate()
    agreed = handshake.alice(channel, table, split, gate, plan, backend)
    for learner, fact in (
        disclosure.introduction(agreed) if agreed.dry_run else disclosure.facts(agreed)
    ):
        gate.note(learner, fact)
    if not agreed.dry_run:
        party = _party(Session(channel, ALICE), Meter(channel, 0), agreed, gate)
        (vertical if split is Split.VERTICAL else horizontal).serve(party, table)


def impute(
    channel: Channel,
    table: Table,
    options: Options,
    watcher: Watcher | None = None,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Be Bob for one job, and ask only for what `checkpoint` has not settled."""
    started = time.perf_counter()
    meter, watcher, checkpoint = (
        Meter(channel, started),
        watcher or Watcher(),
        checkpoint or Checkpoint(),
    )
    if checkpoint.plan is not None:
        options = replace(
            options, radii=None, plan=parse_plan(checkpoint.plan), search=Search.MODEL
        )
    table, job, agreed = _agree(channel, table, options, watcher, dry_run=False)
    book = Book(checkpoint, watcher, options.draws * sum(len(t.column.gaps) for t in job.targets))
    plan = job.run(_party(Session(channel, BOB), meter, agreed, Gate()), book)
    meter.switch(None)

    draws = [book.fills(draw) for draw in range(options.draws)]
    columns = _columns(table, options, job, draws[0] if draws else {})
    report = _description(agreed, job) | {
        "cells_filled": sum(column["cells_filled"] for column in columns.values()),
        "cells_unfilled": sum(column["cells_unfilled"] for column in columns.values()),
        "columns": columns,
        "seconds": time.perf_counter() - started,
        "bytes": channel.bytes,
        "round_trips": channel.round_trips,
        "phases": {name: asdict(cost) for name, cost in meter.phases.items()},
    }
    empty = [
        f"column {name!r} has no value to fill its gaps from, and stays empty"
        for name, column in columns.items()
        if column["strategy"] is None
    ]
    return Result(draws, plan, report, job.warnings + empty, functools.partial(_alone, job))


def preview(channel: Channel, table: Table, options: Options) -> dict[str, Any]:
    """Agree on the job, and say what it would take and disclose."""
    table, job, agreed = _agree(channel, table, options, Watcher(), dry_run=True)
    lines = [f"{t.column.name}: {len(t.column.gaps):,} gaps by {t.strategy}" for t in job.targets]
    plan = options.given_plan
    lines += plan_text(plan).splitlines() if plan else [f"to be found by --search {options.search}"]
    return _description(agreed, job) | {
        "plan": list(filter(None, lines)),
        "cells": options.draws * sum(len(target.column.gaps) for target in job.targets),
        "expected_bytes": forecast.expected_bytes(agreed, table, job.targets),
    }


def _agree(
    channel: Channel, table: Table, options: Options, watcher: Watcher, *, dry_run: bool
) -> tuple[Table, _Job, handshake.Agreement]:
    if options.split is Split.HORIZONTAL:
        table = pooling.folded(table)
    advance = functools.partial(watcher.advance, "fitting Bob's own models")
    targets = bob_targets(table, options, None if dry_run else advance)
    job = (vertical if options.split is Split.VERTICAL else horizontal).Job(table, options, targets)
    strategies = {target.strategy for target in targets}
    if options.chosen_strategy is None and not all(target.column.labels for target in targets):
        strategies.add(Strategy.MODE)  # Alice may have text in such a column
    agreed = handshake.bob(
        channel, table, options, job.names, frozenset(strategies), dry_run=dry_run
    )
    job.check(agreed)
    if (allowed := agreed.options.workers) < options.workers:
        job.warnings.append(f"Alice allows {allowed} of the {options.workers} workers")
    return table, job, agreed


def _party(session: Session, meter: Meter, agreed: handshake.Agreement, gate: Gate) -> Party:
    def party(own: Session, own_meter: Meter) -> Party:
        return Party(own, backends.start(agreed.options.backend, own), own_meter, agreed, gate)

    workers = agreed.options.workers
    forks = session.fork([session.channel.branch() for _ in range(workers if workers > 1 else 0)])
    crew = tuple(party(fork, Meter(fork.channel, 0)) for fork in forks)
    return replace(party(session, meter), crew=crew)


def _description(agreed: handshake.Agreement, job: _Job) -> dict[str, Any]:
    options, used = agreed.options, set(job.protocols.values())
    if not used:
        used = {
            Protocol.BATCH
            if options.protocol is Protocol.AUTO and not agreed.dry_run
            else options.protocol
        }
    shared = {} if job.shared is None else {"shared": job.shared}
    return {
        "version": REPORT_VERSION,
        "split": options.split.value,
        "access": options.access.value,
        "protocol": used.pop().value if len(used) == 1 else "mixed",
        "backend": options.backend.value,
        "workers": options.workers,
        "draws": options.draws,
        "hide_query": options.hide_query,
        "min_neighbours": options.min_neighbours,
        "rows": {"alice": agreed.alice_rows, "bob": agreed.bob_rows} | shared,
        "disclosed": disclosure.disclosed(agreed, job.shared),
    }


def _columns(table: Table, options: Options, job: _Job, fills: Fills) -> dict[str, dict[str, Any]]:
    strategies = {target.column.name: target.strategy.value for target in job.targets}
    columns: dict[str, dict[str, Any]] = {}
    for column in table.with_gaps(options.columns):
        filled = sum((row, column.index) in fills for row in column.gaps.tolist())
        protocol = job.protocols.get(column.name)
        columns[column.name] = {
            "strategy": strategies.get(column.name),
            "protocol": protocol and protocol.value,
            "cells_filled": filled,
            "cells_unfilled": len(column.gaps) - filled,
        }
    return columns


def _alone(job: _Job) -> Fills:
    return {
        (row, target.column.index): text
        for target in job.targets
        for row, text in zip(target.column.gaps.tolist(), job.alone(target), strict=True)
        if text is not None
    }
