"""The plan entry of the paper's rule."""

from dataclasses import dataclass
from typing import Self

from pdi.config.choices import Search, Strategy
from pdi.config.radii import Radii, checked_radii
from pdi.config.rule import Entry, Rule, Section


@dataclass(frozen=True)
class RadiusRule(Rule):
    """The radii for one column.

    If they come from a search and not from `--radius`, Bob's own model fills any gap that has no
    neighbour.
    """

    radii: Radii

    NAME = "radius"
    SEARCH = Search.PAPER

    @classmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        return cls(strategy, checked_radii(entry.by_column("radius").items()))

    def sections(self) -> list[Section]:
        return [Section("radius", self.radii)]

    @property
    def columns(self) -> list[str]:
        return list(self.radii)


def radii_of(rule: Rule) -> Radii:
    assert isinstance(rule, RadiusRule)
    return rule.radii


RULE = RadiusRule
