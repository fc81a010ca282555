"""The paper's rule on a pooled table, in the clear. It defines the right answer.

A row maps column names to a Decimal, a label, or None for a gap. The protocols never call this.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pdi.config.radii import EQUAL, Radii

Row = Mapping[str, Any]


def matches(first: Any, second: Any, radius: float | str) -> bool:
    if first is None or second is None:
        return True
    if radius == EQUAL:
        return bool(first == second)
    half_cells = [math.floor(2 * float(value) / float(radius)) for value in (first, second)]
    return abs(half_cells[0] - half_cells[1]) <= 1


def neighbour_values(table: Sequence[Row], gap: Row, target: str, radii: Radii) -> list[Any]:
    """Return the target's value in each neighbour. `sample` draws one of them uniformly."""
    return [
        row[target]
        for row in table
        if row[target] is not None
        and all(matches(gap[name], row[name], radius) for name, radius in radii.items())
    ]


def mean(values: Sequence[Decimal], decimals: int) -> Fraction | None:
    """Return the mean, rounded to `decimals`. A tie goes to the even digit."""
    return round(sum(map(Fraction, values), Fraction()) / len(values), decimals) if values else None


def mode(values: Sequence[Any], order: Callable[[Any], Any] | None = None) -> Any:
    """Return the commonest value. A tie goes to the smallest, or to the first in `order`."""
    counts = Counter(values)
    return max(sorted(counts, key=order), key=counts.__getitem__, default=None)


def label_hash(label: str) -> bytes:
    """Order the labels for a horizontal tie, where neither party may see the other's labels."""
    return hashlib.blake2b(label.encode(), digest_size=8).digest()
