"""Letting draws pass the known range of a number.

Draws are normally values that the column has. But where the gaps lie at one end, the known values
stop short of the missing ones, and draws that stop there too flatten every slope. So the ends are
*opened* if a linear regression finds the gaps lopsided, and if they look like tails and not like
the limits of a scale.
"""

import numpy as np

from pdi.arrays import Floats
from pdi.rules.posterior.model import Prior
from pdi.rules.posterior.variables import UNSEEN_PER_LEVEL, Variable

_TOLERATED_SHIFT = 0.05
_MIN_VALUES = 15
"""A column with fewer distinct values is taken for a scale whose steps have all been seen."""
_MAX_ROWS = 20_000
_LEVELS = 16
_REACH, _SKEWED_REACH = 1.0, 8.0
"""How far a draw may lie beyond the known values, in multiples of their range."""
_USUAL_LIMITS = np.array([-100.0, -1.0, 0.0, 1.0, 100.0])
"""Shares and percentages end at these. A draw crosses one only if some known value lies beyond it,
or, but for zero, beyond its negative."""


def unseen_values(variable: Variable, others: Floats, bounds: tuple[float, float]) -> list[float]:
    """Return the values that draws may take beyond the known ones, and within the bounds.

    `others` are a constant and the other columns' features, with zero where a value is not known.
    """
    if len(variable.support) < _MIN_VALUES or not (lopsided := _lopsided(variable, others)):
        return []
    known = np.repeat(variable.support, variable.counts)
    reach = _SKEWED_REACH if variable.skewed else _REACH
    return [
        sign * value
        for sign, bound in zip((-1, 1), bounds, strict=True)
        if sign == lopsided or not variable.skewed
        for value in _beyond(sign * known[::sign], sign * bound, reach)
    ]


def _lopsided(variable: Variable, others: Floats) -> int:
    """Return 1 if the gaps are expected to be clearly higher than the rest, -1 if lower, or 0."""
    rows, gaps = np.flatnonzero(variable.known), variable.gaps
    rows = rows[:: 1 + len(rows) // _MAX_ROWS]
    seen, own = others[:, rows], variable.features_of[0, variable.codes[rows]]
    means = np.linalg.solve(seen @ seen.T + np.eye(len(seen)), seen @ own) @ others
    shift = (means[gaps] - means.mean()).sum() / (means.std() + 1e-9)
    by_chance = np.sqrt(len(gaps) * (1 - len(gaps) / len(means)))
    clear = abs(shift) > max(2.5 * by_chance, _TOLERATED_SHIFT * len(means))
    return int(np.sign(shift) * clear)


def _beyond(ascending: Floats, bound: float, reach: float) -> list[float]:
    """If the known values thin out towards the largest, return further ones on the same grid."""
    lowest, inner, outer, edge = np.quantile(ascending, [0, 0.6, 0.8, 1])
    crowded = (ascending == edge).sum() > 1 + len(ascending) / 100
    if bound <= edge or crowded or edge - outer <= 1.5 * (outer - inner):
        return []
    usual = (edge <= _USUAL_LIMITS) & ((_USUAL_LIMITS == 0) | (lowest >= -_USUAL_LIMITS))
    room = min(bound, *_USUAL_LIMITS[usual], edge + reach * (edge - lowest)) - edge
    steps = np.geomspace(1, 1 + reach, _LEVELS * UNSEEN_PER_LEVEL, endpoint=False) - 1
    added = room / reach * steps
    added -= added % np.diff(np.unique(ascending)).min()  # any difference is on the column's grid
    return list(edge + added[added > 0])


def shape_prior(variable: Variable) -> Prior | None:
    """Return a normal prior on the intercepts of a model whose ends are open.

    No row tells how likely a level beyond the known values is. So the intercepts are drawn gently
    towards those of some normal distribution of the straightened value, which carries on past the
    edge.
    """
    if variable.counts.all():
        return None
    widths = np.bincount(variable.level_of, np.gradient(variable.support))
    (levels,) = variable.by_level(variable.features_of[:1])
    free = np.linalg.qr(np.vander(levels, 3))[0]
    return Prior(np.log(widths / widths.max()), np.eye(len(widths)) - free @ free.T)
