"""The plan entry of the paper's rule."""

from dataclasses import dataclass
from typing import Any, Self

from pdi.config.choices import Search, Strategy
from pdi.config.documents import require_known, typed
from pdi.config.radii import Radii, radii_in
from pdi.config.rule import Rule


@dataclass(frozen=True)
class RadiusRule(Rule):
    """The radii for one column.

    If they come from a search and not from `--radius`, Bob's own model fills any gap that has no
    neighbour.
    """

    radii: Radii

    NAME = "radius"
    SEARCH = Search.PAPER
    BY_NEIGHBOURS = True
    CHOICES = frozenset({"access", "protocol", "hide_query"})
    NEEDS_ALL_ROWS = "the paper's rule (--radius, --search paper, radii) needs all rows at once"

    @classmethod
    def read(cls, name: str, entry: dict[str, Any], key: str) -> Self:
        require_known(entry, ["strategy", "radius"], f"{key}.")
        strategy = typed(entry.get("strategy"), Strategy, f"{key}.strategy")
        return cls(strategy, radii_in(entry, f"{key}.radius"))

    def entry(self) -> dict[str, Any]:
        return {"strategy": self.strategy, "radius": self.radii}

    @property
    def columns(self) -> list[str]:
        return list(self.radii)


def radii_of(rule: Rule) -> Radii:
    assert isinstance(rule, RadiusRule)
    return rule.radii


RULE = RadiusRule
