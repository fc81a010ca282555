"""What Bob can choose about a job."""

from dataclasses import dataclass, field
from pathlib import Path

from pdi.config.backends import (
    BACKEND_HELP,
    DOMAIN_HELP,
    Backend,
    BackendValue,
    Domain,
    check_domain,
)
from pdi.config.choices import Access, Protocol, Search, Split, Strategy
from pdi.config.definition import Topic, option
from pdi.config.keys import KEY_HELP, Key, KeyValue
from pdi.config.plan import Plan, PlanValue
from pdi.config.radii import Radii, RadiiValue
from pdi.config.values import Choice, Count, Names, Positive, Switch
from pdi.errors import InputError

MAX_DRAWS = 100
MAX_WORKERS = 64
DEFAULT_SPEND = 0.25
PLAIN_WARNING = (
    "--access plain shows Bob (vertically) or Alice (horizontally) which records are each gap's "
    "neighbours, and so something of the other's values"
)


@dataclass(frozen=True, kw_only=True)
class Options:
    split: Split = option(
        Split.VERTICAL,
        "--split",
        Choice(Split),
        "vertical: other columns of the same records. horizontal: other records.",
        Topic.TABLES,
        shared=True,
    )
    id_column: Key | None = option(None, "--id", KeyValue(), KEY_HELP, Topic.TABLES)
    loose_ids: bool = option(
        False,
        "--loose-ids",
        Switch(),
        "Match IDs whatever their case, spaces, punctuation and leading zeros.",
        Topic.TABLES,
        shared=True,
    )
    columns: tuple[str, ...] = option(
        (),
        "--column",
        Names(),
        "Fill only this column. Repeatable.",
        Topic.FILLING,
        keyword="columns",
    )
    exclude: tuple[str, ...] = option(
        (), "--exclude", Names(), "Neither fill nor use this column. Repeatable.", Topic.FILLING
    )
    radii: Radii | None = option(
        None,
        "--radius",
        RadiiValue(),
        "Use the paper's rule with this predictor; NAME=equal for a category. Repeatable.",
        Topic.FILLING,
    )
    plan: Plan | None = option(
        None, "--plan", PlanValue(), "Use a saved plan, with no search.", Topic.FILLING, shared=True
    )
    search: Search = option(
        Search.MODEL,
        "--search",
        Choice(Search),
        "How to find a plan; paper is the paper's search for radii.",
        Topic.FILLING,
        shared=True,
    )
    strategy: Strategy | None = option(
        None,
        "--strategy",
        Choice(Strategy),
        "By default, mean for numbers and mode for categories.",
        Topic.FILLING,
    )
    draws: int = option(
        1,
        "--draws",
        Count(1, "M"),
        "Make M tables of random draws, for multiple imputation: out.1.csv and so on.",
        Topic.FILLING,
    )
    """With none, the job ends after the search."""
    seed: int | None = option(
        None, "--seed", Count(), "Make the draws repeatable. It affects no secret.", Topic.FILLING
    )
    exact: bool = option(
        False,
        "--exact",
        Switch(),
        "Ask for an exact job, which informs single records. Alice must allow it.",
        Topic.PRIVACY,
        shared=True,
    )
    spend: float = option(
        DEFAULT_SPEND,
        "--spend",
        Positive("SHARE"),
        "Vertical: the share of Alice's privacy budget that a private job uses.",
        Topic.PRIVACY,
        shared=True,
    )
    access: Access = option(
        Access.BLIND,
        "--access",
        Choice(Access),
        "For the paper's rule: plain discloses each gap's neighbours to one party.",
        Topic.PRIVACY,
        shared=True,
    )
    hide_query: bool = option(
        False,
        "--hide-query",
        Switch(),
        "Hide from Alice which cells are gaps. Vertically, only the paper's rule needs it.",
        Topic.PRIVACY,
        shared=True,
    )
    min_neighbours: int = option(
        0,
        "--min-neighbours",
        Count(0, "K"),
        "Release nothing that rests on fewer than K records.",
        Topic.PRIVACY,
        shared=True,
    )
    protocol: Protocol = option(
        Protocol.AUTO,
        "--protocol",
        Choice(Protocol),
        "For the paper's rule. The answers are the same; auto takes the cheaper.",
        Topic.COMPUTING,
        shared=True,
    )
    backend: Backend = option(
        Backend.AUTO, "--backend", BackendValue(), BACKEND_HELP, Topic.COMPUTING
    )
    domain: Domain = option(
        Domain.BINARY, "--domain", Choice(Domain), DOMAIN_HELP, Topic.COMPUTING, shared=True
    )
    workers: int = option(
        1,
        "--workers",
        Count(1),
        "Run so many batches side by side, at each party.",
        Topic.COMPUTING,
        shared=True,
    )
    skip_failed: bool = option(
        False,
        "--skip-failed",
        Switch(),
        "With several partners, go on without any who refuses or fails.",
        Topic.CONNECTION,
    )
    relays: bool = False
    """Whether a further partner follows, who will build on this one's help."""
    stated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """The fields that the command line gave."""

    def __post_init__(self) -> None:
        check_domain(self.backend, self.domain)
        if self.radii is not None and self.plan is not None:
            raise InputError("give --radius or --plan, not both")
        if self.given_plan and self.search is not Search.MODEL:
            raise InputError("with --radius or --plan there is no search, so leave out --search")
        if self.plan and self.plan.split not in (None, self.split):
            raise InputError(f"the plan is for a {self.plan.split} split, not a {self.split} one")
        if not 0 <= self.draws <= MAX_DRAWS:
            raise InputError(f"--draws takes 1 to {MAX_DRAWS}, not {self.draws}")
        if self.draws > 1 and self.strategy not in (None, Strategy.SAMPLE):
            raise InputError(f"--draws samples, so it does not go with --strategy {self.strategy}")
        if self.spend > 1:
            raise InputError(f"--spend takes a share of the budget, up to 1, not {self.spend:g}")
        if not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"--workers takes 1 to {MAX_WORKERS}, not {self.workers}")
        if self.access is Access.PLAIN and (self.hide_query or self.min_neighbours):
            flag = "--hide-query" if self.hide_query else "--min-neighbours"
            raise InputError(f"--access plain discloses the neighbours, which would defeat {flag}")
        if self.hide_query and (self.split, self.protocol) == (Split.VERTICAL, Protocol.PAPER):
            raise InputError("the paper's vertical protocol cannot do --hide-query; use batch")

    @property
    def given_plan(self) -> Plan | None:
        """None if the job is to search for one."""
        return self.plan if self.radii is None else Plan(self.radii)

    @property
    def plan_file(self) -> Path | None:
        return self.plan.path if self.plan else None

    @property
    def exact_rule(self) -> bool:
        """Whether the job is the paper's rule exactly, with no model of Bob's behind it."""
        return (self.given_plan or Plan()).radii is not None

    @property
    def by_radius(self) -> bool:
        """Whether the paper's rule fills every column, with given radii or with searched ones."""
        plan = self.given_plan
        if plan is None:
            return self.search is Search.PAPER
        searches = {rule.SEARCH for rule in plan.rules.values()}
        return plan.radii is not None or searches == {Search.PAPER}

    @property
    def private(self) -> bool:
        """Whether Bob asks for a private job. The paper's rule is always exact."""
        return not (self.exact or self.by_radius)

    @property
    def chosen_strategy(self) -> Strategy | None:
        return Strategy.SAMPLE if self.draws > 1 else self.strategy
