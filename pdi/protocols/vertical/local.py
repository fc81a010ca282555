"""What Bob computes by himself, where he knows which rows are neighbours."""

import numpy as np

from pdi.arrays import Words
from pdi.crypto import prg
from pdi.method.questions import Questions, Shape
from pdi.method.values import LIMB_BITS
from pdi.options import Strategy


def tallies(shape: Shape, questions: Questions) -> Words:
    """Return the prior plus the terms of every marked row, for a mean or a mode."""
    totals = questions.prior.copy()
    for total, marks, values in zip(totals, questions.marks, questions.values, strict=True):
        if shape.strategy is Strategy.MEAN:
            total[0] += marks.sum(dtype=np.uint64)
            total[1:] += values[marks].sum(axis=0, dtype=np.uint64)
        else:
            total += np.bincount(values[marks, 0], minlength=shape.size).astype(np.uint64)
    return totals


def answers(shape: Shape, questions: Questions) -> list[int | None]:
    """Answer as the circuits would, taking the marked rows as the neighbours."""
    if shape.strategy is Strategy.SAMPLE:
        pools = (v[marks, 0] for marks, v in zip(questions.marks, questions.values, strict=True))
        return [int(pool[prg.random_below(len(pool))]) if len(pool) else None for pool in pools]
    if shape.strategy is Strategy.MODE:
        return [int(row.argmax()) if row.any() else None for row in tallies(shape, questions)]
    return [_mean(*row) for row in tallies(shape, questions).tolist()]


def _mean(count: int, *limbs: int) -> int | None:
    if not count:
        return None
    doubled = sum(limb << (LIMB_BITS * place) for place, limb in enumerate(limbs))
    mean, remainder = divmod(doubled, 2 * count)
    return mean if remainder else mean - mean % 2
