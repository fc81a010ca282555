"""Filling a column in which Bob has no value, or too few for a model, from a partner's alone."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.evidence.private_model import encoding
from pdi.evidence.private_model.estimates import drawn_features, estimates, label_logits
from pdi.evidence.private_model.message import Described, Model
from pdi.evidence.private_model.mixture import Mixture
from pdi.models.chances import draw_levels
from pdi.models.values import decimals_of
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.rules.posterior.sampler import rounded
from pdi.tables.column import key
from pdi.tables.table import Column, Table

_TRUSTED_ROWS = 1000
"""However little the noise, a mixture fits no table better than so many rows would show."""
_SPIKE, _NEGLIGIBLE = 0.2, 0.03
"""The least share of a value that is restored, and a share beside it that may be only noise."""
_FAR = 4
_REPEATS = 100
_PRIOR_ROWS = 1
"""How many of Bob's values count as much as the belief that the two sites have the same mean."""


def fills(partners: Sequence[Model], name: str, table: Table, fitted: Table) -> Array:
    """Return the fill of each gap in a table. Only Bob's `fitted` one sets the level."""
    his, first, weights = fitted.columns[name], partners[0].columns[name], shares(partners)
    found = [_estimate(partner, name, table, table.columns[name].gaps) for partner in partners]
    if first.numbers:
        numbers = np.tensordot(weights, found, 1)[:, 0]
        if his.numbers is not None and his.known.any():
            rows = np.flatnonzero(his.known)
            expected = [_estimate(partner, name, fitted, rows)[:, 0] for partner in partners]
            errors = his.numbers[rows] - weights @ expected
            numbers += errors.sum() / (len(errors) + _PRIOR_ROWS)
        return _of_numbers(his, first, numbers)
    votes: dict[str, Floats] = {}
    for partner, weight, chances in zip(partners, weights, found, strict=True):
        for text, own in zip(_of_labels(his, partner.columns[name]), chances.T, strict=True):
            alike = next((other for other in votes if key(other) == key(text)), text)
            votes[alike] = votes.get(alike, 0.0) + weight * own
    return np.asarray(np.array(list(votes), object)[np.argmax(list(votes.values()), axis=0)])


def shares(partners: Sequence[Model]) -> Floats:
    rows = np.array([partner.effective_rows for partner in partners], float)
    return np.asarray(rows / rows.sum())


def _estimate(partner: Model, name: str, table: Table, rows: Rows) -> Floats:
    points = encoding.points(table.columns, partner.summaries)[rows]
    return np.asarray(np.mean(estimates(partner, name, points), axis=0))


def draw(
    partner: Model,
    name: str,
    table: Mapping[str, Column],
    errors: np.random.Generator,
    random: np.random.Generator,
) -> Array:
    """Return a random value for each gap. Each draw first changes the model's level and slopes,
    with `errors`, by as much as the noise may have moved them."""
    his, hers, own = table[name], partner.columns[name], encoding.places(partner.summaries)[name]
    mixture, points = partner.mixture, encoding.points(table, partner.summaries)
    gaps, rows = points[his.gaps], 1 / (1 / partner.effective_rows + 1 / _TRUSTED_ROWS)
    doubts = _whitened(mixture, own, gaps) / np.sqrt(rows)
    if isinstance(summary := hers.summary, Labels):
        # Noise in many small components flattens slopes, and a single one misses curves.
        either = mixture if errors.random() < 0.5 else mixture.merged()
        logits = label_logits(either, summary, own, gaps)
        moves = errors.normal(size=(len(logits), doubts.shape[1])) @ doubts.T
        logits += moves / np.sqrt(np.maximum(summary.shares, 1 / rows))[:, None]
        return np.asarray(_of_labels(his, hers)[draw_levels(logits, random)])
    drawn = drawn_features(mixture, own, gaps, random)
    moves = doubts @ errors.normal(size=doubts.shape[1])
    if his.known.any():
        moves += _site_shift(mixture, own, points[his.known], random)
    features = drawn + _beyond_mixture(partner, name, gaps)
    numbers = summary.numbers(features * np.exp(errors.normal() / np.sqrt(2 * rows)) + moves)
    spikes = _spikes(summary, mixture.only(own), drawn, moves)
    return _of_numbers(his, hers, np.where(np.isnan(spikes), numbers, spikes))


def _spikes(summary: Numbers, mixture: Mixture, drawn: Floats, moves: Floats) -> Floats:
    """A mixture blurs a value that many rows have, as zero often is. Return that value for each
    draw whose rank in the mixture is one that the value has in the summary, and else NaN."""
    from scipy.special import ndtr, ndtri

    ranks = mixture.weights @ ndtr((drawn - mixture.means) / np.sqrt(mixture.covariances[:, 0]))
    ranks = ndtr(ndtri(ranks.clip(1e-9, 1 - 1e-9)) + moves)
    edges, below = np.array(summary.edges), np.array(summary.below)
    below = np.where(np.minimum(below, 1 - below) < _NEGLIGIBLE, below.round(), below)
    spikes = (np.diff(below) > _SPIKE) & (np.diff(edges) < 1.5 * 10.0**-summary.decimals)
    values = np.where(spikes, (edges[:-1] + edges[1:]) / 2, np.nan)
    return np.asarray(values[np.searchsorted(below[1:-1], ranks)])


def _beyond_mixture(partner: Model, name: str, gaps: Floats) -> Floats | float:
    """Return how far the network's estimates exceed the mixture's. Its slopes are the better ones,
    but clipping pulls its level towards the median."""
    if not (network := partner.columns[name].network):
        return 0.0
    own = encoding.places(partner.summaries)[name]
    excess = network.predict(gaps, partner.mixture) - partner.mixture.completed(gaps)[:, own]
    return np.asarray(excess[:, 0] - excess.mean())


def _whitened(mixture: Mixture, own: Rows, points: Floats) -> Floats:
    """Return the constant and the terms of a regression on the other features, scaled so that each
    coefficient errs by about 1 / sqrt(n) if it is fitted to n rows."""
    others, whole = np.delete(np.arange(points.shape[1]), own), mixture.merged()
    normal = whole.only(others)
    centred = normal.completed(points[:, others]) - normal.means
    white = centred @ np.linalg.inv(np.linalg.cholesky(normal.covariances[0])).T
    residual = np.diag(np.linalg.inv(whole.covariances[0]))[own].min() ** -0.5
    return np.column_stack((np.ones(len(points)), residual * white.clip(-_FAR, _FAR)))


def _site_shift(mixture: Mixture, own: Rows, known: Floats, random: np.random.Generator) -> float:
    """Draw how far Bob's site lies above her model, given the rows in which he has the number."""
    repeated = np.repeat(known, _REPEATS, axis=0)
    draws = drawn_features(mixture, own, repeated, random).reshape(-1, _REPEATS)
    errors, weight = known[:, own[0]] - draws.mean(axis=1), len(known) + _PRIOR_ROWS
    return float(random.normal(errors.sum() / weight, np.sqrt(draws.var(axis=1).mean() / weight)))


def _of_numbers(his: Column, hers: Described, numbers: Floats) -> Array:
    """Round them to Bob's decimals, or else to hers."""
    assert hers.numbers
    decimals = decimals_of(his.exact_values()) if his.labels else hers.numbers.decimals
    numbers = np.clip(numbers, hers.numbers.low, hers.numbers.high)
    distinct, place = np.unique(np.round(numbers, decimals), return_inverse=True)
    values = [rounded(his, Decimal(value), decimals, hers.kind) for value in distinct.tolist()]
    return np.asarray(np.array(values, object)[place])


def _of_labels(his: Column, hers: Described) -> Array:
    """Return her labels, each in Bob's spelling if he has one."""
    assert hers.labels
    own = dict(zip(map(key, columns.plain_labels(his)), his.labels, strict=True))
    return np.array([own.get(key(label), label) for label in hers.labels.labels], object)
