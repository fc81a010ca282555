"""The plan entry of the `posterior` rule."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from msgspec import Meta

from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.rule import Rule
from pdi.config.values import tidy
from pdi.errors import InputError


@dataclass(frozen=True)
class PosteriorRule(Rule):
    predictors: Annotated[tuple[str, ...], Meta(max_length=MAX_CANDIDATES)]
    """The columns of Alice's that the draws may use. Bob's own model always uses all of his."""

    NAME = "posterior"
    PLAN_VERSION = 2
    COUNTS_IDS_ONCE = True
    STRATEGIES = frozenset([Strategy.SAMPLE])

    @classmethod
    def read(cls, name: str, entry: dict[str, Any], key: str) -> Self:
        rule = super().read(name, entry, key)
        if rule.strategy is not Strategy.SAMPLE:
            raise InputError(f"the {name} rule draws, so {f'{key}.strategy'!r} must be sample")
        return cls(rule.strategy, tuple(dict.fromkeys(map(tidy, rule.predictors))))

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)

    @classmethod
    def replacing(cls, rule: Rule, strategy: Strategy) -> Self:
        return cls(strategy, tuple(rule.columns))


RULE = PosteriorRule
