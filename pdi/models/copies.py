"""Estimating a number from other rows that seem to describe the same thing.

Many tables repeat themselves: a patient's visits, or one recipe tested at several ages. Trees find
such copies among complete rows, but lose them once the rows lack different values. Here two rows
are compared on just the values that both have, as in record linkage. Agreeing on a value is
evidence for a copy, and the more so the fewer rows are as close to it.
"""

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows, chunks

MAX_COMPARISONS = 60_000_000
"""Rows x donors x features. A larger table is not searched for copies."""
_WIDTHS = 0.005, 0.05, 0.4
"""By how much the values of copies may differ, in standard deviations."""
_DISAGREEMENT = 0.1
"""The chance that copies have unrelated values in a column."""
_PRIOR_ODDS = np.array([[3.0], [0.03]])
"""The odds that a row has copies: in a table where most do, and in one where few do."""
_CELLS_AT_ONCE = 1 << 18


def from_copies(
    points: Array, present: Mask, importances: Floats, donors: Rows, values: Floats
) -> tuple[Floats, Floats]:
    """Return, for each row, the mean value of its likely copies. Also return the chance that it has
    any under each of the prior odds, (priors, rows).

    `points` and `present` are (features, rows). `donors` are the rows that have a value, and
    `values` are theirs. A donor is not its own copy.
    """
    weights = np.sqrt(importances)
    weights = (weights / (weights.mean() or 1)).astype(np.float32)
    means, log_odds = np.zeros((2, points.shape[1]))
    for part in chunks(len(means), max(_CELLS_AT_ONCE // len(donors), 1)):
        evidence = np.zeros((part.stop - part.start, len(donors)), np.float32)
        for own, has, weight in zip(points, present, weights, strict=True):
            levels, places = np.unique(own[part], return_inverse=True)
            ratios = weight * _log_ratios(levels, own[donors], has[donors])
            evidence += ratios[places] * has[part, None]
        evidence[np.arange(part.start, part.stop)[:, None] == donors] = -np.inf
        best = evidence.max(axis=1)
        likelihoods = np.exp(np.maximum(evidence - best[:, None], -60))
        means[part] = likelihoods @ values / likelihoods.sum(axis=1)
        log_odds[part] = best + np.log(likelihoods.mean(axis=1))
    return means, 1 / (1 + np.exp(-log_odds) / _PRIOR_ODDS)


def _log_ratios(own: Array, others: Array, present: Mask) -> Array:
    """Return how much likelier each pair of values is for copies than for unrelated rows."""
    squares = np.square(own[:, None] - others)
    closeness = present * sum(width**3 / np.square(squares + width**2) for width in _WIDTHS)
    usual = closeness.sum(axis=1, keepdims=True) / max(int(present.sum()), 1) + 1e-9
    return np.asarray(present * np.log(_DISAGREEMENT + (1 - _DISAGREEMENT) * closeness / usual))
