"""How draws treat the ends of a numeric column.

Draws are normally values that the column has. But where the gaps lie at one end, the known values
stop short of the missing ones, and draws that stop there too flatten every slope. So the ends are
*opened* if a linear regression finds the gaps lopsided, and if they look like tails and not like
the limits of a scale.

Heavy tails are a danger, since a model can fit a few outliers perfectly and then repeat them far
too often. So at a closed end, a skewed column's outliers all count as one value in its model. At an
open end they cannot, and a gap may instead go only so far as the known cells of its row suggest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.rules.posterior.model import Prior
from pdi.rules.posterior.variables import Variable

_TOLERATED_SHIFT = 0.05
_MIN_VALUES = 15
"""A column with fewer distinct values is taken for a scale whose steps have all been seen."""
_MAX_ROWS = 20_000
_LEVELS = 16
_VALUES_PER_LEVEL = 16
_MIN_OUTLIERS, _OUTLIER_SHARE = 10, 0.005
_USUAL_LIMITS = np.array([-100.0, -1.0, 0.0, 1.0, 100.0])
"""Shares and percentages end at these. A draw crosses one only if some known value lies beyond it,
or, but for zero, beyond its negative."""


def with_open_tails(variables: Sequence[Variable], rows: int) -> list[Variable]:
    leading = [variable.features()[: variable.leading] for variable in variables]
    owners = np.repeat(np.arange(len(leading) + 1), [*map(len, leading), 1])
    serves = np.array([*(variable.serves or "" for variable in variables), ""])[owners]
    features = np.vstack([*leading, np.ones((1, rows))])
    return [
        _with_open_tails(
            variable, features[(owners != column) & np.isin(serves, ["", variable.name])]
        )
        if variable.curves and len(variable.support) >= _MIN_VALUES and len(variable.gaps)
        else variable
        for column, variable in enumerate(variables)
    ]


def _with_open_tails(variable: Variable, others: Floats) -> Variable:
    """`others` are the other columns' features, which are zero where a value is not known."""
    rows = np.flatnonzero(variable.known)
    rows = rows[:: 1 + len(rows) // _MAX_ROWS]
    seen, own = (
        others[:, rows],
        variable.features_of[[0, -bool(variable.bend)]][:, variable.codes[rows]],
    )
    slopes = np.linalg.solve(seen @ seen.T + np.eye(len(seen)), seen @ own.T).T
    means, deviations = slopes @ others, (own - slopes @ seen).std(axis=1)
    if not (lopsided := _lopsided(means[1], variable.gaps)):
        return variable
    reach, opened = np.full((2, len(variable.gaps)), np.inf), variable
    for side, sign in enumerate((-1, 1)):
        if _is_tail(variable, sign) and (sign == lopsided or not variable.bend):
            plain, straight = means[:, variable.gaps]
            far = 3 * (np.maximum(sign * plain, 0) + deviations[0])
            if variable.bend:
                far = np.maximum(far, sign * variable.unbent(straight + sign * 3 * deviations[1]))
            most = (sign * variable.features_of[0]).max() + 2 * np.ptp(variable.features_of[0])
            reach[side] = far.clip(sign * usual_range(variable)[side], most)
            opened = _opened(opened, variable, sign, reach[side].max())
    return replace(opened, reach=reach)


def usual_range(variable: Variable) -> Floats:
    """Return the z-scores beyond which a value is an outlier. Only a skewed column has any."""
    if not (variable.bend and variable.width):
        known = variable.features_of[0, variable.counts > 0]
        return np.array([known.min(), known.max()])
    scores = np.sort(variable.features_of[0, variable.codes[variable.known]])
    count = min(max(_MIN_OUTLIERS, int(_OUTLIER_SHARE * len(scores))), len(scores) // 10)
    ends, middle = scores[[count, -1 - count]], np.median(scores)
    # Rare values beside a spike are not all outliers, or nothing would be left to model.
    inner = np.unique(scores)[[1, -2]]
    return np.asarray(
        np.where(ends == middle, inner + np.array([-1e-9, 1e-9]), ends + (ends - middle) / 4)
    )


def modelled_features(variable: Variable) -> Floats:
    """Return the features of each value, with the outliers at a closed end pulled in."""
    features = variable.features_of
    if not (variable.bend and variable.width):
        return features
    low, high = usual_range(variable)
    if variable.reach is not None:
        low, high = np.where(np.isinf(variable.reach[:, 0]), [low, high], [-np.inf, np.inf])
    order, pulled = np.argsort(features[0]), features.copy()
    pulled[0] = features[0].clip(low, high)
    pulled[-1] = np.interp(pulled[0], features[0, order], features[-1, order])
    return pulled


def out_of_reach(variable: Variable, scores: Floats, places: Rows) -> Array:
    """Return which levels, with these mean z-scores, some of the gaps may not take."""
    assert variable.reach is not None
    return np.asarray(
        (-scores[:, None] > variable.reach[0, places])
        | (scores[:, None] > variable.reach[1, places])
    )


def _lopsided(means: Floats, gaps: Rows) -> int:
    """Return 1 if the gaps are expected to be clearly higher than the rest, -1 if lower, or 0."""
    shift = (means[gaps] - means.mean()).sum() / (means.std() + 1e-9)
    by_chance = np.sqrt(len(gaps) * (1 - len(gaps) / len(means)))
    return int(np.sign(shift)) * bool(
        abs(shift) > max(2.5 * by_chance, _TOLERATED_SHIFT * len(means))
    )


def _is_tail(variable: Variable, sign: int) -> bool:
    """Whether the values thin out towards this end."""
    values = sign * variable.features_of[0, variable.codes[variable.known]]
    inner, outer, edge = np.quantile(values, [0.6, 0.8, 1])
    return bool(
        edge - outer > 1.5 * (outer - inner) and (values == edge).sum() <= 1 + len(values) / 100
    )


def _opened(variable: Variable, observed: Variable, sign: int, reach: float) -> Variable:
    """Add levels of growing width beyond one end, up to a z-score of `reach`."""
    values, scores = sign * observed.support, observed.features_of[0]
    edge, span = values.max(), np.ptp(values)
    limit = sign * observed.bounds[sign > 0]
    # 1 is no limit for a column that reaches -2; zero always is.
    usual = _USUAL_LIMITS[
        (edge <= _USUAL_LIMITS) & ((_USUAL_LIMITS == 0) | (values.min() >= -_USUAL_LIMITS))
    ]
    limit = min(
        limit,
        usual.min(initial=np.inf),
        edge + span * (reach - (sign * scores).max()) / np.ptp(scores),
    )
    steps = np.linspace(0, 1, _LEVELS * _VALUES_PER_LEVEL + 1)[1:]
    added = edge + (limit - edge) * steps * (0.4 + 0.6 * steps)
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
