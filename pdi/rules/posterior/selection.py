"""Forward selection by score tests, for the slopes that a model does not have in any case."""

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.rules.posterior.variables import standardised

MAX_FACTORS = 12
"""Products are considered among so many features."""
_MAX_INTERACTIONS = 3
_ROWS_PER_FACTOR = 10
_SMALLEST_NOVELTY = 1e-4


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
        merits = np.square(scores) / np.where(variances > floor, variances, np.inf) - thresholds
        if merits[best := int(merits.argmax())] <= 0:
            break
        chosen.append(best)
        explained = information[best] / information[best, best]
        scores -= explained * scores[best]
        information -= np.outer(explained, information[best])
    return np.array(chosen, np.int64)


def interactions(values: Array, owners: Rows, normal: Mask) -> list[tuple[int, int]]:
    """Return the pairs of features that interact with the last, the clearest first.

    `values` are (features, rows), and `owners` their columns. Any of the three may be the outcome,
    and an interaction shows far more clearly in the outcome's linear regression than in the
    others'. So each feature that is a roughly `normal` number is tried as the outcome.
    """
    last = len(values) - 1
    if values.shape[1] < _ROWS_PER_FACTOR * (len(values) + 1):
        return []
    values = standardised(values)
    left, right = np.triu_indices(len(values), 1)
    inverse = np.linalg.inv(values @ values.T + np.eye(len(values)))
    residuals, products = inverse @ values, standardised(values[left] * values[right])
    scores = residuals @ products.T
    products -= products @ values.T @ residuals
    merits = np.square(scores) / (np.square(residuals) @ np.square(products).T + 1e-30)
    outcome = np.arange(len(values))[:, None]
    tested = (
        normal[:, None] & ((outcome == last) | (right == last)) & (owners[left] != owners[right])
    )
    tested &= (owners[outcome] != owners[left]) & (owners[outcome] != owners[right])
    found = np.argwhere(tested & (merits > threshold(int(tested.sum()))))
    found = found[np.argsort(-merits[*found.T], kind="stable")]
    triples = (sorted((int(own), int(left[pair]), int(right[pair]))) for own, pair in found)
    return list(dict.fromkeys((first, second) for first, second, _ in triples))[:_MAX_INTERACTIONS]
