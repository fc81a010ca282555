from dataclasses import dataclass

from pdi.config.choices import Split, Strategy
from pdi.config.rule import Rule


@dataclass(frozen=True)
class MedianRule(Rule):
    NAME = "median"
    SPLITS = frozenset([Split.VERTICAL])
    STRATEGIES = frozenset([Strategy.MEAN])

    @property
    def columns(self):
        return []  # the predictors that the entry names


RULE = MedianRule
