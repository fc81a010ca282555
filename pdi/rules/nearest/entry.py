"""The plan entry of the `nearest` rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, cast

from pdi.config.choices import Split, Strategy
from pdi.config.radii import bounded
from pdi.config.rule import Entry, Rule, Section
from pdi.rules.joint.entry import JointRule

CORRECTIONS = ("linear", "replace", "close", "wide")
LARGEST_CORRECTION = 4.0
MAX_PREDICTORS = 8


@dataclass(frozen=True)
class NearestRule(Rule):
    predictors: Mapping[str, float]
    """Alice's columns, with their weights in her distance."""
    corrections: Mapping[str, float]
    """The weight of each correction that is used."""

    NAME = "nearest"
    SPLITS = frozenset([Split.VERTICAL])
    STRATEGIES = frozenset([Strategy.SAMPLE])

    @classmethod
    def replacing(cls, rule: Rule, strategy: Strategy) -> Self:
        assert isinstance(rule, JointRule)
        return cls(strategy, rule.predictors, {})

    @classmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        if strategy is not Strategy.SAMPLE:
            return cast(Self, JointRule.read(name, strategy, entry))
        given = Entry(entry.table("corrections"))
        corrections = {
            own: bounded(given.take(own), 0, LARGEST_CORRECTION, f"{own!r} must be")
            for own in CORRECTIONS
            if own in given
        }
        given.finish()
        weights = {
            column: bounded(weight, 0, 1, f"the weight of {column!r} must be")
            for column, weight in entry.predictors(MAX_PREDICTORS).items()
        }
        return cls(strategy, weights, corrections)

    def sections(self) -> list[Section]:
        weights = "Alice's columns, and their weights in her distance"
        shares = "How much of each is added to Bob's own estimate"
        return [
            Section("predictors", self.predictors, weights),
            Section("corrections", self.corrections, shares),
        ]

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)


RULE = NearestRule
