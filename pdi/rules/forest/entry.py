"""The plan entry of the `forest` rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from pdi.config.choices import Split, Strategy
from pdi.config.radii import EQUAL, LARGEST_RADIUS, SMALLEST_RADIUS, bounded
from pdi.config.rule import Entry, Rule, Section
from pdi.errors import InputError

MAX_PREDICTORS = 16

Scale = tuple[float, float]
"""A numeric predictor's centre and spread."""


@dataclass(frozen=True)
class ForestRule(Rule):
    predictors: Mapping[str, Scale | str]
    """The most useful first, each with its scale, or EQUAL for a category."""
    blend: float
    """Alice's share of the result."""
    offset: float
    """How much higher her estimates run than Bob's values."""

    NAME = "forest"
    SPLITS = frozenset([Split.HORIZONTAL])
    STRATEGIES = frozenset([Strategy.MEAN, Strategy.MODE])

    @classmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        given = entry.predictors(MAX_PREDICTORS)
        return cls(
            strategy,
            {column: checked_scale(column, scale) for column, scale in given.items()},
            bounded(entry.take("blend"), 0, 1, "'blend' must be"),
            bounded(entry.take("offset", 0), -LARGEST_RADIUS, LARGEST_RADIUS, "'offset' must be"),
        )

    def settings(self) -> dict[str, object]:
        return {"blend": self.blend, "offset": self.offset}

    def sections(self) -> list[Section]:
        comment = "What Alice's trees may use, each with [centre, spread]"
        return [Section("predictors", self.predictors, comment)]

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)

    def for_alice(self) -> Self:
        """She need not know how Bob blends her estimates, which would tell of his gaps."""
        return replace(self, blend=1.0, offset=0.0)


def checked_scale(name: str, scale: object) -> Scale | str:
    if scale == EQUAL:
        return EQUAL
    if not isinstance(scale, list) or len(scale) != 2:
        raise InputError(f"predictor {name!r} must be 'equal' or [centre, spread]")
    limit = 2 * LARGEST_RADIUS
    return (
        bounded(scale[0], -limit, limit, f"the centre of {name!r} must be"),
        bounded(scale[1], SMALLEST_RADIUS, limit, f"the spread of {name!r} must be"),
    )


RULE = ForestRule
