"""What a job of any kind gives Bob, and how it is made of the models' answers."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.job.model import Model
from pdi.job.report import Report
from pdi.schema.conform import Conformed
from pdi.schema.prepare import Prepared
from pdi.schema.uninformed import uninformed_fills
from pdi.tables import translation
from pdi.tables.column import Column, Values
from pdi.tables.sheet import Fills
from pdi.tables.table import Kind

STAYS_EMPTY = "has no value to fill its gaps from, and stays empty"
_COUNTS = ("filled", "unfilled", "uninformed", "unmatched", "adjusted")


@dataclass(frozen=True)
class Outcome:
    """Fills stay typed in it. `draws`, `fills` and `alone` give them as the cells' texts."""

    values: list[Values]
    """One for each filled table."""
    plan: Plan | None
    """Only an exact job has one."""
    report: Report
    warnings: list[str]
    written: Callable[[Values], Fills]
    unaided: Callable[[], Values] = dict
    """Gives what the same options give without Alice."""
    stages: dict[str, Fills] = field(default_factory=dict)
    """With several partners, the fills as they stood after each."""
    matched: Rows | None = None
    """In an exact vertical job, Bob's rows that some partner has."""
    model: Model | None = None

    @functools.cached_property
    def draws(self) -> list[Fills]:
        return list(map(self.written, self.values))

    def alone(self) -> Fills:
        return self.written(self.unaided())

    @property
    def fills(self) -> Fills:
        return self.draws[0] if self.draws else {}


def outcome_of(
    prepared: Prepared,
    answers: Sequence[Values],
    unaided: Callable[[], Values],
    report: Report,
    by_column: Mapping[str, Mapping[str, Any]],
    warnings: Sequence[str],
    *,
    compared: Sequence[str] = (),
    matched: Rows | None = None,
) -> Outcome:
    """Fit each draw's answers to Bob's table, and add to the report what became of his blanks.

    `unaided` gives the answers without Alice, and the report says how far the `compared` columns
    differ from those. `by_column` has further keys of the report's columns, each by column.
    """
    table, draws = prepared.table, [_finished(prepared, own) for own in answers]
    first = draws[0] if draws else Conformed({}, {}, {}, [])
    alone = functools.cache(lambda: _finished(prepared, unaided()).fills)
    counts = _counts(prepared, first, matched)
    for name, own in counts["columns"].items():
        own |= dict.fromkeys(("strategy", "protocol", "check", "shift"))
        own |= {key: known[name] for key, known in by_column.items() if name in known}
        if name in compared and draws:
            own["change"] = _change(table.columns[name], own["strategy"], first.fills, alone())
    warnings = [*prepared.warnings, *(own for draw in draws for own in draw.warnings), *warnings]
    empty = [name for name, own in counts["columns"].items() if own["strategy"] is None]
    warnings += [f"column {name!r} {STAYS_EMPTY}" for name in empty]
    values, warnings = [draw.fills for draw in draws], list(dict.fromkeys(warnings))
    return Outcome(values, None, report | counts, warnings, table.written, alone, matched=matched)


def _finished(prepared: Prepared, fills: Values) -> Conformed:
    """Put the models' answers in Bob's labels, units and precision, and fit them to his table."""
    warnings: list[str] = []
    if prepared.options.split is Split.HORIZONTAL:
        fills, warnings = translation.from_partner(prepared.table, fills)
    result = prepared.conform(fills)
    return replace(result, warnings=warnings + result.warnings)


def _counts(prepared: Prepared, result: Conformed, matched: Rows | None) -> Report:
    table, literal = prepared.table, prepared.inference.literal
    unmatched = np.full(table.rows, matched is not None)
    unmatched[[] if matched is None else matched] = False
    drawn = prepared.options.chosen_strategy is Strategy.SAMPLE
    uninformed = {} if drawn else uninformed_fills(prepared.inference.used, result.fills)
    columns = {}
    for column in table.with_gaps(prepared.options.columns):
        name, gaps = column.name, column.gaps
        done = np.array([(row, column.index) in result.fills for row in gaps.tolist()], bool)
        columns[name] = {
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
    return {
        **{f"cells_{n}": sum(own[f"cells_{n}"] for own in columns.values()) for n in _COUNTS},
        "cells_left_empty": sum(own["cells"] for own in left_empty.values()),
        "columns": columns,
        "left_empty": left_empty,
        "relations": []
        if literal or not result.fills
        else [*map(str, prepared.inference.relations)],
        "by_radius": literal,
    }


def _change(column: Column, strategy: str, fills: Values, alone: Values) -> Report:
    """Count the fills that differ from Bob's own, and give a number's mean absolute difference."""
    cells = ((row, column.index) for row in column.gaps.tolist())
    pairs = [
        (fills[c], alone[c]) for c in cells if c in fills and alone.get(c, fills[c]) != fills[c]
    ]
    if not (pairs and strategy == Strategy.MEAN and column.kind is Kind.NUMBER):
        return {"cells": len(pairs), "size": None}
    new, old = map(column.floats, zip(*pairs, strict=True))
    return {"cells": len(pairs), "size": float(np.abs(new - old).mean())}
