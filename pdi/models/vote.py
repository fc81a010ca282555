"""Filling a category that has too many labels for each to be an output: the nearest rows vote.

The distance uses the few columns that best bring rows of one label together, chosen one at a time.
A column of labels counts by whether they are equal, however many it has.
"""

import numpy as np

from pdi.arrays import Array, Floats, Rows, chunks
from pdi.models.features import Space, recoded, softened
from pdi.tables.table import MISSING

_VOTERS = 7
_MAX_DONORS, _TRIAL_DONORS, _TRIAL_ROWS = 20_000, 3000, 300
_MAX_COLUMNS, _MAX_CANDIDATES = 6, 32
_DISTANCES_AT_ONCE = 1 << 22


class Vote:
    def __init__(self, space: Space, names: list[str], levels: Rows, rows: Rows) -> None:
        """`names` are the columns that may count, and `rows` those with a level, shuffled."""
        self._space, self._levels, self._donors = space, levels, rows[:_MAX_DONORS]
        trial, donors = rows[:_TRIAL_ROWS], rows[:_TRIAL_DONORS]
        parts = {
            name: self._distances(space, name, trial, donors) for name in names[:_MAX_CANDIDATES]
        }
        total, best = np.where(trial[:, None] == donors, np.float32(np.inf), np.float32(0)), 0.0
        self._names: list[str] = []

        def agreement(name: str) -> float:
            return float(
                (levels[donors[_nearest(total + parts[name])]] == levels[trial, None]).mean()
            )

        while parts and len(self._names) < _MAX_COLUMNS:
            found, name = max((agreement(name), name) for name in parts)
            if found <= best:
                break
            total, best = total + parts.pop(name), found
            self._names.append(name)
        winners, votes = self._votes(space, rows := rows[: 4 * _TRIAL_ROWS])
        right = np.bincount(votes, winners == levels[rows], _VOTERS + 1)
        self._chances = right / (np.bincount(votes, minlength=_VOTERS + 1) + 1)
        """By its number of votes, how often the winner was right in the known rows."""

    def winners(self, space: Space, rows: Rows) -> tuple[Rows, Floats]:
        """Return each row's likeliest level and its chance. A fitted row has no vote on itself."""
        winners, votes = self._votes(space, rows)
        return winners, self._chances[votes]

    def _votes(self, space: Space, rows: Rows) -> tuple[Rows, Rows]:
        (winners, votes), donors = np.zeros((2, len(rows)), np.int64), self._donors
        for part in chunks(len(rows), _DISTANCES_AT_ONCE // len(donors)):
            itself = (rows[part, None] == donors) & (space is self._space)
            total = np.where(itself, np.float32(np.inf), np.float32(0))
            for name in self._names:
                total += self._distances(space, name, rows[part], donors)
            near = self._levels[donors[_nearest(total)]]
            counts = (near[:, :, None] == near[:, None]).sum(axis=2)
            winners[part], votes[part] = near[np.arange(len(near)), counts.argmax(1)], counts.max(1)
        return winners, votes

    def _distances(self, space: Space, name: str, rows: Rows, donors: Rows) -> Array:
        """Return one column's part of the squared distances, which is zero if a row lacks it."""
        fitted, column = self._space.table.columns[name], space.table.column(name)
        if fitted.numbers is None:
            codes = recoded(column, fitted)[rows, None]
            return np.asarray(
                np.float32(2) * ((codes != fitted.codes[donors]) & (codes != MISSING))
            )
        feature = space.names.tolist().index(name)
        own, others = (
            softened(space.linear[feature, rows]),
            softened(self._space.linear[feature, donors]),
        )
        return np.asarray(np.square(own[:, None] - others) * column.known[rows, None])


def _nearest(distances: Array) -> Rows:
    """Return the voters of each row, the nearest first, so that it decides a tie."""
    found = np.argpartition(distances, _VOTERS, axis=1)[:, :_VOTERS]
    order = np.argsort(np.take_along_axis(distances, found, 1), kind="stable")
    return np.take_along_axis(found, order, 1)
