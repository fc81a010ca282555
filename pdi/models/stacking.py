"""Weighing estimates against each other."""

import itertools

import numpy as np

from pdi.arrays import Floats, Rows

_MAX_INFLUENCE, _MAX_SHARE = 16, 0.02
"""A row's squared errors count up to this multiple of their mean, or this share of their sum."""


def tempering(squares: Floats) -> Floats:
    """Return a factor for each row, given its squared errors, that keeps a few outlying or mistyped
    values from deciding the weights."""
    squares = squares + 1e-30
    most = max(_MAX_INFLUENCE * squares.mean(), _MAX_SHARE * squares.sum())
    return np.asarray(np.sqrt(np.minimum(most / squares, 1)))


def fitted(members: Floats, truth: Floats, rows: Rows) -> Floats:
    """Return the non-negative weights with which the members best explain the truth in some rows.

    `members` is (members, all rows, outputs). They are few, so every subset is tried.
    """
    seen = np.concatenate((members[:, rows], truth[None, rows])).reshape(len(members) + 1, -1)
    if truth.shape[1] == 1:  # a rare class is no outlier
        seen *= tempering(np.square(seen[:-1] - seen[-1]).mean(axis=0))
    gram, best, most = seen @ seen.T, np.zeros(len(members)), 0.0
    for size in range(1, len(members) + 1):
        for chosen in map(list, itertools.combinations(range(len(members)), size)):
            moments = gram[chosen, -1]
            weights = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], moments, rcond=1e-9)[0]
            if (weights > 0).all() and weights @ moments > most * (1 + 1e-9):
                best, most = np.zeros(len(members)), float(weights @ moments)
                best[chosen] = weights
    return best
