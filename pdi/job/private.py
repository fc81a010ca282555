"""The conversation of a private job, in which Bob receives evidence.

Bob      Opening: the split and how the job is to be run
Alice    Reply: her terms, or a refusal. A dry run ends here
both     the split's own exchange, in `pdi.evidence`, unless she has no column to offer
Alice    the share of her budget that the job was charged
"""

import time
from dataclasses import replace
from typing import Any

import msgspec

from pdi.config.backends import Backend
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.crypto.session import ALICE, BOB
from pdi.evidence.interface import Line, Method, Receipts
from pdi.evidence.private_model.method import PrivateModel
from pdi.evidence.totals.method import Totals
from pdi.job import report
from pdi.job.api import start_party
from pdi.job.model import Received
from pdi.job.report import Report
from pdi.models.targets import strategy_for
from pdi.models.threads import one_blas_thread
from pdi.net.channel import Channel
from pdi.net.meter import Meter
from pdi.policy.guard import Guard
from pdi.protocols import handshake, wire
from pdi.protocols.terms import Reply, Share, caveats
from pdi.schema.prepare import Prepared
from pdi.tables import translation
from pdi.tables.table import Table

METHODS: dict[Split, Method[Any]] = {Split.VERTICAL: Totals(), Split.HORIZONTAL: PrivateModel()}
NOTHING_OFFERED = (
    "a partner has no column to offer, as when she has too few people for any to show through the "
    "noise; she adds nothing to the result, and none of her budget is spent"
)
_TERMS = "bob", "Alice's terms: her columns, her budget and about how many people she has"


@one_blas_thread
def serve(channel: Channel, opening: handshake.Opening, guard: Guard) -> None:
    """Be Alice."""
    service = guard.service
    asked = handshake.checked(channel, opening, service.table, service.split, guard.backend())
    options = asked.options
    release, allowance = guard.admit_private(asked)
    outside = tuple(name for name in service.open if name in allowance.columns)
    terms = msgspec.structs.replace(
        release.terms(allowance), outside=outside, exact=service.answers_exactly
    )
    for learner, fact in [_TERMS] if asked.dry_run else METHODS[service.split].disclosures(terms):
        guard.note(learner, fact)
    wire.send(channel, Reply(terms, options.backend if options.split is Split.VERTICAL else None))
    if not asked.dry_run:
        line = _line(channel, ALICE, options)
        guard.charged(share := release.answer(line, allowance) if terms.columns else 0.0)
        wire.send(channel, share)


@one_blas_thread
def ask(channel: Channel, prepared: Prepared, receipts: Receipts) -> Received:
    """Be Bob."""
    table, targets, options = as_modelled(prepared), targets_of(prepared), prepared.options
    meter = Meter(channel, time.perf_counter())
    reply = _open(channel, table, options, dry_run=False)
    line = _line(channel, BOB, replace(options, backend=reply.backend or Backend.AUTO))
    meter.switch("evidence")
    method, terms = METHODS[options.split], reply.terms
    evidence = method.ask(line, table, targets, terms, receipts) if terms.columns else None
    spent = wire.receive(channel, Share, "a charge")
    facts = _description(reply, table, options, spent) | report.costs(meter)
    return Received(facts, msgspec.to_builtins(evidence))


def preview(channel: Channel, prepared: Prepared) -> Report:
    """Be Bob, and only find out what the job would take and disclose."""
    table, targets, options = as_modelled(prepared), targets_of(prepared), prepared.options
    reply = _open(channel, table, options, dry_run=True)
    forecast = METHODS[options.split].forecast(table, targets, reply.terms, options.spend)
    gaps = {name: len(table.columns[name].gaps) for name in targets}
    return {
        **report.settings(prepared, "private"),
        **_description(reply, table, options, 0.0),
        "plan": [f"{name}: {count:,} gaps" for name, count in gaps.items()],
        "cells": sum(gaps.values()),
        "spend": options.spend if options.split is Split.VERTICAL else 0.0,
        "expected_bytes": int(forecast.expected_bytes),
        "warnings": forecast.warnings if reply.terms.columns else [NOTHING_OFFERED],
    }


def as_modelled(prepared: Prepared) -> Table:
    """Return Bob's table, horizontally in his partner's labels and units."""
    horizontal = prepared.options.split is Split.HORIZONTAL
    return translation.for_partner(prepared.table) if horizontal else prepared.table


def targets_of(prepared: Prepared) -> list[str]:
    """Return the names of the columns to fill, or raise the error that filling them would."""
    columns = prepared.table.with_gaps(prepared.options.columns)
    for column in columns:
        strategy_for(column, prepared.options.chosen_strategy, None)
    return [column.name for column in columns]


def _open(channel: Channel, table: Table, options: Options, *, dry_run: bool) -> Reply:
    offered = handshake.open_job(channel, table, options, dry_run=dry_run).backends or [None]
    return wire.receive(channel, Reply, "an answer", lambda reply: reply.backend in offered)


def _line(channel: Channel, role: int, options: Options) -> Line:
    agreed = handshake.Agreement(replace(options, workers=1))
    return Line(channel, options, lambda: start_party(Meter(channel, 0), role, agreed))


def _description(reply: Reply, table: Table, options: Options, spent: float) -> Report:
    terms = reply.terms
    privacy = {
        "epsilon": terms.epsilon,
        "delta": terms.delta,
        "release": terms.release,
        "protected": [name for name in terms.columns if name not in terms.outside],
        "outside": list(terms.outside),
        "caveats": caveats(terms.release, terms.outside, exact=terms.exact),
        "spent": spent,
        "left": terms.left and max(round(terms.left - spent, 9), 0.0),
    }
    return {
        "backend": reply.backend and reply.backend.value,
        "min_neighbours": 0,
        "privacy": privacy,
        "rows": {"alice": terms.rows, "bob": table.rows},
        "disclosed": report.disclosed(METHODS[options.split].disclosures(terms)),
    }
