"""One column's shift, from the corrections of one or more partners."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.errors import InputError
from pdi.evidence.totals.evidence import Correction
from pdi.tables.table import Table

_UNRELATED = 1.3
"""Unrelated causes of gaps mask each other a little, so the lesser shifts count so many times."""


class Combined:
    """Partners with the same columns measure the same shift, so theirs are averaged. Nobody knows
    how other partners' columns are related. If they say the same, the largest shift is right, and
    if they are unrelated, the sum. So draws take these two in turn, and a single fill their mean.
    """

    def __init__(self, found: Sequence[tuple[frozenset[str], Correction]]) -> None:
        self.scores = found[0][1].scores
        if any(own.scores.labels != self.scores.labels for _, own in found):
            raise InputError(
                f"the partners were asked about other labels of column {self.scores.column!r}"
            )
        groups: dict[frozenset[str], list[Correction]] = {}
        for columns, correction in found:
            groups.setdefault(columns, []).append(correction)
        self._groups = [_weighted(group) for group in groups.values()]
        self._groups.sort(key=lambda group: -np.linalg.norm(_constant(group)))
        self._terms = [term for group in self._groups for _, own in group for term in own.terms]
        self.linearity = np.array([term.linearity for term in self._terms])

    @property
    def is_ambiguous(self) -> bool:
        return len(self._groups) > 1

    def terms(self, table: Table, rows: Rows) -> Floats:
        """Return (rows, terms)."""
        values = np.ones((len(rows), len(self._terms)))
        for place, term in enumerate(self._terms):
            if term.scores:
                values[:, place] = term.scores.at(table.column(term.scores.column))[rows, 0]
                values[:, place] -= term.centre
        return values

    def slopes(self, draw: int | None = None, normal: Floats | None = None) -> Floats:
        """Return (terms, scores), for a single fill, or for a draw with its normal numbers."""
        slopes, lesser = [], _UNRELATED * (0.5 if draw is None else 1 - draw % 2)
        for place, group in enumerate(self._groups):
            for weight, correction in group:
                for term in correction.terms:
                    error = 0 if normal is None else np.array(term.spread) @ normal
                    slopes.append(weight * (np.array(term.mean) * (lesser if place else 1) + error))
        return np.array(slopes)

    def errors(self) -> Floats:
        """Return the standard error of each score's shift."""
        own = [sum(weight * np.array(c.errors) for weight, c in group) for group in self._groups]
        lesser = sum(map(_constant, self._groups[1:]), np.zeros(len(self.scores)))
        return np.asarray(np.linalg.norm(np.array([*own, lesser * _UNRELATED / 2]), axis=0))


def _weighted(group: list[Correction]) -> list[tuple[float, Correction]]:
    weights = np.array([own.noise**-2 for own in group])
    return list(zip((weights / weights.sum()).tolist(), group, strict=True))


def _constant(group: list[tuple[float, Correction]]) -> Floats:
    return np.asarray(sum(weight * np.array(own.terms[0].mean) for weight, own in group))
