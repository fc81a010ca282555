"""Choosing Alice's predictors, and which of Bob's columns share them.

Each of her columns is scored by how much of Bob's residuals a few functions of it explain, by
themselves and multiplied by his leading features. Columns that share her features are far cheaper
together than apart, so they get the same predictors unless they need different ones.

On a large table the search also names *details*, for which Alice makes features of their own:
columns with a curved effect, and pairs of columns whose product matters. Her usual features would
need far more room to hold those few among all others like them.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows, chunks
from pdi.config.choices import Strategy
from pdi.protocols.regression import Sums
from pdi.rules.joint import alice, design
from pdi.rules.joint.alice import SCALE, SCORED_FEATURES, SCORED_WAVES
from pdi.rules.joint.design import MAX_GROUP, RECORDS_PER_VECTOR
from pdi.rules.joint.entry import MAX_CURVES, MAX_PAIRS, MAX_PREDICTORS, JointRule
from pdi.tables.table import Column, Table

_FACTORS = 3
_INTERACTING_FEATURES = 3
_MIN_ROWS, _MAX_ROWS = 2048, 8192
_MAX_PRODUCTS = 40_000_000
_MAX_NEEDED = 6
_NEEDED_SHARE = 0.8
_CANDIDATES_FOR_DETAILS = range(5, 25)
"""Alice's usual features describe fewer columns well enough, and more have too many pairs."""
_MIN_DETAIL_SHARE, _MIN_DETAIL_STATISTIC = 0.004, 20
"""A curve or a pair must explain this share of some column's residuals, and far exceed chance."""


@dataclass(frozen=True)
class Scoring:
    """The public sizes of one step of the search."""

    rows: int
    factors: int
    outputs: Sequence[int]
    candidates: int
    details: int
    """How many features of curves and pairs are scored, which may be none."""

    @property
    def sums(self) -> list[Sums]:
        """All of Bob's vectors with the candidates, and each column's first with the details."""
        singles = Sums(self.rows, self.vectors, self.candidates * SCORED_FEATURES)
        return [singles, Sums(self.rows, len(self.outputs), self.details)]

    @property
    def vectors(self) -> int:
        return sum(self.outputs) + self.factors * len(self.outputs)

    @property
    def starts(self) -> Rows:
        """The place of each column's first vector."""
        return np.cumsum([0, *(own + self.factors for own in self.outputs[:-1])])

    def bob_matrices(self, vectors: Rows) -> list[Rows]:
        """Return Bob's side of `sums`."""
        return [vectors, vectors[:, self.starts]]

    def alice_matrices(
        self, table: Table, columns: Sequence[Column], shared: Rows, min_neighbours: int
    ) -> list[Array]:
        """Return her side, which is the same in every step."""
        features = alice.scored_features(
            table, columns, shared[: self.rows], min_neighbours, details=bool(self.details)
        )
        return list(np.hsplit(features, [self.candidates * SCORED_FEATURES]))


def steps(
    shared: int, min_neighbours: int, candidates: int, outputs: Sequence[int]
) -> list[tuple[slice, Scoring]]:
    """Cut the columns, which have so many outputs each, into the steps of a search."""
    spare = min(shared, _MAX_ROWS) / (2 * RECORDS_PER_VECTOR) - sum(outputs)
    factors = _FACTORS if _FACTORS * len(outputs) <= spare else 0
    vectors = sum(outputs) + factors * len(outputs)
    affordable = _MAX_PRODUCTS // max(vectors * candidates * SCORED_FEATURES, 1)
    rows = min(max(affordable, _MIN_ROWS, 2 * RECORDS_PER_VECTOR * vectors), _MAX_ROWS, shared)
    details = candidates * SCORED_WAVES + math.comb(candidates, 2)
    room = design.max_features(rows, min_neighbours) if rows >= design.LARGE_TABLE else 0
    room -= candidates * SCORED_FEATURES
    details *= candidates in _CANDIDATES_FOR_DETAILS and details <= room
    parts = chunks(len(outputs), MAX_GROUP)
    return [(part, Scoring(rows, factors, outputs[part], candidates, details)) for part in parts]


def chosen_rules(
    names: Sequence[str],
    scoring: Scoring,
    strategies: Sequence[Strategy],
    vectors: Rows,
    sums: Sequence[Rows],
) -> list[JointRule]:
    """Return each column's entry, from Bob's vectors and their sums with Alice's features."""
    # If a feature is unrelated to a vector, these are chi-squared with one degree of freedom.
    norms = np.maximum(np.square(vectors.astype(np.float64)).sum(axis=0), 1)[:, None]
    singles = (np.square(sums[0] / SCALE) / norms).reshape(len(norms), len(names), -1)
    of_details = np.square(sums[1] / SCALE) / norms[scoring.starts]
    parts = np.split(singles, scoring.starts[1:])
    scores = np.array([_scores(*pair) for pair in zip(parts, scoring.outputs, strict=True)])
    needs = [_needed(*pair) for pair in zip(scores, scoring.outputs, strict=True)]

    chosen: dict[int, JointRule] = {}
    for members, needed in _groups(needs):
        shares = (scores[members] / scores[members].max(axis=1, keepdims=True)).mean(axis=0)
        order = np.argsort(-(shares + np.isin(np.arange(len(names)), list(needed))), kind="stable")
        weights = np.maximum(((shares / shares.max()) ** 0.25).round(1), 0.1)
        predictors = {names[at]: float(weights[at]) for at in sorted(order[:MAX_PREDICTORS])}
        details = _details(names, predictors, of_details[members], scoring.rows)
        chosen |= {at: JointRule(strategies[at], predictors, *details) for at in members}
    return [chosen[column] for column in range(len(scores))]


def _details(
    names: Sequence[str], predictors: Collection[str], statistics: Floats, rows: int
) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """Return the curves and the pairs among the predictors that matter to one of some columns."""
    if not statistics.size:
        return (), ()

    def strongest(size: int, own: Floats, count: int) -> list[tuple[str, ...]]:
        details, best = list(itertools.combinations(names, size)), own.max(axis=0)
        clear = np.flatnonzero(best > _MIN_DETAIL_STATISTIC + _MIN_DETAIL_SHARE * rows)
        found = (details[at] for at in clear[np.argsort(-best[clear], kind="stable")])
        usable = [detail for detail in found if all(name in predictors for name in detail)]
        return sorted(usable[:count])  # so that the plan does not tell Alice their ranks

    waves, pairs = np.hsplit(statistics, [len(names) * SCORED_WAVES])
    curves = strongest(1, waves.reshape(len(waves), len(names), -1).sum(axis=2), MAX_CURVES)
    return tuple(name for (name,) in curves), tuple(strongest(2, pairs, MAX_PAIRS))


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
