"""Choosing Alice's predictors, and which of Bob's columns share them.

Each of her columns is scored by how much of Bob's residuals a few functions of it explain, by
themselves and multiplied by his leading features. Columns that share her features are far cheaper
together than apart, so they get the same predictors unless they need different ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows, chunks
from pdi.protocols.regression import Sums
from pdi.rules.joint.alice import SCALE, SCORED_FEATURES
from pdi.rules.joint.design import MAX_GROUP, RECORDS_PER_VECTOR
from pdi.rules.joint.entry import MAX_PREDICTORS

_FACTORS = 3
_INTERACTING_FEATURES = 3
_MIN_ROWS, _MAX_ROWS = 2048, 8192
_MAX_PRODUCTS = 40_000_000
_MAX_NEEDED = 6
_NEEDED_SHARE = 0.8


@dataclass(frozen=True)
class Scoring:
    """The public sizes of one step of the search."""

    rows: int
    factors: int
    outputs: Sequence[int]
    candidates: int

    @property
    def sums(self) -> Sums:
        vectors = sum(self.outputs) + self.factors * len(self.outputs)
        return Sums(self.rows, vectors, self.candidates * SCORED_FEATURES)


def steps(shared: int, candidates: int, outputs: Sequence[int]) -> list[tuple[slice, Scoring]]:
    """Cut the columns, which have so many outputs each, into the steps of a search."""
    spare = min(shared, _MAX_ROWS) / (2 * RECORDS_PER_VECTOR) - sum(outputs)
    factors = _FACTORS if _FACTORS * len(outputs) <= spare else 0
    vectors = sum(outputs) + factors * len(outputs)
    affordable = _MAX_PRODUCTS // max(vectors * candidates * SCORED_FEATURES, 1)
    rows = min(max(affordable, _MIN_ROWS, 2 * RECORDS_PER_VECTOR * vectors), _MAX_ROWS, shared)
    parts = chunks(len(outputs), MAX_GROUP)
    return [(part, Scoring(rows, factors, outputs[part], candidates)) for part in parts]


def chosen_predictors(
    names: Sequence[str], scoring: Scoring, vectors: Rows, sums: Rows
) -> list[dict[str, float]]:
    """Return each column's predictors, from Bob's vectors and their sums with Alice's features."""
    # If a feature is unrelated to a vector, this is chi-squared with one degree of freedom.
    norms = np.maximum(np.square(vectors.astype(np.float64)).sum(axis=0), 1)
    statistics = np.square(sums / SCALE) / norms[:, None]
    ends = np.cumsum([outputs + scoring.factors for outputs in scoring.outputs])
    parts = np.split(statistics.reshape(len(sums), len(names), SCORED_FEATURES), ends[:-1])
    scores = np.array([_scores(*pair) for pair in zip(parts, scoring.outputs, strict=True)])
    needs = [_needed(*pair) for pair in zip(scores, scoring.outputs, strict=True)]

    chosen: dict[int, dict[str, float]] = {}
    for members, needed in _groups(needs):
        shares = (scores[members] / scores[members].max(axis=1, keepdims=True)).mean(axis=0)
        order = np.argsort(-(shares + np.isin(np.arange(len(names)), list(needed))), kind="stable")
        weights = np.maximum(((shares / shares.max()) ** 0.25).round(1), 0.1)
        predictors = {names[at]: float(weights[at]) for at in sorted(order[:MAX_PREDICTORS])}
        chosen |= dict.fromkeys(members, predictors)
    return [chosen[column] for column in range(len(scores))]


def _scores(statistics: Floats, outputs: int) -> Floats:
    """Score each candidate. Interactions count only for what they explain beyond chance."""
    interactions = statistics[outputs:, :, :_INTERACTING_FEATURES]
    beyond = interactions.sum(axis=(0, 2)) - len(interactions) * _INTERACTING_FEATURES
    return np.asarray(1 + statistics[:outputs].sum(axis=(0, 2)) + np.maximum(beyond, 0))


def _needed(scores: Floats, outputs: int) -> set[int]:
    """Return the few candidates that have most of what the scores show beyond chance."""
    freedom = outputs * SCORED_FEATURES
    beyond = np.maximum(scores - freedom - 4 * np.sqrt(2 * freedom), 0)
    best = np.argsort(-beyond, kind="stable")[:_MAX_NEEDED]
    before = np.cumsum(beyond[best]) - beyond[best]
    return set(best[before < _NEEDED_SHARE * beyond.sum()].tolist())


def _groups(needs: Sequence[set[int]]) -> list[tuple[list[int], set[int]]]:
    """Put each column into the first group that has room for the predictors that it needs."""
    groups: list[tuple[list[int], set[int]]] = []
    for column, own in enumerate(needs):
        for members, needed in groups:
            if len(needed | own) <= MAX_PREDICTORS:
                members.append(column)
                needed |= own
                break
        else:
            groups.append(([column], set(own)))
    return groups
