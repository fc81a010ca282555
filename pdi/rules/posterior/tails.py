"""Letting draws pass a column's largest or smallest known value.

Draws are normally values that the column has. But where the gaps lie at one end, the known values
stop short of the missing ones, and draws that stop there too flatten every slope. So an end is
opened if a linear regression says that this would matter, and if it looks like a tail and not like
a limit of the scale.
"""

import functools
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.rules.posterior.model import Prior
from pdi.rules.posterior.variables import Variable

_TOLERATED_BIAS = 0.004
_TOLERATED_SHIFT = 0.05
_MIN_VALUES = 15
"""A column with fewer distinct values is taken for a scale whose steps have all been seen."""
_MAX_ROWS = 20_000
_LEVELS = 16
_VALUES_PER_LEVEL = 16
_USUAL_LIMITS = np.array([-100.0, -1.0, 0.0, 1.0, 100.0])
"""No draw crosses one of these that no known value has crossed, unless the column is far from
being a share or a percentage."""


def with_open_tails(variables: Sequence[Variable], rows: int) -> list[Variable]:
    stride = max(rows // _MAX_ROWS, 1)
    leading = [variable.features()[: variable.leading, ::stride] for variable in variables]
    opened = list(variables)
    for column, variable in enumerate(variables):
        if variable.curves and len(variable.support) >= _MIN_VALUES and len(variable.gaps):
            others = np.vstack(
                [np.ones_like(leading[column]), *leading[:column], *leading[column + 1 :]]
            )
            gaps = variable.gaps[variable.gaps % stride == 0] // stride
            means, deviation = _regression(others, leading[column][0], variable.known[::stride])
            edges = {sign: (sign * variable.features_of[0]).max() for sign in (-1, 1)}
            bias = sum(_bias(sign * means, gaps, deviation, edges[sign]) for sign in edges)
            if bias > _TOLERATED_BIAS or _lopsided(means, gaps):
                for sign in filter(functools.partial(_is_tail, variable), edges):
                    reach = (sign * means[gaps]).max() + 3 * deviation - edges[sign]
                    opened[column] = _opened(opened[column], variable, sign, reach)
    return opened


def _regression(terms: Floats, values: Floats, known: Mask) -> tuple[Floats, float]:
    seen = terms[:, known]
    slopes = np.linalg.solve(seen @ seen.T + np.eye(len(seen)), seen @ values[known])
    means = slopes @ terms
    return means, float(
        np.sqrt(np.square(values - means)[known].sum() / max(known.sum(), 1))
    ) + 1e-3


def _bias(means: Floats, gaps: Rows, deviation: float, edge: float) -> float:
    """Return the share of the regression's slope that is lost if no draw exceeds the edge."""
    from scipy.special import ndtr

    beyond = (means[gaps] - edge) / deviation
    excess = deviation * (beyond * ndtr(beyond) + np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi))
    return float(excess @ (means[gaps] - means.mean()) / len(means) / max(means.var(), 0.25))


def _lopsided(means: Floats, gaps: Rows) -> bool:
    """Whether the gaps are expected to be clearly higher, or lower, than the other rows."""
    shift = np.abs((means[gaps] - means.mean()).sum()) / (means.std() + 1e-9)
    by_chance = np.sqrt(len(gaps) * (1 - len(gaps) / len(means)))
    return bool(shift > max(3.5 * by_chance, _TOLERATED_SHIFT * len(means)))


def _is_tail(variable: Variable, sign: int) -> bool:
    """Whether the values thin out towards this end."""
    values = sign * variable.features_of[0, variable.codes[variable.known]]
    inner, outer, edge = np.quantile(values, [0.6, 0.8, 1])
    return bool(
        edge - outer > 1.5 * (outer - inner) and (values == edge).sum() <= 1 + len(values) / 100
    )


def _opened(variable: Variable, observed: Variable, sign: int, reach: float) -> Variable:
    """Add levels of growing width beyond one end, for `reach` standard deviations or twice
    the column's range, whichever is more."""
    values, scores = sign * observed.support, observed.features_of[0]
    edge, span = values.max(), np.ptp(values)
    limit = sign * observed.bounds[sign > 0]
    # 1 is no limit for a column that reaches -2; zero always is.
    usual = _USUAL_LIMITS[
        (edge <= _USUAL_LIMITS) & ((_USUAL_LIMITS == 0) | (values.min() >= -_USUAL_LIMITS))
    ]
    limit = min(limit, usual.min(initial=np.inf), edge + span * max(reach / np.ptp(scores), 2))
    steps = np.linspace(0, 1, _LEVELS * _VALUES_PER_LEVEL + 1)[1:]
    added = edge + (limit - edge) * steps * (0.2 + 0.8 * steps**2)
    if grid := grid_of(observed.support):
        added = edge + grid * np.floor((added - edge) / grid + 1e-6)
    added, firsts = np.unique(added, return_index=True)
    added, firsts = added[added > edge], firsts[added > edge]
    if not len(added):
        return variable
    return variable.extended(
        sign * added, np.unique(firsts // _VALUES_PER_LEVEL, return_inverse=True)[1]
    )


def grid_of(support: Floats) -> float:
    """Return the step of which all differences between values are multiples, or zero."""
    differences = np.diff(support)
    for decimals in range(7):
        scaled = differences * 10**decimals
        if (
            scaled.max() < 2**50
            and scaled.min() > 0.5
            and np.abs(scaled - np.rint(scaled)).max() < 1e-4
        ):
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64)) / 10**decimals)
    return 0.0


def shape_prior(variable: Variable, features: Floats) -> Prior | None:
    """Return a normal prior on a model's intercepts, given each
    level's mean features.

    No row tells how likely a level beyond the known values is. So if there are any, the intercepts
    are drawn gently towards those of some normal regression (of the straightened value, if
    the column is skewed), which carries on past the edge.
    """
    levels = features.shape[1]
    if variable.counts.all():
        return None
    order = np.argsort(variable.features_of[0])
    cells = np.gradient(variable.features_of[0, order])
    widths = np.bincount(variable.level_of[order], cells)
    basis = [np.ones(levels), *features, np.square(features[-1 if variable.bend else 0])]
    free = np.linalg.qr(np.stack(basis).T)[0]
    return Prior(np.log(np.maximum(widths, 1e-9)), np.eye(levels) - free @ free.T)
