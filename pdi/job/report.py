"""A job's report, as `--report` writes it. docs/usage.md explains the keys."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pdi.config.choices import Protocol, Split, Strategy
from pdi.job import disclosure
from pdi.job.steps import Work
from pdi.protocols.handshake import Agreement
from pdi.schema.conform import Conformed
from pdi.schema.prepare import Prepared
from pdi.schema.uninformed import uninformed_fills

REPORT_VERSION = 1


def description(agreed: Agreement, work: Work | None) -> dict[str, Any]:
    """Return the keys that a dry run, which does no work, has too."""
    options, shared = agreed.options, work.shared_records if work else None
    used = set(work.protocols.values()) if work else {options.protocol}
    if not used:
        used = {Protocol.BATCH if options.protocol is Protocol.AUTO else options.protocol}
    rows = {"alice": agreed.alice_rows, "bob": agreed.bob_rows}
    noise = agreed.noise
    pairing = "id" if agreed.by_id else "position"
    return {
        "version": REPORT_VERSION,
        "split": options.split.value,
        "access": options.access.value,
        "protocol": used.pop().value if len(used) == 1 else "mixed",
        "backend": options.backend.value,
        "domain": options.domain.value,
        "workers": options.workers,
        "draws": options.draws,
        "hide_query": options.hide_query,
        "min_neighbours": options.min_neighbours,
        "privacy": noise and asdict(noise) | {"protected": list(noise.protected)},
        "rows": rows if shared is None else rows | {"shared": shared},
        "paired_by": pairing if options.split is Split.VERTICAL else None,
        "disclosed": disclosure.disclosed(agreed, shared),
    }


def filled(
    prepared: Prepared, agreed: Agreement, work: Work, result: Conformed | None
) -> dict[str, Any]:
    """Return the keys that count the blanks and what became of them. Of several draws, `result`
    is the first; of a job that only plans, there is none."""
    table, result = prepared.table, result or Conformed({}, {}, {}, [])
    strategies = {target.column.name: target.strategy for target in work.targets}
    unmatched = np.full(table.rows, work.matched is not None)
    unmatched[[] if work.matched is None else work.matched] = False
    # Alice's rows help only through Bob's own predictors, but her columns help any matched row.
    unaided = unmatched | (work.matched is None)
    drawn = prepared.options.chosen_strategy is Strategy.SAMPLE
    uninformed = {} if drawn else uninformed_fills(prepared.inference.used, result.fills, unaided)
    columns: dict[str, dict[str, Any]] = {}
    for column in table.with_gaps(agreed.options.columns):
        name, gaps = column.name, column.gaps
        done = np.array([(row, column.index) in result.fills for row in gaps.tolist()], bool)
        strategy, protocol = strategies.get(name), work.protocols.get(name)
        columns[name] = {
            "strategy": strategy and strategy.value,
            "protocol": protocol and protocol.value,
            "cells_filled": int(done.sum()),
            "cells_unfilled": int((~done).sum()) - result.removed.get(name, 0),
            "cells_uninformed": uninformed.get(name, 0),
            "cells_unmatched": int(unmatched[gaps[done]].sum()),
            "cells_adjusted": result.moved.get(name, 0),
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
