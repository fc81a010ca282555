"""A job's report, as `--report` writes it. docs/usage.md explains the keys."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.job import disclosure
from pdi.job.steps import Work
from pdi.models.baselines import Check
from pdi.protocols.handshake import Agreement
from pdi.schema.conform import Conformed
from pdi.schema.prepare import Prepared
from pdi.schema.uninformed import uninformed_fills

REPORT_VERSION = 1


def settings(options: Options, kind: str, *, by_id: bool) -> dict[str, Any]:
    """Return the keys that follow from Bob's options. `kind` is private, exact or alone."""
    paired = options.split is Split.VERTICAL and kind != "alone"
    return {
        "version": REPORT_VERSION,
        "kind": kind,
        "split": options.split.value,
        "access": options.access.value,
        "protocol": None,
        "domain": options.domain.value,
        "workers": options.workers if kind == "exact" else 1,
        "draws": options.draws,
        "seed": options.seed,
        "chain": None,
        "hide_query": options.hide_query or kind != "exact",
        "paired_by": ("id" if by_id else "position") if paired else None,
    }


def description(agreed: Agreement, work: Work | None) -> dict[str, Any]:
    """Return an exact job's keys that a dry run, which does no work, has too."""
    options, shared = agreed.options, work.shared_records if work else None
    used = set(work.protocols.values()) if work else {options.protocol}
    if not used:
        used = {Protocol.BATCH if options.protocol is Protocol.AUTO else options.protocol}
    protocol = used.pop().value if len(used) == 1 else "mixed"
    rows = {"alice": agreed.alice_rows, "bob": agreed.bob_rows}
    return settings(options, "exact", by_id=agreed.by_id) | {
        "protocol": protocol if options.by_radius else None,
        "backend": options.backend.value,
        "min_neighbours": options.min_neighbours,
        "privacy": None,
        "edition": agreed.edition,
        "rows": rows if shared is None else rows | {"shared": shared},
        "disclosed": disclosure.disclosed(agreed, shared),
    }


def filled(
    prepared: Prepared,
    strategies: Mapping[str, Strategy],
    result: Conformed | None,
    *,
    checks: Mapping[str, Check],
    matched: Rows | None = None,
    protocols: Mapping[str, Protocol] | None = None,
) -> dict[str, Any]:
    """Return the keys that count the blanks and what became of them. Of several draws, `result`
    is the first; of a job that only plans, there is none."""
    table, result = prepared.table, result or Conformed({}, {}, {}, [])
    unmatched = np.full(table.rows, matched is not None)
    unmatched[[] if matched is None else matched] = False
    drawn = prepared.options.chosen_strategy is Strategy.SAMPLE
    uninformed = {} if drawn else uninformed_fills(prepared.inference.used, result.fills)
    columns: dict[str, dict[str, Any]] = {}
    for column in table.with_gaps(prepared.options.columns):
        name, gaps = column.name, column.gaps
        done = np.array([(row, column.index) in result.fills for row in gaps.tolist()], bool)
        strategy, protocol = strategies.get(name), (protocols or {}).get(name)
        columns[name] = {
            "strategy": strategy and strategy.value,
            "protocol": protocol and protocol.value,
            "cells_filled": int(done.sum()),
            "cells_unfilled": int((~done).sum()) - result.removed.get(name, 0),
            "cells_uninformed": uninformed.get(name, 0),
            "cells_unmatched": int(unmatched[gaps[done]].sum()),
            "cells_adjusted": result.moved.get(name, 0),
            "check": asdict(checks[name]) if name in checks else None,
            "shift": None,
        }
    left_empty = {
        name: asdict(own) | {"cells": cells}
        for name, own in prepared.left_empty.items()
        if (cells := own.cells + result.removed.get(name, 0))
    }
    exact = prepared.options.exact_rule
    counts = ("filled", "unfilled", "uninformed", "unmatched", "adjusted")
    return {
        **{f"cells_{n}": sum(own[f"cells_{n}"] for own in columns.values()) for n in counts},
        "cells_left_empty": sum(own["cells"] for own in left_empty.values()),
        "columns": columns,
        "left_empty": left_empty,
        "relations": [] if exact or not result.fills else [*map(str, prepared.inference.relations)],
        "by_radius": exact,
    }
