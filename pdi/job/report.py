"""A job's report, as `--report` writes it. docs/usage.md explains the keys."""

from dataclasses import asdict
from typing import Any

from pdi.config.choices import Protocol
from pdi.job import disclosure
from pdi.job.steps import Work
from pdi.protocols.handshake import Agreement
from pdi.tables.table import Table
from pdi.tables.write import Fills

REPORT_VERSION = 1


def description(agreed: Agreement, work: Work | None) -> dict[str, Any]:
    """Return the keys that a dry run, which does no work, has too."""
    options, shared = agreed.options, work.shared_records if work else None
    used = set(work.protocols.values()) if work else {options.protocol}
    if not used:
        used = {Protocol.BATCH if options.protocol is Protocol.AUTO else options.protocol}
    rows = {"alice": agreed.alice_rows, "bob": agreed.bob_rows}
    noise = agreed.noise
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
        "privacy": noise and asdict(noise) | {"protected": list(noise.protected)},
        "rows": rows if shared is None else rows | {"shared": shared},
        "disclosed": disclosure.disclosed(agreed, shared),
    }


def cells(table: Table, agreed: Agreement, work: Work, fills: Fills) -> dict[str, Any]:
    """Return the keys that count what was filled."""
    strategies = {target.column.name: target.strategy.value for target in work.targets}
    columns: dict[str, dict[str, Any]] = {}
    for column in table.with_gaps(agreed.options.columns):
        filled = sum((row, column.index) in fills for row in column.gaps.tolist())
        protocol = work.protocols.get(column.name)
        columns[column.name] = {
            "strategy": strategies.get(column.name),
            "protocol": protocol and protocol.value,
            "cells_filled": filled,
            "cells_unfilled": len(column.gaps) - filled,
        }
    return {
        "cells_filled": sum(column["cells_filled"] for column in columns.values()),
        "cells_unfilled": sum(column["cells_unfilled"] for column in columns.values()),
        "columns": columns,
    }
