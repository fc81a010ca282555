"""What Bob can choose about a job."""

from dataclasses import dataclass, field
from typing import Annotated

from msgspec import Meta

from pdi.config.backends import BACKEND, Backend, Domain, check_domain
from pdi.config.choices import Access, Protocol, Search, Split, Strategy
from pdi.config.definition import NAMES, Count, Topic, option
from pdi.config.keys import KEY, Key
from pdi.config.plan import PLAN, Plan
from pdi.config.radii import RADII, Radii
from pdi.config.rule import Rule, known_rules
from pdi.errors import InputError

MAX_DRAWS = 100
MAX_WORKERS = 64
MAX_BLOCKS = 1 << 12
Workers = Annotated[int, Meta(ge=1, le=MAX_WORKERS)]
PLAIN_WARNING = (
    "--access plain shows Bob (vertically) or Alice (horizontally) which records are each gap's "
    "neighbours, and so something of the other's values"
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checkpoints hold a digest of the repr, so the fields keep their order."""

    split: Split = option(
        Split.VERTICAL,
        Topic.TABLES,
        "vertical: other columns of the same records. horizontal: other records.",
    )
    id_column: Key | None = option(
        None,
        Topic.TABLES,
        "Match records by this key, and not by row order. FILE=COLUMN names a column in one file.",
        KEY,
        flag="--id",
    )
    loose_ids: bool = option(
        False, Topic.TABLES, "Match IDs whatever their case, spaces, punctuation and leading zeros."
    )
    columns: tuple[str, ...] = option(
        (), Topic.FILLING, "Fill only this column.", NAMES, flag="--column", keyword="columns"
    )
    exclude: tuple[str, ...] = option((), Topic.FILLING, "Neither fill nor use this column.", NAMES)
    radii: Radii | None = option(
        None,
        Topic.FILLING,
        "Use the paper's rule with this predictor; a category's radius is 'equal'.",
        RADII,
        flag="--radius",
    )
    plan: Plan | None = option(None, Topic.FILLING, "Use a saved plan, with no search.", PLAN)
    search: Search = option(
        Search.MODEL, Topic.FILLING, "How to find a plan; paper is the paper's search for radii."
    )
    strategy: Strategy | None = option(
        None, Topic.FILLING, "By default, mean for numbers and mode for categories."
    )
    draws: Annotated[int, Meta(ge=1, le=MAX_DRAWS)] = option(
        1, Topic.FILLING, "Make so many tables of random draws, for multiple imputation.", "M"
    )
    """A job that ends after the search sets it to 0."""
    seed: Count | None = option(
        None, Topic.FILLING, "Make the draws repeatable. It affects no secret."
    )
    exact: bool = option(
        False, Topic.PRIVACY, "Ask for an exact job, which informs single records, if Alice agrees."
    )
    spend: Annotated[float, Meta(gt=0, le=1)] = option(
        0.25, Topic.PRIVACY, "Vertical: the share of Alice's budget for a private job.", "SHARE"
    )
    access: Access = option(
        Access.BLIND,
        Topic.PRIVACY,
        "For the paper's rule: plain discloses each gap's neighbours to one party.",
    )
    hide_query: bool = option(
        False,
        Topic.PRIVACY,
        "Hide from Alice which cells are gaps. Vertically, only the paper's rule needs it.",
    )
    min_neighbours: Count = option(
        0, Topic.PRIVACY, "Release nothing that rests on fewer records.", "K"
    )
    protocol: Protocol = option(
        Protocol.AUTO,
        Topic.COMPUTING,
        "For the paper's rule. The answers are the same; auto takes the cheaper.",
    )
    backend: Backend = option(
        Backend.AUTO,
        Topic.COMPUTING,
        f"{', '.join(Backend)}. auto is semi2k where that is installed and can have a network "
        "namespace, else embedded.",
        BACKEND,
    )
    domain: Domain = option(
        Domain.BINARY,
        Topic.COMPUTING,
        "How MP-SPDZ computes conditional sums, products and selections. The answers are the same; "
        "binary is the cheaper.",
    )
    workers: Workers = option(1, Topic.COMPUTING, "Batches to run side by side, at each party.")
    skip_failed: bool = option(
        False, Topic.CONNECTION, "With several partners, go on without any who refuses or fails."
    )
    relays: bool = False
    """Whether a further partner follows, who will build on this one's help."""
    block: tuple[int, int] = field(default=(0, 1), repr=False)
    """Which block of a large table the job is for, from 0, and of how many."""
    stated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """The fields that the user gave."""

    def __post_init__(self) -> None:
        check_domain(self.backend, self.domain)
        if self.radii is not None and self.plan is not None:
            raise InputError("give --radius or --plan, not both")
        if self.given_plan and self.search is not Search.MODEL:
            raise InputError("with --radius or --plan there is no search, so leave out --search")
        if self.plan and self.plan.split not in (None, self.split):
            raise InputError(f"the plan is for a {self.plan.split} split, not a {self.split} one")
        if self.draws > 1 and self.strategy not in (None, Strategy.SAMPLE):
            raise InputError(f"--draws samples, so it does not go with --strategy {self.strategy}")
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
    def literal(self) -> bool:
        """Whether the plan alone defines the answers. The table is then taken as it is written,
        no fill is moved to fit the schema, and Bob has no model of his own."""
        return (self.given_plan or Plan()).radii is not None

    @property
    def searches(self) -> set[Search]:
        """The kinds of search that will find the job's rules, or that found those of its plan."""
        plan = self.given_plan
        return plan.searches if plan else {self.search}

    @property
    def rules(self) -> list[type[Rule]]:
        return [rule for rule in known_rules() if rule.SEARCH in self.searches]

    def leaves_choice(self, name: str) -> bool:
        """Whether all of the job's rules have this among their `CHOICES`."""
        return {name in rule.CHOICES for rule in self.rules} == {True}

    @property
    def needs_all_rows(self) -> str:
        """Why the job cannot be divided among blocks or partners, if one of its rules says so."""
        return max((rule.NEEDS_ALL_ROWS for rule in self.rules), default="")

    @property
    def private(self) -> bool:
        """Whether Bob asks for a private job."""
        return not (self.exact or {rule.BY_NEIGHBOURS for rule in self.rules} == {True})

    @property
    def chosen_strategy(self) -> Strategy | None:
        return Strategy.SAMPLE if self.draws > 1 else self.strategy
