"""From logits, which are (levels, rows), to chances and to draws."""

import numpy as np

from pdi.arrays import Array, Rows

MIN_LOGIT = -60.0
"""Relative to a row's largest. Far smaller chances are subnormal numbers, which are slow."""


def chances_of(logits: Array) -> Array:
    chances = _odds(logits)
    return np.asarray(chances / chances.sum(axis=0))


def draw_levels(logits: Array, random: np.random.Generator) -> Rows:
    """Draw one level for each row."""
    sums = _odds(logits)
    if sums.flags.f_contiguous:
        np.cumsum(sums, axis=0, out=sums)
    else:
        for level in range(1, len(sums)):  # across memory, several times as fast as cumsum
            sums[level] += sums[level - 1]
    return np.asarray((sums[:-1] < random.random(sums.shape[1]) * sums[-1]).sum(axis=0))


def _odds(logits: Array) -> Array:
    return np.asarray(np.exp(np.maximum(logits - logits.max(axis=0), MIN_LOGIT)))
