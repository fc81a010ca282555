"""The plan entry of the `posterior` rule."""

from dataclasses import dataclass
from typing import Self

from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.rule import Entry, Rule, Section
from pdi.config.values import tidy
from pdi.errors import InputError


@dataclass(frozen=True)
class PosteriorRule(Rule):
    predictors: tuple[str, ...]
    """The columns of Alice's that the draws may use. Bob's own model always uses all of his."""

    NAME = "posterior"
    PLAN_VERSION = 2
    STRATEGIES = frozenset([Strategy.SAMPLE])

    @classmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        if strategy is not Strategy.SAMPLE:
            raise InputError(f"the {name} rule draws, so 'strategy' must be sample")
        names = entry.take("predictors")
        if not isinstance(names, list) or not all(isinstance(own, str) for own in names):
            raise InputError("'predictors' must be a list of column names")
        if len(names) > MAX_CANDIDATES:
            raise InputError(f"there may be at most {MAX_CANDIDATES} predictors")
        return cls(strategy, tuple(dict.fromkeys(map(tidy, names))))

    def settings(self) -> dict[str, object]:
        return {"predictors": self.predictors}

    def sections(self) -> list[Section]:
        return []

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)

    @classmethod
    def replacing(cls, rule: Rule, strategy: Strategy) -> Self:
        return cls(strategy, tuple(rule.columns))


RULE = PosteriorRule
