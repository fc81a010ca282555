"""How whoever started a party follows its job, and for Alice, limits it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pdi.config.backends import Backend

if TYPE_CHECKING:
    from pdi.protocols.handshake import Agreement


class PolicyHook:
    """Alice's say in an exact job. This one allows all; a subclass raises RefusedError."""

    def backend(self) -> Backend:
        """Return the back end that she insists on."""
        return Backend.AUTO

    def admit(self, asked: "Agreement") -> "Agreement":
        """Return the job within her limits. Called before she sends anything."""
        return asked

    def columns_for(self, agreed: "Agreement") -> list[str] | None:
        """Return the only columns that the job may see, or None for all."""
        return None

    def charge(self, cells: int) -> None:
        """Called before each lot of queries, the search's too."""

    def token(self, digest: str) -> str:
        """Return what Bob is shown in place of a digest, on which he could test guesses. Whoever
        holds both tables may see the digest itself."""
        return digest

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
