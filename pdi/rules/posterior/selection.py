"""Score tests for the slopes that a model does not have in any case."""

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.rules.posterior.variables import standardised

_MAX_INTERACTIONS = 3
_ROWS_PER_FACTOR = 10


def threshold(candidates: int) -> float:
    """Return a chi-square that the best of so many useless candidates exceeds about one time in
    twenty."""
    return 4.0 + 1.8 * float(np.log(max(candidates, 1)))


def chi_squares(residuals: Array, terms: Array) -> Array:
    """Test each residual against each term. Both have a column for each row of the table."""
    return np.asarray(
        np.square(residuals @ terms.T) / (np.square(residuals) @ np.square(terms).T + 1e-30)
    )


def forward(scores: Floats, information: Floats, thresholds: Floats) -> list[int]:
    """Return the candidates that are worth adding, the best first.

    `scores` are the gradient of the log-likelihood in each candidate, and `information` their
    covariance given what the model has already.
    """
    chosen, floor = list[int](), 1e-4 * np.abs(np.diag(information)) + 1e-9
    for _ in scores:
        variances = np.diag(information)
        gains = np.square(scores) / np.where(variances > floor, variances, np.inf) - thresholds
        if gains[best := int(gains.argmax())] <= 0:
            break
        chosen.append(best)
        explained = information[best] / information[best, best]
        scores = scores - explained * scores[best]
        information = information - np.outer(explained, information[best])
    return chosen


def interactions(values: Array, owners: Rows, numeric: Mask) -> list[tuple[int, int, int]]:
    """Return an outcome and two factors for each interaction that involves the last feature.

    `values` are (features, rows), and `owners` their columns. An interaction shows far more clearly
    in the outcome's linear regression than in a factor's, so each `numeric` feature is tried as the
    outcome.
    """
    values, found = standardised(values), list[tuple[int, int, int]]()
    (left, right), outcomes = np.triu_indices(len(values), 1), np.arange(len(values))[:, None]
    tested = numeric[:, None] & (np.maximum(outcomes, right) == len(values) - 1)
    tested &= (owners[outcomes] != owners[left]) & (owners[outcomes] != owners[right])
    tested &= (owners[left] != owners[right]) & (values.shape[1] >= _ROWS_PER_FACTOR * len(values))
    for _ in range(_MAX_INTERACTIONS * tested.any()):
        # Each row is a multiple of that feature's residual, when it is regressed on the others.
        residuals = np.linalg.inv(values @ values.T + np.eye(len(values))) @ values
        products = standardised(values[left] * values[right])
        merits = tested * np.square(residuals @ products.T)
        merits /= (
            np.square(residuals) @ np.square(products - products @ values.T @ residuals).T + 1e-30
        )
        outcome, pair = divmod(int(merits.argmax()), len(left))
        if merits[outcome, pair] <= threshold(tested.sum()):
            break
        found.append((outcome, int(left[pair]), int(right[pair])))
        # Products of correlated features are correlated, and would all pass for interactions. So
        # the search goes on without what this one adds to the outcome.
        points = np.vstack((products[pair], np.delete(values, outcome, axis=0)))
        values[outcome] -= np.linalg.lstsq(points.T, values[outcome])[0][0] * products[pair]
    return found
