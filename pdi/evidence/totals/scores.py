"""A column of Bob's as a few well-behaved numbers, in a form that can be saved."""

import msgspec
import numpy as np

from pdi.arrays import Floats
from pdi.models.features import numbers_in
from pdi.privacy import columns
from pdi.tables.table import Column

_KNOTS = 64
_MAX_LABELS = 8
_MIN_ROWS_PER_LABEL = 10


class Scores(msgspec.Struct, frozen=True):
    """A number has one score, which is normally distributed as far as ties allow. A category has an
    indicator of each common label but the commonest. Scores have a mean of zero."""

    column: str
    labels: list[str]
    """Empty for a number."""
    values: list[float]
    """For a number, some of its values in ascending order; for a category, the labels' shares."""
    scores: list[float] = []
    """For a number, the scores of those values."""

    def __post_init__(self) -> None:
        if not 0 < len(self.values) == len(self.labels or self.scores):
            raise ValueError("a column's scores are incomplete")

    @staticmethod
    def of(column: Column) -> "Scores | None":
        """Return None if the column hardly varies."""
        if not column.labels:
            return None
        return _of_labels(column) if column.categorical else _of_numbers(column)

    def __len__(self) -> int:
        return len(self.labels) or 1

    def at(self, column: Column) -> Floats:
        """Return (rows, scores), with zero where there is no value."""
        if self.labels:
            held = columns.places(column, self.labels)[:, None] == np.arange(len(self.labels))
            return np.asarray(column.known[:, None] * (held - np.array(self.values)))
        return np.where(column.known[:, None], self.of_values(numbers_in(column)), 0)

    def of_values(self, numbers: Floats) -> Floats:
        return np.asarray(np.interp(numbers, self.values, self.scores)[:, None])

    def only(self, place: int) -> "Scores":
        if not self.labels:
            return self
        return Scores(self.column, [self.labels[place]], [self.values[place]])


def _of_labels(column: Column) -> Scores | None:
    labels = columns.plain_labels(column)
    counts = np.bincount(columns.places(column, labels)[column.known], minlength=len(labels))
    common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _MIN_ROWS_PER_LABEL)]
    if counts.sum() - counts[common[:_MAX_LABELS]].sum() < _MIN_ROWS_PER_LABEL:
        common = common[1:]
    if not len(common := common[:_MAX_LABELS]):
        return None
    shares = counts[common] / counts.sum()
    return Scores(column.name, [labels[place] for place in common], shares.tolist())


def _of_numbers(column: Column) -> Scores | None:
    from scipy.special import ndtr, ndtri  # slow to import

    values, counts = np.unique(numbers_in(column)[column.known], return_counts=True)
    if counts.sum() - counts.max() < _MIN_ROWS_PER_LABEL:
        return None
    # Equal values get the mean of a normal distribution over their range of ranks.
    ends = np.append(0, np.cumsum(counts)) / counts.sum()
    scores = -np.diff(np.exp(-np.square(ndtri(ends)) / 2)) / counts
    scores /= np.sqrt(np.square(scores) @ counts / counts.sum())
    knots = np.arange(len(values))
    if len(values) > _KNOTS:
        middle = np.searchsorted(ends, ndtr(np.linspace(-3.5, 3.5, _KNOTS))) - 1
        knots = np.unique(np.concatenate((middle, middle + 1, [0])).clip(0, len(values) - 1))
    return Scores(column.name, [], values[knots].tolist(), scores[knots].tolist())
