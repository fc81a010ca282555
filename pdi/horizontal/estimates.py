"""What Alice's model expects in one column of Bob's rows, given the rest of each row."""

import numpy as np

from pdi.arrays import Floats
from pdi.horizontal import encoding
from pdi.horizontal.model import Model
from pdi.models.chances import chances_of
from pdi.privacy.marginals import Labels

_LABEL_VARIANCE = 0.02
"""Added to that of each indicator. Where the row decides the label, the variance is only noise."""


def expected(model: Model, name: str, points: Floats) -> list[Floats]:
    """Return the column's features as the normal distribution expects them and, if there is one,
    as its network does. Each is (rows, features)."""
    linear, network = model.normal.expected(model.places[name], points), model.columns[name].network
    return (
        [linear, network.predict(points, model.normal)[:, : linear.shape[1]]]
        if network
        else [linear]
    )


def variance_ratios(model: Model, name: str, points: Floats) -> Floats:
    """Return the variance of each row's error, over the usual one."""
    if model.noised or not (network := model.columns[name].network):
        return np.ones(len(points))
    return np.exp(network.predict(points, model.normal)[:, -1].clip(-2, 2))


def estimates(model: Model, name: str, points: Floats) -> list[Floats]:
    """Return the same as (rows, outputs): a number, or the chance of each of her labels."""
    summary, found = model.columns[name].summary, expected(model, name, points)
    if isinstance(summary, Labels):
        return [chances_of(label_logits(model, name, points, own)).T for own in found]
    return list(map(summary.numbers, found))


def label_logits(model: Model, name: str, points: Floats, features: Floats) -> Floats:
    """Return (labels, rows), by discriminant analysis: a label's share, times how much likelier its
    features are around the expected ones than in general. All rare labels have the same."""
    summary, own = model.columns[name].labels, model.places[name]
    assert summary
    each = encoding.of_places(summary, np.arange(len(summary.labels)))
    (distinct, kind), alone = np.unique(each, axis=0, return_inverse=True), model.normal.only(own)

    def squares(means: Floats, covariances: Floats) -> Floats:
        offsets = distinct - means[:, None]
        precisions = np.linalg.inv(covariances + _LABEL_VARIANCE * np.eye(len(own)))
        return np.asarray(np.vecdot(offsets @ precisions, offsets))

    given = squares(features, model.normal.covariances(own, points))
    logits = (squares(alone.mean[None], alone.covariance) - given) / 2
    return np.asarray((logits[:, kind] + np.log(summary.shares)).T)
