"""The plan entry of the `joint` rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from pdi.config.choices import Split, Strategy
from pdi.config.radii import bounded
from pdi.config.rule import Entry, Rule, Section

MAX_PREDICTORS = 12
_FORMER_CORRECTIONS = ("linear", "replace", "close", "wide")


@dataclass(frozen=True)
class JointRule(Rule):
    predictors: Mapping[str, float]
    """Alice's columns, with their weights. With none, Bob's own model fills the column."""

    NAME = "joint"
    FORMER_NAMES = ("nearest",)
    PLAN_VERSION = 2
    SPLITS = frozenset([Split.VERTICAL])
    STRATEGIES = frozenset([Strategy.MEAN, Strategy.MODE])
    COUNTS_IDS_ONCE = True

    @classmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        weights = {
            column: bounded(weight, 0, 1, f"the weight of {column!r} must be")
            for column, weight in entry.predictors(MAX_PREDICTORS).items()
        }
        # A `nearest` entry without corrections took nothing from Alice, except to sample.
        if name != cls.NAME and not _has_corrections(entry) and strategy is not Strategy.SAMPLE:
            weights = {}
        return cls(strategy, weights)

    def sections(self) -> list[Section]:
        return [Section("predictors", self.predictors, "Alice's columns, and their weights")]

    @property
    def columns(self) -> list[str]:
        return list(self.predictors)


def _has_corrections(entry: Entry) -> bool:
    given = Entry(entry.table("corrections"))
    names = [name for name in _FORMER_CORRECTIONS if name in given]
    for name in names:
        bounded(given.take(name), 0, 4.0, f"{name!r} must be")
    given.finish()
    return bool(names)


RULE = JointRule
