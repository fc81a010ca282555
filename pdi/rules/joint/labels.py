"""A category as a few numbers, so that it is filled by the same regression as a number.

Each label has a *code*, which is a point in a few dimensions. Bob's chances of the labels give a
record's expected code, and the regression corrects that. Any codes serve if the labels are at most
one more than the dimensions. If they are more, a smooth function of the parties' columns can follow
only codes that lie close together for labels with similar records. So the codes are the labels'
means along the directions that best tell them apart, as in linear discriminant analysis. The other
dimensions are random, which suits a category of Alice's: each of its labels has its own effect.
"""

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.features import common_codes
from pdi.models.local_model import LocalModel
from pdi.rules.joint import basis
from pdi.rules.joint.design import MAX_LABELS

_DOUBT = 0.02
"""This share of a record's chances goes by the labels' frequencies, so that none is ruled out."""
_MIN_VARIANCE = 1e-3


class Labels:
    """The commonest labels, of which the model's own classes are the first."""

    def __init__(self, model: LocalModel) -> None:
        codes = model.levels.codes
        self.levels = common_codes(codes, MAX_LABELS)
        self._shares = np.bincount(codes[codes >= 0])[self.levels] / np.sum(codes >= 0)
        self.places = np.full(len(model.levels.values) + 1, len(self.levels))
        """By level, its place among these labels, or one past them for any other or a gap."""
        self.places[self.levels] = np.arange(len(self.levels))

    def chances(self, model: LocalModel, rows: Rows) -> Floats:
        """Return Bob's own, (rows, labels). The rarer labels share what his candidates leave."""
        levels, own = model.candidates(rows)
        chances = np.zeros((len(rows), len(self.levels) + 1))
        np.add.at(chances, (np.arange(len(rows))[:, None], self.places[levels]), own.clip(0))
        rare = self._shares * (np.arange(len(self.levels)) >= len(model.classes))
        left = np.maximum(1 - chances.sum(axis=1, keepdims=True), 0)
        chances = chances[:, :-1] + left * rare / (rare.sum() or 1) + _DOUBT * self._shares
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def codes(self, sums: Floats, counts: Floats, dimensions: int) -> Floats:
        """Return (labels, dimensions), given some labels' sums of standardised features over so
        many records each."""
        roots = np.sqrt(np.maximum(counts, 1))[:, None]
        means = sums / roots @ basis.beyond_chance((sums / roots).T) / roots
        means = basis.widened(means.T, len(self.levels)).T
        spare = np.random.default_rng(0).normal(size=(len(self.levels), dimensions))
        spanning = np.hstack((np.ones((len(self.levels), 1)), means, spare))
        return basis.widened(np.linalg.qr(spanning)[0][:, 1:], dimensions)


def updated(
    chances: Floats, codes: Floats, shifts: Floats, before: Floats, after: Floats
) -> Floats:
    """Return the labels' chances once the expected codes have been corrected by `shifts`.

    `before` and `after` are the covariances of the codes' residuals without and with a correction.
    By Bayes' rule, a label's chance is multiplied by the ratio of its residual's two densities.
    """
    logits, expected = np.log(chances), chances @ codes
    for sign, centres, covariance in (1, expected + shifts, after), (-1, expected, before):
        pulls = np.linalg.solve(covariance + _MIN_VARIANCE * np.eye(len(covariance)), codes.T)
        logits += sign * (centres @ pulls - np.sum(codes.T * pulls, axis=0) / 2)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
