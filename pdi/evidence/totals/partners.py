"""One column's shift, from the corrections of one or more partners."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from pdi.arrays import Floats, Rows
from pdi.errors import InputError
from pdi.evidence.totals.evidence import Correction, Term
from pdi.tables.table import Table

_UNRELATED = 1.3
"""Unrelated causes of gaps mask each other a little, so the lesser shifts count so many times."""


class Combined:
    """Partners with the same columns measure the same shift, so theirs are averaged. Nobody knows
    how other partners' columns are related. If they say the same, the largest shift is right, and
    if they are unrelated, the sum. So draws take these two in turn, and a single fill their mean.
    """

    def __init__(self, found: Sequence[tuple[frozenset[str], Correction]]) -> None:
        self.scores, self.linearity = found[0][1].scores, found[0][1].linearity
        if any(own.scores.described.labels != self.scores.described.labels for _, own in found):
            raise InputError(
                f"the partners were asked about other labels of column {self.scores.column!r}"
            )
        groups: dict[frozenset[str], list[Correction]] = {}
        for columns, correction in found:
            groups.setdefault(columns, []).append(correction)
        weighted = sorted(map(_weighted, groups.values()), key=lambda own: -_size(own))
        self.is_ambiguous = len(weighted) > 1
        self._terms = [term for group in weighted for term in group]
        self._lesser = np.arange(len(self._terms))[:, None] >= len(weighted[0])

    def terms(self, table: Table, rows: Rows) -> Floats:
        """Return (rows, terms)."""
        return np.column_stack(
            [
                own.scores.at(table)[rows, own.place] - own.centre
                if own.scores
                else np.ones(len(rows))
                for own in self._terms
            ]
        )

    def slopes(self, draw: int | None = None, normal: Floats | None = None) -> Floats:
        """Return (terms, scores), for a single fill, or for a draw with its normal numbers."""
        lesser = _UNRELATED * (0.5 if draw is None else 1 - draw % 2)
        slopes = np.array([term.mean for term in self._terms])
        if normal is not None:
            slopes += np.array([term.spread for term in self._terms]) @ normal
        return np.where(self._lesser, lesser * slopes, slopes)

    def error(self, weights: Floats) -> float:
        """Return the standard error of the mean shift in a weighted sum of the scores."""
        constant = np.array([term.scores is None for term in self._terms])
        spread = np.array([term.spread for term in self._terms])[constant].sum(axis=0)
        ambiguity = (self.slopes(0) - self.slopes())[constant].sum(axis=0)
        return float(np.hypot(np.linalg.norm(weights @ spread), weights @ ambiguity))


def _weighted(group: list[Correction]) -> list[Term]:
    """Return the terms of a mean of corrections, in which the less noisy count more."""
    weights = np.array([own.noise**-2 for own in group])
    return [
        replace(term, mean=np.dot(weight, term.mean), spread=np.dot(weight, term.spread))
        for weight, own in zip(weights / weights.sum(), group, strict=True)
        for term in own.terms
    ]


def _size(terms: list[Term]) -> float:
    return float(np.linalg.norm(np.sum([own.mean for own in terms if not own.scores], axis=0)))
