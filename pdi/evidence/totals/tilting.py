"""Shifting a distribution by *tilting* it.

Each level's chance is multiplied by the exponential of a multiple of its scores. That is how a
column's distribution changes among the gaps if their odds are log-linear in Alice's features. It
keeps every value possible that was, and no other.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats
from pdi.evidence.totals.partners import Combined
from pdi.models.chances import chances_of
from pdi.rules.posterior.sampler import Drawn, Sampler, label_codes
from pdi.tables.table import Table

_PASSES = 3
_MAX_STEPS = 12
_LONGEST_STEP, _TOLERANCE = 1.0, 1e-4
"""Of a step of Newton's method, in standard deviations of the scores, and of its square."""
_MAX_LINEARITY, _RIDGE = 0.97, 1e-5
"""These keep a tilt finite where no tilt could move the scores far enough."""


def tilt(logits: Array, scores: Floats, terms: Floats, moves: Floats, linearity: Floats) -> Floats:
    """Return the tilt, (terms, scores), for these moves of each row's expected scores.

    `logits` are (levels, rows), `scores` (levels, scores), and `terms` (rows, terms). A regression
    takes the scores' variance to be constant, while a tilt may change it, as when a rare label
    becomes common. Where a term's `linearity` is 1 the moves hold all the same, and where it is 0
    the tilt is the one that would make them at a constant variance.
    """
    wanted, size = (terms.T @ moves).ravel() / len(terms), terms.shape[1] * scores.shape[1]
    start, curvature = _moments(logits, scores, terms)
    variance = _moments(logits, scores, np.ones((len(terms), 1)))[1]
    exact = np.repeat(np.minimum(linearity, _MAX_LINEARITY), scores.shape[1])
    flat = (1 - exact[:, None]) * np.kron(terms.T @ terms / len(terms), variance)
    flat += _RIDGE * np.eye(size)
    found, means = np.zeros(size), start
    for _ in range(_MAX_STEPS):
        left = wanted - exact * (means - start) - flat @ found
        step = np.linalg.solve(exact[:, None] * curvature + flat, left)
        tilts = terms @ step.reshape(terms.shape[1], -1)
        found += step / max(np.sqrt(abs(np.mean(tilts @ variance * tilts))) / _LONGEST_STEP, 1)
        if abs(step @ left) < _TOLERANCE:
            break
        tilts = terms @ found.reshape(terms.shape[1], -1)
        means, curvature = _moments(logits + (scores @ tilts.T).astype(np.float32), scores, terms)
    return found.reshape(terms.shape[1], -1)


def _moments(logits: Array, scores: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """Return the mean of each term times each score, and the covariance of those products."""
    chances, size = chances_of(logits), terms.shape[1] * scores.shape[1]
    products = (terms[:, :, None] * (chances.T @ scores)[:, None]).reshape(len(terms), size)
    by_level = np.tensordot(chances, terms[:, :, None] * terms[:, None], 1)
    squares = np.einsum("lab,li,lj->aibj", by_level, scores, scores).reshape(size, size)
    return products.mean(axis=0), (squares - products.T @ products) / len(terms)


class Redrawing:
    """Shifts the tables that Bob's chain draws. The chain goes on from its own, unshifted table.

    A cell keeps its rank within its distribution, which is tilted, and also moves with the other
    shifted cells of its row. So the columns are placed again in turn, a few times over, each with
    the tilt that gives it its whole shift.
    """

    def __init__(self, sampler: Sampler, table: Table, shifts: Sequence[Combined]) -> None:
        self._design = sampler.chain.design
        self.columns = [_Column(sampler, table, combined) for combined in shifts]
        gaps = [table.columns[own.name].gaps for own in self.columns]
        self._passes = _PASSES if gaps and np.bincount(np.concatenate(gaps)).max() > 1 else 1

    def shifted(self, drawn: Drawn, slopes: Sequence[Floats], random: np.random.Generator) -> Drawn:
        """`drawn` is the chain's current table, and `slopes` are each column's for this draw."""
        for column, own in zip(self.columns, slopes, strict=True):
            column.begin(own, random)
        for column in self.columns * self._passes:
            column.place(random)
        return drawn | {column.name: column.end() for column in self.columns}


class _Column:
    def __init__(self, sampler: Sampler, table: Table, combined: Combined) -> None:
        self.combined, self.name = combined, combined.scores.column
        self.moves: list[Floats] = []
        """How far each draw's mean was shifted or, for a category, each score's."""
        self._chain, self._place = sampler.chain, sampler.places[self.name]
        self._model, self._texts = self._chain.models[self._place], sampler.values[self.name]
        column, variable = table.columns[self.name], self._model.variable
        self._gaps, self._places = column.gaps, np.arange(len(column.gaps))
        self._terms = combined.terms(table, column.gaps)
        if combined.scores.labels:
            scores = combined.scores.at(replace(column, codes=label_codes(column, variable)))
        else:
            scores = combined.scores.of_values(variable.support)
        self._reported = scores if combined.scores.labels else variable.support[:, None]
        weights = np.maximum(variable.counts, 1)
        sizes = np.bincount(variable.level_of, weights)
        means = [np.bincount(variable.level_of, weights * own) / sizes for own in scores.T]
        self._order = np.argsort(np.bincount(variable.level_of, weights * variable.support) / sizes)
        self._scores = np.column_stack(means)[self._order]

    def begin(self, slopes: Floats, random: np.random.Generator) -> None:
        design, chances = self._chain.design, chances_of(self._logits())
        self._own = design.codes[self._place][self._gaps]
        self._levels = np.argsort(self._order)[self._model.variable.level_of[self._own]]
        self._ranks = chances.cumsum(axis=0)[self._levels, self._places]
        self._ranks -= random.random(len(self._own)) * chances[self._levels, self._places]
        self._wanted = chances.T @ self._scores + self._terms @ slopes

    def place(self, random: np.random.Generator) -> None:
        logits = self._logits()
        moves = self._wanted - chances_of(logits).T @ self._scores
        found = tilt(logits, self._scores, self._terms, moves, self.combined.linearity)
        chances = chances_of(logits + self._scores @ (self._terms @ found).T)
        levels = (chances.cumsum(axis=0)[:-1] < self._ranks).sum(axis=0)
        codes = self._model.values(self._order[levels], random, self._places)
        codes = np.where(levels == self._levels, self._own, codes)
        self._chain.design.assign(self._place, self._gaps, codes)

    def end(self) -> Array:
        codes = self._chain.design.codes[self._place][self._gaps]
        self._chain.design.assign(self._place, self._gaps, self._own)
        self.moves.append((self._reported[codes] - self._reported[self._own]).mean(axis=0))
        return np.asarray(self._texts[codes])

    def _logits(self) -> Array:
        return self._model.logits(self._chain.parameters[self._place], self._places)[self._order]
