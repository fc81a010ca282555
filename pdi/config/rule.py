"""A plan's entry for one column, and the list of the kinds of entry.

Each package in `pdi.rules` is one rule. Its module `entry` defines `RULE`, a subclass of `Rule`,
and imports nothing heavy. Nothing else lists the rules, so adding one edits no other file.
"""

import functools
import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from pdi.config.choices import Search, Split, Strategy
from pdi.config.values import tidy
from pdi.errors import InputError

_RULES_PACKAGE = "pdi.rules"


class Entry:
    """A table of a plan file. Each key is taken once, so that unknown keys are noticed."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._left = dict(table)

    def __contains__(self, key: str) -> bool:
        return key in self._left

    def take(self, key: str, default: object = None) -> Any:
        return self._left.pop(key, default)

    def choice(self, key: str, choices: Sequence[str]) -> str:
        if (choice := self.take(key)) not in choices:
            raise InputError(f"{key!r} must be one of {', '.join(choices)}")
        return str(choice)

    def table(self, key: str) -> dict[str, Any]:
        if not isinstance(table := self.take(key, {}), dict):
            raise InputError(f"{key!r} must be a table")
        return table

    def by_column(self, key: str) -> dict[str, Any]:
        """Return a table whose keys are names of columns, as they are written."""
        table = self.table(key)
        for name, value in table.items():
            if isinstance(value, dict):
                raise InputError(f"quote the name that starts with '{name}.'")
        return table

    def predictors(self, limit: int) -> dict[str, Any]:
        if len(predictors := self.by_column("predictors")) > limit:
            raise InputError(f"there may be at most {limit} predictors")
        return {tidy(name): value for name, value in predictors.items()}

    def finish(self) -> None:
        if self._left:
            raise InputError(f"there is the unknown key {next(iter(self._left))!r}")


class Section(NamedTuple):
    """A table within an entry, with a comment for whoever reads the plan."""

    key: str
    values: Mapping[str, object]
    comment: str = ""


@dataclass(frozen=True)
class Rule(ABC):
    """How one column is to be filled."""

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

    @classmethod
    @abstractmethod
    def read(cls, name: str, strategy: Strategy, entry: Entry) -> Self:
        """Take the rule's own keys from an entry whose `rule` is `name`."""

    def settings(self) -> dict[str, object]:
        """Return the entry's own keys that have a plain value."""
        return {}

    @abstractmethod
    def sections(self) -> list[Section]: ...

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
