"""How whoever started a party follows its job, and for Alice, limits it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import MAX_WORKERS

if TYPE_CHECKING:
    from pdi.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Request:
    """What Bob asks of Alice in an exact job. It holds no value from either table."""

    split: Split
    access: Access
    protocol: Protocol
    backend: Backend
    bob_rows: int
    columns: tuple[str, ...]
    """Those that Bob names. A vertical search names none, and uses all of Alice's table."""
    searches: bool
    dry_run: bool
    exact_rule: bool = False
    """Whether the job is the paper's rule exactly, with no model of Bob's to fall back on."""
    hide_query: bool = False
    targets: tuple[str, ...] = ()
    """Horizontally, the columns that Bob may ask to have filled."""
    strategies: tuple[Strategy, ...] = ()
    draws: int = 1
    by_radius: bool = False
    """Whether any column is filled by the paper's rule, or searched for its radii."""
    by_id: bool = False


class PolicyHook:
    """Alice's say in an exact job. This one allows all; a subclass raises RefusedError."""

    def admit(self, request: Request) -> None:
        """Called before Alice sends anything."""

    def table_for(self, request: Request, table: "Table") -> "Table":
        """Return the table to serve. After this call, the job sees no other."""
        return table

    def edition(self) -> str:
        """Return a token that changes with Alice's table or limits, and tells nothing else."""
        return ""

    def min_neighbours(self, request: Request) -> int:
        """Return how many donors an answer must rest on, at least."""
        return 0

    def max_workers(self) -> int:
        """Return how many batches of one job may run side by side."""
        return MAX_WORKERS

    def charge(self, cells: int) -> None:
        """Called before each lot of queries, the search's too."""

    def note(self, learner: str, fact: str) -> None:
        """Called for each thing that "alice" or "bob" learns beyond the output."""


@dataclass
class Checkpoint:
    """What Bob need not ask again. It holds answers, and nothing of the cryptography."""

    plan: str | None = None
    """The searched plan, as TOML."""
    settled: dict[tuple[int, int, int], str | None] = field(default_factory=dict)
    """By (draw, row, column index); None where there was no neighbour."""
    edition: str = ""
    """That of the table and limits under which Alice gave these answers, if it is known."""


class Watcher:
    """Bob's view of a running job. This one ignores it."""

    def advance(self, step: str, done: int, total: int) -> None:
        """`step` is a few words for a person."""

    def save(self, checkpoint: Checkpoint) -> None:
        """Called after each finished batch, with everything so far."""
