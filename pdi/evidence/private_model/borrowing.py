"""Filling a column in which Bob has no value, or too few for a model, from a partner's alone."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats
from pdi.evidence.private_model import encoding
from pdi.evidence.private_model.estimates import drawn_features, estimates, label_logits
from pdi.evidence.private_model.message import Described, Model
from pdi.models.chances import draw_levels
from pdi.models.values import decimals_of
from pdi.privacy import columns
from pdi.rules.posterior.sampler import spelled
from pdi.tables.column import key
from pdi.tables.table import Column

_TRUSTED_ROWS = 1000
"""However little the noise, a mixture fits no table better than so many rows would show."""
_PRIOR_ROWS = 1
"""How many of Bob's values count as much as the belief that the two sites have the same mean."""


def fills(
    partners: Sequence[Model], table: Mapping[str, Column], his: Column, known: Mapping[str, Column]
) -> Array:
    """Return the text of each gap. `his` is the column as it is in the table that he fitted, whose
    columns are `known`."""
    rows, first = table[his.name].gaps, partners[0].columns[his.name]
    weights = shares(partners)
    found = [_estimate(partner, his.name, table)[rows] for partner in partners]
    if first.numbers:
        numbers = np.tensordot(weights, found, 1)[:, 0]
        if his.numbers is not None and his.known.any():
            expected = np.tensordot(weights, [_estimate(p, his.name, known) for p in partners], 1)
            errors = (his.numbers - expected[:, 0])[his.known]
            numbers += errors.sum() / (len(errors) + _PRIOR_ROWS)
        return _of_numbers(his, first, numbers)
    votes: dict[str, Floats] = {}
    for partner, weight, chances in zip(partners, weights, found, strict=True):
        for text, own in zip(_of_labels(his, partner.columns[his.name]), chances.T, strict=True):
            alike = next((other for other in votes if key(other) == key(text)), text)
            votes[alike] = votes.get(alike, 0.0) + weight * own
    return np.asarray(np.array(list(votes), object)[np.argmax(list(votes.values()), axis=0)])


def shares(partners: Sequence[Model]) -> Floats:
    rows = np.array([partner.effective_rows for partner in partners], float)
    return np.asarray(rows / rows.sum())


def _estimate(partner: Model, name: str, table: Mapping[str, Column]) -> Floats:
    points = encoding.points(table, partner.summaries)
    return np.asarray(np.mean(estimates(partner, name, points), axis=0))


def draw(
    partner: Model, table: Mapping[str, Column], names: Sequence[str], random: np.random.Generator
) -> dict[str, Array]:
    """Draw the named columns' gaps one after another, from a mixture that is first perturbed by as
    much as the noise may have moved it. Return their texts."""
    rows = 1 / (1 / partner.effective_rows + 1 / _TRUSTED_ROWS)
    mixture, places = partner.mixture.perturbed(rows, random), encoding.places(partner.summaries)
    points, drawn = encoding.points(table, partner.summaries), {}
    for name in names:
        his, hers, own = table[name], partner.columns[name], places[name]
        if summary := hers.labels:
            logits = label_logits(mixture, summary, own, points[his.gaps])
            varied = random.gamma(1 + rows * np.array(summary.shares)) / summary.shares
            chosen = draw_levels(logits + np.log(varied)[:, None], random)
            points[his.gaps[:, None], own] = encoding.of_places(summary, chosen)
            drawn[name] = _of_labels(his, hers)[chosen]
        elif hers.numbers:
            features = drawn_features(mixture, own, points[his.gaps], random)
            points[his.gaps, own] = features
            if (count := int(his.known.sum())) > 0:
                # These errors have twice the variance of a value, given the rest of its row.
                repeated = np.repeat(points[his.known], 50, axis=0)
                errors = repeated[:, own[0]] - drawn_features(mixture, own, repeated, random)
                weight = count + _PRIOR_ROWS
                doubt = errors.std() / np.sqrt(min(count, 2) * weight)
                features += random.normal(errors.mean() * count / weight, doubt)
            drawn[name] = _of_numbers(his, hers, hers.numbers.numbers(features))
    return drawn


def _of_numbers(his: Column, hers: Described, numbers: Floats) -> Array:
    """Write them as Bob's file would, with his decimals or else hers."""
    assert hers.numbers
    decimals = decimals_of(his.exact_values()) if his.labels else hers.numbers.decimals
    numbers = np.clip(numbers, hers.numbers.low, hers.numbers.high)
    distinct, place = np.unique(np.round(numbers, decimals), return_inverse=True)
    texts = [spelled(his, Decimal(value), decimals, hers.kind) for value in distinct.tolist()]
    return np.asarray(np.array(texts, object)[place])


def _of_labels(his: Column, hers: Described) -> Array:
    """Return her labels, each in Bob's spelling if he has one."""
    assert hers.labels
    own = dict(zip(map(key, columns.plain_labels(his)), his.labels, strict=True))
    return np.array([own.get(key(label), label) for label in hers.labels.labels], object)
