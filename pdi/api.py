"""A party's whole job, given its table and a channel to the other party."""

import time
from dataclasses import asdict, dataclass
from typing import Any

from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.method.targets import alice_marker, bob_targets, wanted_columns
from pdi.net.channel import Channel
from pdi.net.meter import Meter
from pdi.options import Options, Split
from pdi.oversight import Checkpoint, Gate, Watcher
from pdi.protocols import align, handshake, vertical
from pdi.protocols.disclosure import disclosed
from pdi.protocols.party import Party
from pdi.tables.table import Table
from pdi.tables.write import Fills

REPORT_VERSION = 1


@dataclass(frozen=True)
class Result:
    fills: Fills
    report: dict[str, Any]
    warnings: list[str]


def serve(
    channel: Channel, table: Table, split: Split = Split.VERTICAL, gate: Gate | None = None
) -> None:
    """Be Alice for one job."""
    agreement = handshake.alice(channel, table)
    marker = alice_marker(table, agreement.radii)
    party = _party(Session(channel, ALICE), Meter(channel), agreement)
    vertical.alice(party, marker, align.alice(party.session, table, agreement.bob_rows))


def impute(
    channel: Channel,
    table: Table,
    options: Options,
    watcher: Watcher | None = None,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Be Bob for one job."""
    started = time.perf_counter()
    meter = Meter(channel)
    with meter.phase("setup"):
        targets = bob_targets(table, options)
        agreement = handshake.bob(channel, table, options)
        party = _party(Session(channel, BOB), meter, agreement)
    with meter.phase("align"):
        shared = align.bob(party.session, table, agreement.alice_rows)
    fills = vertical.bob(party, targets, shared)

    strategies = {target.column.name: target.asker.shape.strategy.value for target in targets}
    columns: dict[str, dict[str, Any]] = {}
    for column in wanted_columns(table, options):
        filled = sum((row, column.index) in fills for row in column.gaps.tolist())
        columns[column.name] = {
            "strategy": strategies.get(column.name),
            "cells_filled": filled,
            "cells_unfilled": len(column.gaps) - filled,
        }
    report = {
        "version": REPORT_VERSION,
        "split": Split.VERTICAL.value,
        "access": agreement.access.value,
        "protocol": agreement.protocol.value,
        "backend": agreement.backend.value,
        "rows": {"alice": agreement.alice_rows, "bob": table.rows, "shared": len(shared)},
        "cells_filled": len(fills),
        "cells_unfilled": sum(column["cells_unfilled"] for column in columns.values()),
        "columns": columns,
        "seconds": time.perf_counter() - started,
        "bytes": channel.bytes,
        "round_trips": channel.round_trips,
        "phases": {name: asdict(cost) for name, cost in meter.phases.items()},
        "disclosed": disclosed(agreement, targets, shared, by_id=table.ids is not None),
    }
    warnings = [
        f"column {name!r} has no value to fill its gaps from, and stays empty"
        for name, column in columns.items()
        if column["strategy"] is None
    ]
    return Result(fills, report, warnings)


def impute_alone(table: Table, options: Options) -> Fills:
    """Return what the same options give without Alice."""
    fills: Fills = {}
    for target in bob_targets(table, options):
        fills |= vertical.alone(target, target.column.gaps)
    return fills


def _party(session: Session, meter: Meter, agreement: handshake.Agreement) -> Party:
    engine = backends.start(agreement.backend, session)
    return Party(session, engine, meter, agreement.access, agreement.protocol, agreement.bob_rows)
