"""The plan entry of the `forest` rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from msgspec import Meta

from pdi.config.choices import Split, Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.radii import EQUAL, LARGEST_RADIUS, SMALLEST_RADIUS
from pdi.config.rule import Rule

Scale = tuple[
    Annotated[float, Meta(ge=-2 * LARGEST_RADIUS, le=2 * LARGEST_RADIUS)],
    Annotated[float, Meta(ge=SMALLEST_RADIUS, le=2 * LARGEST_RADIUS)],
]
"""A numeric predictor's centre and spread."""
Scales = Mapping[str, Scale | Annotated[str, Meta(pattern=rf"^{EQUAL}\Z")]]


@dataclass(frozen=True)
class ForestRule(Rule):
    predictors: Annotated[Scales, Meta(max_length=MAX_CANDIDATES)]
    """Each with its scale, or EQUAL for a category."""
    blend: Annotated[float, Meta(ge=0, le=1)]
    """Alice's share of the result."""
    offset: Annotated[float, Meta(ge=-LARGEST_RADIUS, le=LARGEST_RADIUS)] = 0.0
    """How much higher her estimates run than Bob's values."""

    NAME = "forest"
    SPLITS = frozenset([Split.HORIZONTAL])
    STRATEGIES = frozenset([Strategy.MEAN, Strategy.MODE])

    @classmethod
    def read(cls, name: str, entry: dict[str, Any], key: str) -> Self:
        return super().read(name, {"predictors": {}} | entry, key)

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)

    def for_alice(self) -> Self:
        """She need not know how Bob blends her estimates, which would tell of his gaps."""
        return replace(self, blend=1.0, offset=0.0)


RULE = ForestRule
