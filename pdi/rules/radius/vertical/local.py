"""What Bob computes by himself, where he knows which rows are neighbours."""

from pdi.config.choices import Strategy
from pdi.crypto.primitives import prg
from pdi.models.tallies import Questions, Shape
from pdi.models.values import LIMB_BITS


def answers(shape: Shape, questions: Questions) -> list[int | None]:
    """Answer as the circuits would, taking the marked rows as the neighbours."""
    if shape.strategy is Strategy.SAMPLE:
        pools = (v[marks, 0] for marks, v in zip(questions.marks, questions.values, strict=True))
        return [int(pool[prg.random_below(len(pool))]) if len(pool) else None for pool in pools]
    tallies = shape.tallies(questions.marks, questions.values)
    if shape.strategy is Strategy.MODE:
        return [int(row.argmax()) if row.any() else None for row in tallies]
    return [_mean(*row) for row in tallies.tolist()]


def _mean(count: int, *limbs: int) -> int | None:
    if not count:
        return None
    doubled = sum(limb << (LIMB_BITS * place) for place, limb in enumerate(limbs))
    mean, remainder = divmod(doubled, 2 * count)
    return mean if remainder else mean - mean % 2
