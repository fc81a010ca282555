"""Whether draws are as uncertain as the hidden values they stand for."""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array
from pdi.evaluation.intervals import CONFIDENCE
from pdi.models.features import standardised


@dataclass(frozen=True)
class Calibration:
    """A figure is None if the cells cannot give it."""

    nominal: float | None
    """How often a cell's interval should hold the hidden value. A category has no interval."""
    held: float | None
    """How often it did."""
    spread: float | None
    """That of the drawn cells over that of the hidden ones: the standard deviation of a number,
    or for a category the chance that two cells differ."""


def calibration(draws: Array, truth: Array, *, numeric: bool) -> Calibration:
    """`draws` are (tables, cells).

    A cell's interval runs from its k-th smallest draw to its k-th largest, with k as large as
    keeps 95%, and at least 1. If the hidden value is like one more of M draws, it lies inside with
    the chance 1 - 2k / (M + 1), or more if values tie.
    """
    if not len(truth):
        return Calibration(None, None, None)
    measure = (lambda numbers: standardised(numbers)[2]) if numeric else _diversity
    real = measure(truth)
    spread = float(np.mean([measure(table) for table in draws])) / real if real else None
    if not numeric:
        return Calibration(None, None, spread)
    rank = max(int((1 - CONFIDENCE) * (len(draws) + 1) / 2), 1)
    low, high = np.sort(draws, axis=0)[[rank - 1, -rank]]
    held = float(((low <= truth) & (truth <= high)).mean())
    return Calibration(1 - 2 * rank / (len(draws) + 1), held, spread)


def _diversity(labels: Array) -> float:
    return 1 - float(np.square(np.unique(labels, return_counts=True)[1] / len(labels)).sum())
