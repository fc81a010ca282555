"""Comparing Bob's draws with what a user could do by hand, on known cells that are hidden.

A second chain, which has no partner's help, is fitted without some of each column's known cells.
Its draws of those are compared with the same draws dealt out at random.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.models import baselines
from pdi.rules.posterior.sampler import Sampler
from pdi.tables.table import MISSING, Column

_KNOWN_PER_HIDDEN = 4
_DRAWN_CELLS = 30_000
"""The hidden cells are drawn over and over, so that the luck of a draw hardly counts."""
_AT_RANDOM = "values of the column taken at random"


def checked(sampler: Sampler, shifted: Collection[str] = ()) -> dict[str, baselines.Check]:
    """Return the checks by column. A partner's totals have moved the `shifted` columns."""
    table, random, hidden, checks = sampler.table, np.random.default_rng(0), {}, {}
    for column in sampler.targets:
        known = random.permutation(np.flatnonzero(column.known))
        count = min(len(known) // _KNOWN_PER_HIDDEN, baselines.MOST_CELLS)
        if len(column.gaps) and len(column.labels) > 1 and count >= baselines.FEWEST_CELLS:
            hidden[column.name] = np.sort(known[:count])
    if not hidden:
        return {}
    holed = {name: blanked(table.columns[name], rows) for name, rows in hidden.items()}
    second = Sampler(replace(table, columns=table.columns | holed), sampler.values)
    for name, rows in hidden.items():
        column, model = table.columns[name], second.chain.models[second.places[name]]
        places = np.flatnonzero(np.isin(model.variable.gaps, rows))
        codes = second.chain.drawn(model.column, np.tile(places, _DRAWN_CELLS // len(rows)), random)
        drawn = model.variable.support[codes].reshape(-1, len(rows))
        guesses = drawn, random.permuted(drawn, axis=1)
        check = baselines.compared(column, rows, *guesses, _AT_RANDOM, not column.categorical)
        helped = name in shifted or sampler.places[name] in sampler.chain.informed
        checks[name] = replace(check, no_better=None) if helped and check.no_better else check
    return checks


def blanked(column: Column, rows: Rows) -> Column:
    codes = column.codes.copy()
    codes[rows] = MISSING
    numbers = None if column.numbers is None else np.where(codes < 0, np.nan, column.numbers)
    return replace(column, codes=codes, numbers=numbers)
