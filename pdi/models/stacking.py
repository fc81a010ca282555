"""Weighing estimates against each other."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from pdi.arrays import Floats, Mask, Rows

_MAX_INFLUENCE, _MAX_SHARE = 16, 0.02
"""A row's squared errors count up to this multiple of their mean, or this share of their sum."""

Model = TypeVar("Model")


def out_of_fold(
    models: Sequence[Model], places: Rows, predict: Callable[[Model, Mask], Floats]
) -> Floats:
    """Return estimates, (rows, outputs), from models that did not see the rows. Of n models, model
    k was fitted without the rows whose places are k modulo n. A row with a negative place was not
    fitted at all, and gets the mean of all models."""
    new, sums = places < 0, np.zeros((len(places), 0))
    for fold, model in enumerate(models):
        found = predict(model, rows := new | (places % len(models) == fold))
        sums = sums if fold else np.zeros((len(places), found.shape[1]))
        sums[rows] += found
    return np.asarray(sums / np.where(new, len(models), 1)[:, None])


def tempering(squares: Floats) -> Floats:
    """Return a factor for each row, given its squared errors, that keeps a few outlying or mistyped
    values from deciding the weights."""
    squares = squares + 1e-30
    most = max(_MAX_INFLUENCE * squares.mean(), _MAX_SHARE * squares.sum())
    return np.asarray(np.sqrt(np.minimum(most / squares, 1)))


def fitted(members: Floats, truth: Floats) -> Floats:
    """Return the non-negative weights with which the members, (members, rows, outputs), best
    explain the truth."""
    from scipy.optimize import nnls  # slow to import, and Alice never needs it

    seen = np.vstack((members, truth[None])).reshape(len(members) + 1, -1)
    if truth.shape[1] == 1:  # a rare class is no outlier
        seen *= tempering(np.square(seen[:-1] - seen[-1]).mean(axis=0))
    return np.asarray(nnls(seen[:-1].T, seen[-1], maxiter=100 * len(members))[0])
