"""What Alice allows."""

from dataclasses import dataclass

from pdi.config.backends import Backend, BackendValue
from pdi.config.definition import Topic, option
from pdi.config.plan import Plan, PlanValue
from pdi.config.values import Count, Names, Switch

DEFAULT_MIN_NEIGHBOURS = 5
SERVED_WORKERS = 4


@dataclass(frozen=True, kw_only=True)
class Policy:
    columns: tuple[str, ...] | None = option(
        None,
        "--allow-column",
        Names(),
        "Let jobs use only this column. Repeatable.",
        Topic.LIMITS,
        keyword="allow_columns",
    )
    allow_plain: bool = option(
        False,
        "--allow-plain",
        Switch(),
        "Allow plain access, which discloses neighbours.",
        Topic.LIMITS,
    )
    max_cells: int | None = option(
        None, "--max-cells", Count(), "How many cells each peer may ask for, ever.", Topic.LIMITS
    )
    min_neighbours: int | None = option(
        None,
        "--min-neighbours",
        Count(0, "K"),
        "Release nothing that rests on fewer records. By default 5, and none for --radius.",
        Topic.LIMITS,
    )
    """None for the default, which spares the paper's rule: it has no model to fall back on."""
    plan: Plan | None = option(
        None, "--plan", PlanValue(), "Accept only jobs with this plan.", Topic.LIMITS
    )
    backend: Backend = option(
        Backend.AUTO, "--backend", BackendValue(), "Accept only this back end.", Topic.LIMITS
    )
    max_workers: int = option(
        SERVED_WORKERS, "--max-workers", Count(1), "How many workers a job may use.", Topic.LIMITS
    )
