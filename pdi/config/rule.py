"""A plan's entry for one column, and the list of the kinds of entry.

Each package in `pdi.rules` is one rule. Its module `entry` defines `RULE`, a subclass of `Rule`,
and imports nothing heavy. Nothing else lists the rules, so adding one edits no other file.
"""

import functools
import importlib
import pkgutil
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

from pdi.config.choices import Search, Split, Strategy
from pdi.config.documents import typed
from pdi.errors import InputError

_RULES_PACKAGE = "pdi.rules"


@dataclass(frozen=True)
class Rule(ABC):
    """How one column is to be filled. The fields' types say what a plan may hold."""

    strategy: Strategy

    NAME: ClassVar[str]
    """As a plan file writes it. It is also the name of the rule's package."""
    FORMER_NAMES: ClassVar[tuple[str, ...]] = ()
    """Rules of earlier releases, whose entries `read` migrates."""
    PLAN_VERSION: ClassVar[int] = 1
    """The first version of the plan format that has this rule."""
    SPLITS: ClassVar[frozenset[Split]] = frozenset(Split)
    STRATEGIES: ClassVar[frozenset[Strategy]] = frozenset(Strategy)
    SEARCH: ClassVar[Search] = Search.MODEL
    """The search that finds this rule."""
    COUNTS_IDS_ONCE: ClassVar[bool] = False
    """Whether a minimum of neighbours holds even if Bob has several rows for one of Alice's."""
    BY_NEIGHBOURS: ClassVar[bool] = False
    """Whether an answer comes from a gap's neighbours, and so may be a single value of Alice's.
    Only an exact job allows that, and Bob's own model fills the gaps that have no neighbour."""
    CHOICES: ClassVar[frozenset[str]] = frozenset()
    """Those of the options `access`, `protocol` and `hide_query` that it leaves to the user."""
    NEEDS_ALL_ROWS: ClassVar[str] = ""
    """What to tell the user, if the work cannot be divided among blocks or partners."""

    @classmethod
    def read(cls, name: str, entry: dict[str, Any], key: str) -> Self:
        """Read the entry at `key`, whose `rule` was `name`. Its other keys are the fields."""
        rule: Self = typed(entry, cls, key)
        return rule

    def entry(self) -> dict[str, Any]:
        """Return what `read` reads back as the same rule."""
        return asdict(self)

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """The names of the predictors."""

    def for_alice(self) -> Self:
        """Return the entry without whatever Alice need not be told."""
        return self

    @classmethod
    def replacing(cls, rule: "Rule", strategy: Strategy) -> Self:
        """Return an entry that stands in for one whose rule cannot do this strategy."""
        raise InputError(f"a plan's {rule.NAME} rule cannot fill by {strategy}")


@functools.cache
def known_rules() -> tuple[type[Rule], ...]:
    packages = pkgutil.iter_modules(importlib.import_module(_RULES_PACKAGE).__path__)
    names = [f"{_RULES_PACKAGE}.{package.name}.entry" for package in packages if package.ispkg]
    return tuple(importlib.import_module(name).RULE for name in names)


def searched_rule(split: Split, search: Search, strategy: Strategy) -> type[Rule]:
    """Return the rule that a search finds. Of several, it is the most specialised."""
    able = [
        rule
        for rule in known_rules()
        if split in rule.SPLITS and search is rule.SEARCH and strategy in rule.STRATEGIES
    ]
    return min(able, key=lambda rule: len(rule.STRATEGIES))
