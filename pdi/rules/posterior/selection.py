"""Forward selection by score tests, for the slopes that a model does not have in any case."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.rules.posterior.variables import standardised

MAX_FACTORS = 12
"""Products are considered among so many features."""
_MAX_INTERACTIONS = 3
_ROWS_PER_FACTOR = 10
_SMALLEST_NOVELTY = 1e-4
_CLEARER = 1.3
"""An interaction's outcome is known if its regression shows it this much better than the others."""


class Interaction(NamedTuple):
    """Three features, of which one depends on the product of the other two."""

    features: tuple[int, int, int]
    outcome: int | None = None
    """That one, if it is known."""


def threshold(candidates: int) -> float:
    """Return a chi-square that the best of so many useless candidates exceeds about one time in
    twenty."""
    return 4.0 + 1.8 * float(np.log(max(candidates, 1)))


def forward(scores: Floats, information: Floats, thresholds: Floats, most: int) -> Rows:
    """Return the candidates that are worth adding, the best first.

    `scores` are the gradient of the log-likelihood in each candidate, and `information` their
    covariance given what the model has already.
    """
    scores, information, chosen = scores.copy(), information.copy(), list[int]()
    floor = _SMALLEST_NOVELTY * np.abs(np.diag(information)) + 1e-9
    while len(chosen) < min(most, len(scores)):
        variances = np.diag(information)
        gains = np.square(scores) / np.where(variances > floor, variances, np.inf) - thresholds
        if gains[best := int(gains.argmax())] <= 0:
            break
        chosen.append(best)
        explained = information[best] / information[best, best]
        scores -= explained * scores[best]
        information -= np.outer(explained, information[best])
    return np.array(chosen, np.int64)


def chi_squares(points: Floats, outcomes: Floats) -> Floats:
    """Return each point's largest chi-square in the outcomes' regressions on all points. Both are
    (features, rows), and standardised."""
    inverse = np.linalg.inv(points @ points.T + np.eye(len(points)))
    slopes = outcomes @ points.T @ inverse
    variances = (outcomes - slopes @ points).var(axis=1, keepdims=True) + 1e-9
    return np.asarray((np.square(slopes) / variances / np.diag(inverse)).max(axis=0, initial=0))


def interactions(values: Array, owners: Rows, normal: Mask) -> list[Interaction]:
    """Return the interactions that involve the last feature, the clearest first.

    `values` are (features, rows), and `owners` their columns. Any of the three may be the outcome,
    and an interaction shows far more clearly in the outcome's linear regression than in the
    others'. So each feature that is a roughly `normal` number is tried as the outcome.
    """
    last = len(values) - 1
    if last < 2 or values.shape[1] < _ROWS_PER_FACTOR * (len(values) + 1):
        return []
    values = standardised(values)
    left, right = np.triu_indices(len(values), 1)
    places = np.zeros((len(values),) * 2, np.int64)
    places[left, right] = places[right, left] = np.arange(len(left))
    products, residuals = standardised(values[left] * values[right]), _residuals(values)
    novel = np.square(products - products @ values.T @ residuals)
    outcome = np.arange(len(values))[:, None]
    tested = (
        normal[:, None] & ((outcome == last) | (right == last)) & (owners[left] != owners[right])
    )
    tested &= (owners[outcome] != owners[left]) & (owners[outcome] != owners[right])
    bar, found = threshold(int(tested.sum())), list[Interaction]()
    while len(found) < _MAX_INTERACTIONS:
        merits = np.square(residuals @ products.T) / (np.square(residuals) @ novel.T + 1e-30)
        own, pair = divmod(int((merits * tested).argmax()), len(left))
        if not tested[own, pair] or merits[own, pair] <= bar:
            break
        one, other = int(left[pair]), int(right[pair])
        rivals = [one, other], places[own, [other, one]]
        clear = merits[own, pair] > _CLEARER * merits[rivals].max()
        found.append(Interaction((own, one, other), own if clear else None))
        tested[own, pair] = tested[rivals] = False
        # Products of correlated features are correlated, and would all pass for interactions.
        residuals = _beyond(values, found)
    return found


def _residuals(values: Floats) -> Floats:
    """Return a multiple of each row's residual, when it is regressed on the others."""
    return np.asarray(np.linalg.inv(values @ values.T + np.eye(len(values))) @ values)


def _beyond(values: Floats, found: list[Interaction]) -> Floats:
    """Return `_residuals`, given also the products and squares within these interactions."""
    pairs = {pair for own in found for pair in combinations_with_replacement(own.features, 2)}
    left, right = np.array(sorted(pairs)).T
    products = standardised(values[left] * values[right])
    return np.array(
        [
            _residuals(np.vstack((values, products[(left != own) & (right != own)])))[own]
            for own in range(len(values))
        ]
    )
