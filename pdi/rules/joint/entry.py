"""The plan entry of the `joint` rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from msgspec import Meta

from pdi.config.choices import Split, Strategy
from pdi.config.documents import typed
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.rule import Rule
from pdi.config.values import tidy

_Weights = Mapping[str, Annotated[float, Meta(ge=0, le=1)]]


@dataclass(frozen=True)
class JointRule(Rule):
    predictors: Annotated[tuple[str, ...], Meta(max_length=MAX_CANDIDATES)]
    """Alice's columns. With none, Bob's own model fills the column."""

    NAME = "joint"
    FORMER_NAMES = ("nearest",)
    PLAN_VERSION = 3
    SPLITS = frozenset([Split.VERTICAL])
    STRATEGIES = frozenset([Strategy.MEAN, Strategy.MODE])
    COUNTS_IDS_ONCE = True

    @classmethod
    def read(cls, name: str, entry: dict[str, Any], key: str) -> Self:
        """Plans of versions 1 and 2 weigh the predictors, and may name curves, pairs or
        corrections. All that was computed from Bob's values, so only the names are kept."""
        if isinstance(names := entry.get("predictors", {}), dict):
            weights = typed(names, _Weights, f"{key}.predictors")
            *_, corrections = (entry.pop(own, None) for own in ("curves", "pairs", "corrections"))
            # A `nearest` entry without corrections took nothing from Alice, except to sample.
            used = name == cls.NAME or corrections or entry.get("strategy") == Strategy.SAMPLE
            names = [own for own, weight in weights.items() if weight and used]
        rule = super().read(name, entry | {"predictors": names}, key)
        return cls(rule.strategy, tuple(dict.fromkeys(map(tidy, rule.predictors))))

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)


RULE = JointRule
