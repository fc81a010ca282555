"""What Alice's model expects in one column of Bob's rows, given the rest of each row."""

import numpy as np

from pdi.arrays import Floats
from pdi.horizontal.model import Model
from pdi.models.chances import chances_of
from pdi.privacy import encoding
from pdi.privacy.marginals import Labels, Numbers

_LEVELS = np.linspace(0.04, 0.96, 93)
"""Further out, a noisy summary's quantiles may be far off."""
_INDICATOR_VARIANCE, _NUMBER_VARIANCE = 0.02, 0.001
"""Added to that of each feature. Where the row decides the value, the variance is only noise."""


def expected(model: Model, name: str, points: Floats) -> list[Floats]:
    """Return the column's features as the normal distribution expects them and, if there is one,
    as its network does. Each is (rows, features)."""
    own, network = model.places[name], model.columns[name].network
    curved = [network.predict(points, model.normal)[:, : len(own)]] if network else []
    return [model.normal.expected(own, points), *curved]


def variance_ratios(model: Model, name: str, points: Floats) -> Floats:
    """Return the variance of each row's error, over the usual one, as (rows, 1, 1)."""
    if model.noised or not (network := model.columns[name].network):
        return np.ones((len(points), 1, 1))
    return np.asarray(np.exp(network.predict(points, model.normal)[:, -1:, None].clip(-2, 2)))


def estimates(model: Model, name: str, points: Floats) -> list[Floats]:
    """Return the same as (rows, outputs): a number, or the chance of each of her labels."""
    summary, found = model.columns[name].summary, expected(model, name, points)
    if not isinstance(summary, Labels):
        return (
            [*map(summary.numbers, found)] if found[1:] else [shaped(model, name, summary, *found)]
        )
    covariances = model.normal.covariances(model.places[name], points)
    linear = chances_of(label_logits(model, name, summary, found[0], covariances)).T
    return [linear, *(encoding.chances(summary, own) for own in found[1:] if not summary.scores)]


def shaped(model: Model, name: str, summary: Numbers, features: Floats) -> Floats:
    """Turn normal features into numbers with the column's shape, such as a spike at zero."""
    from scipy.special import ndtri

    alone, wanted = (
        model.normal.only(model.places[name]),
        summary.features(summary.quantiles(_LEVELS)),
    )
    blurred = alone.mean + np.sqrt(alone.covariance[0]) * ndtri(_LEVELS)
    return summary.numbers(features + np.interp(features, blurred, wanted - blurred))


def label_logits(
    model: Model, name: str, summary: Labels, means: Floats, covariances: Floats
) -> Floats:
    """Return (labels, rows), by discriminant analysis."""
    each = encoding.of_places(summary, np.arange(len(summary.labels)))
    return log_ratios(model, name, each, means, covariances) + np.log(summary.shares)[:, None]


def log_ratios(model: Model, name: str, each: Floats, means: Floats, covariances: Floats) -> Floats:
    """Return how much likelier some values are in each row than in general, as logarithms, (values,
    rows). `each` has their features, which in a row are normal with these means and covariances."""
    alone, labels = model.normal.only(model.places[name]), model.columns[name].labels
    least = _INDICATOR_VARIANCE if labels and not labels.scores else _NUMBER_VARIANCE

    def logits(means: Floats, covariances: Floats) -> Floats:
        precisions = np.linalg.inv(covariances + least * np.eye(each.shape[1]))
        squares = np.tensordot(each[:, None] * each[..., None], precisions, ([1, 2], [1, 2]))
        return np.asarray(each @ np.matvec(precisions, means).T - squares / 2)

    return logits(means, covariances) - logits(alone.mean[None], alone.covariance[None])
