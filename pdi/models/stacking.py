"""Weighing estimates against each other."""

import itertools

import numpy as np

from pdi.arrays import Floats

_MAX_INFLUENCE, _MAX_SHARE = 16, 0.02
"""A row's squared errors count up to this multiple of their mean, or this share of their sum."""


def tempering(squares: Floats) -> Floats:
    """Return a factor for each row, given its squared errors, that keeps a few outlying or mistyped
    values from deciding the weights."""
    squares = squares + 1e-30
    most = max(_MAX_INFLUENCE * squares.mean(), _MAX_SHARE * squares.sum())
    return np.asarray(np.sqrt(np.minimum(most / squares, 1)))


def weights(gram: Floats, price: float) -> Floats:
    """Return the non-negative weights with which the other variables best explain the last.

    `gram` holds the sums of products. A variable is used only if it explains more than the
    share `price` of the last one's squares, which keeps chance out.
    """
    count = len(gram) - 1
    best, most = np.zeros(count), 0.0
    for size in range(1, count + 1):
        for chosen in map(list, itertools.combinations(range(count), size)):
            square, moments = gram[np.ix_(chosen, chosen)], gram[chosen, -1]
            fitted = np.linalg.lstsq(square, moments, rcond=1e-9)[0]
            merit = fitted @ moments - size * price * gram[-1, -1]
            if (fitted > 0).all() and merit > most:
                best, most = np.zeros(count), merit
                best[chosen] = fitted
    return best
