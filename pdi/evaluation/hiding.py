"""Which of Bob's columns to evaluate, and his table as if some known cells had never been there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Pattern, Strategy
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.evaluation.patterns import hidden_rows
from pdi.models.features import predictors
from pdi.tables.table import MISSING, Column, Table
from pdi.tables.texts import Texts


@dataclass(frozen=True)
class Hidden:
    rows: Rows
    by: str | None
    """The column whose values decided it; None under MCAR."""


def chosen_columns(table: Table, options: Options, warn: Callable[[str], None]) -> list[str]:
    """Return those named, or else those with gaps, or else all that are worth filling."""
    for name in options.columns:
        if _too_empty(table.column(name)):
            raise InputError(_cannot_evaluate(name))
    if options.columns:
        return list(dict.fromkeys(options.columns))
    with_gaps = [column for column in table.columns.values() if len(column.gaps)]
    for column in filter(_too_empty, with_gaps):
        warn(_cannot_evaluate(column.name))
    names = [column.name for column in with_gaps if not _too_empty(column)] or [
        column.name for column in predictors(table) if _fillable(column, options)
    ]
    if not names:
        raise InputError(f"{table.sheet.source} has no column to evaluate; name one with --column")
    return names


def _too_empty(column: Column) -> bool:
    return bool(np.count_nonzero(column.known) < 2)


def _cannot_evaluate(name: str) -> str:
    return f"column {name!r} cannot be evaluated: that takes one value to hide and one to keep"


def _fillable(column: Column, options: Options) -> bool:
    if options.plan and options.plan.radii is None and column.name not in options.plan.rules:
        return False
    return column.numbers is not None or options.strategy is not Strategy.MEAN


def causes(table: Table, name: str, evaluated: Sequence[str]) -> list[Column]:
    """Return the columns by which MAR may hide: if possible, ones that stay in full view."""
    others = [column for column in predictors(table) if column.name != name]
    return [column for column in others if column.name not in evaluated] or others


def choose(
    table: Table, names: Sequence[str], pattern: Pattern, share: float, seed: int
) -> dict[str, Hidden]:
    chosen = {}
    for name in names:
        column = table.columns[name]
        random = np.random.default_rng([seed, list(Pattern).index(pattern), column.index])
        by = name if pattern is Pattern.MNAR else None
        if pattern is Pattern.MAR and (others := causes(table, name, names)):
            by = others[random.integers(len(others))].name
        part = replace(table, columns={n: table.columns[n] for n in (name, by) if n})
        chosen[name] = Hidden(hidden_rows(part, name, pattern, share, random), by)
    return chosen


def without(table: Table, hidden: dict[str, Hidden]) -> Table:
    holed = {name: _without(table.columns[name], cells.rows) for name, cells in hidden.items()}
    return replace(table, columns=table.columns | holed)


def _without(column: Column, rows: Rows) -> Column:
    codes = column.codes.copy()
    codes[rows] = MISSING
    numbers = None if column.numbers is None else np.where(codes == MISSING, np.nan, column.numbers)
    return relabelled(replace(column, codes=codes, numbers=numbers))


def relabelled(column: Column) -> Column:
    """Keep only the labels that occur, in order of appearance, as if read from a file. The labels
    give a column's range, decimals and levels, and their order breaks ties."""
    remaining, first = np.unique(column.codes[column.codes != MISSING], return_index=True)
    kept, labels = remaining[np.argsort(first)], list(column.labels)
    renumbered = np.full(len(labels) + 1, MISSING)
    renumbered[kept] = np.arange(len(kept))
    labels = [labels[label] for label in kept.tolist()]
    return replace(column, codes=renumbered[column.codes], labels=Texts.of(labels))
