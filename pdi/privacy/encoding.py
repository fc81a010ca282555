"""Turning each row into features by the released summaries, and features back into columns.

A number is one feature. A category has one for each of its commonest labels, unless it has only
two values, which share one.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.table import MISSING, Column

_MAX_INDICATORS = 8
_MIN_SPREAD = 0.25
"""Of an indicator. A rare label would otherwise take up all of its row's bound."""
_BALANCING_ROUNDS = 8
Summaries = Mapping[str, Numbers | Labels]


def places(summaries: Summaries) -> dict[str, slice]:
    """Return where each column's features are."""
    widths = (len(_indicators(s)[0]) if isinstance(s, Labels) else 1 for s in summaries.values())
    ends = itertools.accumulate(widths, initial=0)
    return dict(zip(summaries, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))


def points(table: Mapping[str, Column], summaries: Summaries) -> Floats:
    """Return (rows, features), with NaN for a gap or for a label that was not released."""
    return np.hstack([_features(table[name], summary) for name, summary in summaries.items()])


def _features(column: Column, summary: Numbers | Labels) -> Floats:
    if isinstance(summary, Numbers):
        assert column.numbers is not None
        return summary.features(column.numbers)[:, None]
    place, (shares, spreads) = columns.places(column, summary.labels)[:, None], _indicators(summary)
    return np.where(
        place == MISSING, np.nan, ((place == np.arange(len(shares))) - shares) / spreads
    )


def _indicators(summary: Labels) -> tuple[Floats, Floats]:
    """Return the mean and the spread of each indicator."""
    count = 1 if len(summary.labels) == 2 else _MAX_INDICATORS
    shares = np.array(summary.shares[:count]) / summary.known
    return shares, np.maximum(np.sqrt(np.abs(shares * (1 - shares))), _MIN_SPREAD)


def sampled(
    like: Column, summary: Numbers | Labels, features: Floats, random: np.random.Generator
) -> Column:
    """Return the column for features from the mixture, with as many gaps as Alice has."""
    known = random.random(len(features)) < summary.known
    if isinstance(summary, Numbers):
        numbers = summary.numbers(features[:, 0]).round(summary.decimals)
        numbers = np.where(known, numbers, np.nan)
        return columns.of_numbers(like, numbers, summary.decimals)
    scores = _chances(summary, features)
    scores += 0.02 * random.standard_normal(scores.shape)
    shares = _chances(summary, np.zeros((1, features.shape[1])))[0]
    chosen = _with_rare_labels(summary, _winners(scores, shares), features.shape[1], random)
    return columns.of_labels(like, summary.labels, np.where(known, chosen, MISSING))


def _winners(scores: Floats, shares: Floats) -> Rows:
    """Return each row's best label, once every label is handicapped to win its share of rows."""
    if len(shares) > 1 and len(scores):
        for _, label in itertools.product(range(_BALANCING_ROUNDS), range(len(shares))):
            lead = scores[:, label] - np.delete(scores, label, axis=1).max(axis=1)
            scores[:, label] -= np.quantile(lead, np.clip(1 - shares[label], 0, 1))
    return np.asarray(scores.argmax(axis=1))


def predicted(
    like: Column, summary: Numbers | Labels, outputs: Floats, random: np.random.Generator
) -> Column:
    """Return the column for a model's outputs: its estimates, or labels drawn by its chances."""
    if isinstance(summary, Numbers):
        decimals = summary.decimals + 2  # an estimate of a whole number is not whole
        numbers = summary.numbers(outputs[:, 0]).round(decimals)
        return columns.of_numbers(like, numbers, decimals)
    ends = np.cumsum(np.maximum(_chances(summary, outputs), 1e-9), axis=1)
    winners = (ends < random.random((len(ends), 1)) * ends[:, -1:]).sum(axis=1)
    chosen = _with_rare_labels(summary, winners, outputs.shape[1], random)
    return columns.of_labels(like, summary.labels, chosen)


def _chances(summary: Labels, features: Floats) -> Floats:
    """Return one for each indicator and, if there are more labels, one for all of those."""
    shares, spreads = _indicators(summary)
    chances = shares + spreads * features
    if len(shares) == len(summary.labels):
        return chances
    return np.column_stack((chances, 1 - chances.sum(axis=1)))


def _with_rare_labels(
    summary: Labels, winners: Rows, indicators: int, random: np.random.Generator
) -> Rows:
    if not (rare := summary.shares[indicators:]):
        return winners
    drawn = indicators + random.choice(len(rare), len(winners), p=np.array(rare) / sum(rare))
    return np.where(winners < indicators, winners, drawn)
