"""What Bob computes by himself, where he knows which rows are neighbours."""

from pdi.config.choices import Strategy
from pdi.crypto.primitives import prg
from pdi.models.tallies import MatchedRows, Shape
from pdi.models.values import LIMB_BITS


def answers(shape: Shape, matched: MatchedRows) -> list[int | None]:
    """Compute in the clear what the circuits would, taking the matching rows as the neighbours."""
    if shape.strategy is Strategy.SAMPLE:
        candidates = (
            v[matches, 0] for matches, v in zip(matched.matches, matched.values, strict=True)
        )
        return [int(own[prg.random_below(len(own))]) if len(own) else None for own in candidates]
    tallies = shape.tallies(matched.matches, matched.values)
    if shape.strategy is Strategy.MODE:
        return [int(row.argmax()) if row.any() else None for row in tallies]
    return [_mean(*row) for row in tallies.tolist()]


def _mean(count: int, *limbs: int) -> int | None:
    """Return the mean, rounded half to even. Each term is 2 x value + 1, which adds the half."""
    if not count:
        return None
    doubled = sum(limb << (LIMB_BITS * place) for place, limb in enumerate(limbs))
    mean, remainder = divmod(doubled, 2 * count)
    return mean if remainder else mean - mean % 2
