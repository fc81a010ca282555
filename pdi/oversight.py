"""How whoever started a party follows its job, and for Alice, limits it."""

from dataclasses import dataclass, field

from pdi.backends import Backend
from pdi.options import MOST_WORKERS, Access, Protocol, Split


@dataclass(frozen=True, kw_only=True)
class Request:
    """What Bob asks of Alice. It holds no value from either table."""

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


class Gate:
    """Alice's say. This one allows everything; a subclass refuses by raising RefusedError."""

    def admit(self, request: Request) -> None:
        """Called before Alice sends anything."""

    def min_neighbours(self, request: Request) -> int:
        """Return how many donors an answer must rest on, at least."""
        return 0

    def most_workers(self) -> int:
        """Return how many batches of one job may run side by side."""
        return MOST_WORKERS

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


class Watcher:
    """Bob's view of a running job. This one ignores it."""

    def advance(self, step: str, done: int, total: int) -> None:
        """`step` is a few words for a person."""

    def save(self, checkpoint: Checkpoint) -> None:
        """Called after each finished batch, with everything so far."""
