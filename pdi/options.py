"""What Bob can choose about a job. Importing this loads nothing heavy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from pdi.backends import Backend
from pdi.errors import InputError

MOST_DRAWS = 100
MOST_WORKERS = 64
SERVED_WORKERS = 4
"""How many a server allows by default."""
PLAIN_WARNING = (
    "--access plain shows Bob (vertically) or Alice (horizontally) which records are each gap's "
    "neighbours, and so something of the other's values"
)


class Split(StrEnum):
    VERTICAL = "vertical"
    HORIZONTAL = "horizontal"


class Strategy(StrEnum):
    MEAN = "mean"
    SAMPLE = "sample"
    MODE = "mode"


class Access(StrEnum):
    BLIND = "blind"
    PLAIN = "plain"


class Protocol(StrEnum):
    AUTO = "auto"
    PAPER = "paper"
    BATCH = "batch"


class Search(StrEnum):
    MODEL = "model"
    PAPER = "paper"


class Pattern(StrEnum):
    MCAR = "mcar"
    MAR = "mar"
    MNAR = "mnar"


EQUAL = "equal"
Radii = Mapping[str, float | str]
"""Predictor names, each with a positive radius or EQUAL."""
Scale = tuple[float, float]
"""A numeric predictor's centre and spread."""


@dataclass(frozen=True)
class RadiusRule:
    """The paper's rule. Bob's own model fills what has no neighbour."""

    strategy: Strategy
    radii: Radii


@dataclass(frozen=True)
class NearestRule:
    """Vertical: records that are similar in Alice's columns correct Bob's own model."""

    strategy: Strategy
    predictors: Mapping[str, float]
    """Alice's columns, with their weights in her distance."""
    corrections: Mapping[str, float]
    """The weight of each correction that is used."""


@dataclass(frozen=True)
class ForestRule:
    """Horizontal: Bob's own model is blended with trees that Alice grows on her rows."""

    strategy: Strategy
    predictors: Mapping[str, Scale | str]
    """The most useful first, each with its scale or EQUAL."""
    blend: float
    """Alice's share of the result."""
    offset: float
    """How much higher her estimates run than Bob's values."""


Rule = RadiusRule | NearestRule | ForestRule


@dataclass(frozen=True)
class Plan:
    """Either `radii`, for the paper's rule exactly, or a split and a rule per column."""

    radii: Radii | None = None
    split: Split | None = None
    rules: Mapping[str, Rule] = field(default_factory=dict)

    def rule(self, column: str, strategy: Strategy) -> Rule:
        return self.rules[column] if self.radii is None else RadiusRule(strategy, self.radii)

    def predictors(self, columns: Iterable[str]) -> list[str]:
        """Return the names that the rules for these columns use."""
        if self.radii is not None:
            return list(self.radii)
        rules = [self.rules[column] for column in columns]
        lists = (rule.radii if isinstance(rule, RadiusRule) else rule.predictors for rule in rules)
        return list(dict.fromkeys(name for names in lists for name in names))


@dataclass(frozen=True, kw_only=True)
class Options:
    split: Split = Split.VERTICAL
    id_column: str | None = None
    columns: tuple[str, ...] = ()
    radii: Radii | None = None
    plan: Plan | None = None
    """With neither this nor `radii`, the job searches for a plan."""
    search: Search = Search.MODEL
    strategy: Strategy | None = None
    draws: int = 1
    """How many filled tables to make. With none, the job ends after the search."""
    access: Access = Access.BLIND
    protocol: Protocol = Protocol.AUTO
    backend: Backend = Backend.AUTO
    hide_query: bool = False
    min_neighbours: int = 0
    workers: int = 1

    def __post_init__(self) -> None:
        if self.radii is not None and self.plan is not None:
            raise InputError("give --radius or --plan, not both")
        if self.given_plan and self.search is not Search.MODEL:
            raise InputError("with --radius or --plan there is no search, so leave out --search")
        if self.plan and self.plan.split not in (None, self.split):
            raise InputError(f"the plan is for a {self.plan.split} split, not a {self.split} one")
        if not 0 <= self.draws <= MOST_DRAWS:
            raise InputError(f"--draws takes 1 to {MOST_DRAWS}, not {self.draws}")
        if self.draws > 1 and self.strategy not in (None, Strategy.SAMPLE):
            raise InputError(f"--draws samples, so it does not go with --strategy {self.strategy}")
        if self.min_neighbours < 0:
            raise InputError(f"--min-neighbours cannot be {self.min_neighbours}")
        if not 1 <= self.workers <= MOST_WORKERS:
            raise InputError(f"--workers takes 1 to {MOST_WORKERS}, not {self.workers}")
        if self.access is Access.PLAIN and (self.hide_query or self.min_neighbours):
            flag = "--hide-query" if self.hide_query else "--min-neighbours"
            raise InputError(f"--access plain discloses the neighbours, which would defeat {flag}")
        if self.hide_query and (self.split, self.protocol) == (Split.VERTICAL, Protocol.PAPER):
            raise InputError("the paper's vertical protocol cannot do --hide-query; use batch")

    @property
    def given_plan(self) -> Plan | None:
        return self.plan if self.radii is None else Plan(self.radii)

    @property
    def exact_rule(self) -> bool:
        """Whether the job is the paper's rule exactly, with no model of Bob's behind it."""
        return (self.given_plan or Plan()).radii is not None

    @property
    def chosen_strategy(self) -> Strategy | None:
        return Strategy.SAMPLE if self.draws > 1 else self.strategy
