"""Keeping the extremes of a skewed column as rare among the draws as among the known values.

A few rows decide such a column's standard deviation, and errors in its model tend to make their
values likelier. So the model decides which gaps are extreme, and in which order, but each gets
the known value that has its rank at that end.

That assumes that the gaps are like the other rows. The more clearly they are drawn higher or lower
on the whole, the further their extremes may lie that way.
"""

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.rules.posterior.variables import Variable

_EXTREME_SHARE = 0.05
_MIN_EXTREMES = 5
_SHIFT_BY_CHANCE = 2.5


def restrained(variable: Variable, codes: Rows, random: np.random.Generator) -> Rows:
    """Return the codes of a column's draws, with those at either end brought into line."""
    if not variable.bend or variable.reach is not None:
        return codes
    known = np.repeat(np.arange(len(variable.counts)), variable.counts)  # in ascending order
    codes, count, shift = codes.copy(), int(_EXTREME_SHARE * len(known)), _shift(variable, codes)
    for sign, ascending in ((1, known), (-1, -known[::-1])):
        edge = ascending[-1 - count]
        pool, places = ascending[ascending > edge], np.flatnonzero(sign * codes > edge)
        if len(pool) < _MIN_EXTREMES or not len(places):
            continue
        places = random.permutation(places)
        places = places[np.argsort(sign * codes[places], kind="stable")]
        ranks = (np.arange(len(places)) + random.random()) / len(places)
        errors = np.sqrt(ranks * (1 - ranks) * (1 / len(places) + 1 / len(pool)))
        low = _at(pool, ranks - errors * max(-sign * shift, 0))
        high = _at(pool, ranks + errors * max(sign * shift, 0))
        codes[places] = sign * np.clip(sign * codes[places], low, high)
    return codes


def _at(ascending: Rows, ranks: Floats) -> Rows:
    return ascending.take((ranks * len(ascending)).astype(np.int64), mode="clip")


def _shift(variable: Variable, codes: Rows) -> float:
    """Return by how many standard errors the draws' mean rank is higher than chance allows, or,
    if negative, lower."""
    shares = variable.counts / variable.counts.sum()
    ranks = np.cumsum(shares) - shares / 2 - 0.5
    error = np.sqrt(np.square(ranks) @ shares * (1 / len(codes) + 2 / variable.counts.sum()))
    score = ranks[codes].mean() / error
    return float(score - score.clip(-_SHIFT_BY_CHANCE, _SHIFT_BY_CHANCE))
