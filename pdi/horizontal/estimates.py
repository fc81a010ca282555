"""What Alice's model expects in one column of Bob's rows, given the rest of each row."""

import numpy as np

from pdi.arrays import Floats, Rows, chunks
from pdi.horizontal import encoding
from pdi.horizontal.mixture import Mixture
from pdi.horizontal.model import Model
from pdi.models.chances import chances_of
from pdi.privacy.marginals import Labels, Numbers

_NODES, _NODE_WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
"""Gauss-Hermite's rule for the mean of a function of a standard normal variable."""
_ROWS_AT_ONCE = 1024
_LABEL_VARIANCE = 0.05
"""Added to each component's. In one that has a single label, the variance is only noise."""


def estimates(model: Model, name: str, points: Floats) -> list[Floats]:
    """Return the mixture's estimates and, if there is one, the network's. Each is (rows, outputs):
    a number's expected value, or the chance of each of her labels."""
    column, own = model.columns[name], model.places[name]
    summary, network = column.summary, column.network
    if isinstance(summary, Labels):
        found = [chances_of(label_logits(model.mixture, summary, own, points)).T]
        if network:
            found.append(encoding.chances(summary, network.predict(points, model.mixture)))
        return found
    means, variances = np.zeros((2, len(points), 1))
    for some in model.mixture.given_the_rest(own, points):
        chances, variance = chances_of(some.logits), some.covariances[..., 0]
        values = _expected(summary, some.means, variance)
        means[some.rows] = np.einsum("cr,cro->ro", chances, values)
        variances[some.rows] = np.einsum("cr,cro->ro", chances, variance)
    if not network:
        return [means]
    return [means, _expected(summary, network.predict(points, model.mixture), variances)]


def _expected(summary: Numbers, means: Floats, variances: Floats) -> Floats:
    """Return the mean of a number whose feature is normal."""
    features = means[..., None] + np.sqrt(variances)[..., None] * _NODES
    return np.asarray(summary.numbers(features) @ _NODE_WEIGHTS)


def label_logits(mixture: Mixture, summary: Labels, own: Rows, points: Floats) -> Floats:
    """Return (labels, rows), by Bayes' rule: a label's released share, times the mixture's density
    of the rest of the row given that label. With one component this is discriminant analysis."""
    # All the rare labels have the same features.
    distinct, kind = np.unique(
        encoding.of_places(summary, np.arange(len(summary.labels))), axis=0, return_inverse=True
    )
    logits = np.zeros((len(distinct), len(points)))
    for some in mixture.given_the_rest(own, points):
        for part in chunks(len(some.rows), _ROWS_AT_ONCE):
            moments = some.logits[:, part], some.means[:, part], some.covariances[:, part]
            logits[:, some.rows[part]] = _log_density(distinct, *moments)
    alone = mixture.only(own)
    moments = np.log(alone.weights)[:, None], alone.means[:, None], alone.covariances[:, None]
    logits -= _log_density(distinct, *moments)
    return np.asarray(logits[kind] + np.log(summary.shares)[:, None])


def _log_density(values: Floats, logits: Floats, means: Floats, covariances: Floats) -> Floats:
    """Return (values, rows), up to a constant for each row."""
    offsets = values - means[:, :, None]
    covariances = covariances + _LABEL_VARIANCE * np.eye(values.shape[1])
    squares = (offsets @ np.linalg.inv(covariances) * offsets).sum(axis=3)
    each = (logits - np.linalg.slogdet(covariances)[1] / 2)[..., None] - squares / 2
    return np.asarray(np.logaddexp.reduce(each, axis=0).T)
