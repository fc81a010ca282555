"""Which of Bob's columns to evaluate, and his table as if some known cells had never been there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from pdi.arrays import Rows
from pdi.config.choices import Pattern, Strategy
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.rules.posterior.checking import blanked
from pdi.tables.table import MISSING, Column, Table
from pdi.tables.texts import Texts


@dataclass(frozen=True)
class Hidden:
    rows: Rows
    by: str | None
    """The column whose values decided it; None under MCAR."""


def chosen_columns(table: Table, options: Options, warn: Callable[[str], None]) -> list[str]:
    """Return those named, or else those with gaps, or else all that are worth filling."""
    named = [table.column(name) for name in dict.fromkeys(options.columns)]
    wanted = named or [column for column in table.columns.values() if len(column.gaps)]
    for name in (column.name for column in wanted if column.known.sum() < 2):
        fault = f"column {name!r} cannot be evaluated: that takes one value to hide and one to keep"
        if named:
            raise InputError(fault)
        warn(fault)
    names = [column.name for column in wanted if column.known.sum() > 1] or [
        column.name for column in predictors(table) if _fillable(column, options)
    ]
    if not names:
        raise InputError(f"{table.sheet.source} has no column to evaluate; name one with --column")
    return names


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
    """MCAR hides at random. MAR hides a range of another column, and MNAR one of the column."""
    chosen = {}
    for name in names:
        column = table.columns[name]
        random = np.random.default_rng([seed, list(Pattern).index(pattern), column.index])
        by = column if pattern is Pattern.MNAR else None
        if pattern is Pattern.MAR:
            if not (others := causes(table, name, names)):
                raise InputError(f"MAR needs another column than {name!r} to hide its values by")
            by = others[random.integers(len(others))]
        chosen[name] = Hidden(hidden_rows(column, by, share, random), by.name if by else None)
    return chosen


def hidden_rows(column: Column, by: Column | None, share: float, random: Generator) -> Rows:
    """Return a share of the known rows: a random range of percentiles of a column, or else any."""
    rows = random.permutation(np.flatnonzero(column.known))
    count = min(max(round(share * len(rows)), 1), len(rows) - 1)
    if by:
        values = by.codes if by.numbers is None else by.numbers
        rows = rows[np.argsort(values[rows], kind="stable")]
    first = random.integers(len(rows) - count + 1)
    return np.sort(rows[first : first + count])


def without(table: Table, hidden: dict[str, Hidden]) -> Table:
    holed = {n: relabelled(blanked(table.columns[n], own.rows)) for n, own in hidden.items()}
    return replace(table, columns=table.columns | holed)


def relabelled(column: Column) -> Column:
    """Keep only the labels that occur, in order of appearance, as if read from a file. The labels
    give a column's range, decimals and levels, and their order breaks ties."""
    remaining, first = np.unique(column.codes[column.codes != MISSING], return_index=True)
    kept, labels = remaining[np.argsort(first)], list(column.labels)
    renumbered = np.full(len(labels) + 1, MISSING)
    renumbered[kept] = np.arange(len(kept))
    labels = [labels[label] for label in kept.tolist()]
    return replace(column, codes=renumbered[column.codes], labels=Texts.of(labels))
