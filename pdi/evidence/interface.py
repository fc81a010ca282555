"""What the two private jobs, `totals` (vertical) and `private_model` (horizontal), have in common.

A private job has two steps. In the first, Alice's `Release.answer` and Bob's `Method.ask` converse,
and Bob ends with evidence. That is plain data, which he can save. In the second, he fills or draws
from it alone, as often as he likes, and at no cost to anyone's privacy.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import msgspec

from pdi.config.options import Options
from pdi.evidence.imputer import Imputer
from pdi.net.channel import Channel
from pdi.protocols.party import Party
from pdi.protocols.terms import Terms
from pdi.tables.table import Table

Evidence = TypeVar("Evidence", bound=msgspec.Struct)


@dataclass(frozen=True)
class Line:
    """One party's end of a private job."""

    channel: Channel
    options: Options
    start: Callable[[], Party]
    """Sets up the cryptography, which both parties do at the same point or not at all."""


@dataclass(frozen=True)
class Allowance:
    """What one peer may have."""

    peer: str
    columns: tuple[str, ...]
    share: float = 1.0
    """Vertically, how much of the budget this peer may spend over all its jobs."""


class Release(ABC):
    """All that one budget pays for, shared by Alice's jobs. Each subclass is made from her policy,
    her noise store and her table, and draws whatever noise the store lacks."""

    warnings: list[str]
    """For Alice alone."""

    @abstractmethod
    def terms(self, allowance: Allowance) -> Terms:
        """Say what a job would get. This costs no budget."""

    @abstractmethod
    def answer(self, line: Line, allowance: Allowance) -> float:
        """Be Alice for one job, and return the share of the budget that it was charged."""


@dataclass
class Receipts:
    """What Bob keeps during a job, so that he can fetch the same answer again if it breaks."""

    entries: dict[str, Any] = field(default_factory=dict)
    """JSON values."""
    save: Callable[[], None] = lambda: None
    """Returns once the entries are on the disk."""


@dataclass(frozen=True)
class Forecast:
    """What a dry run tells Bob."""

    expected_bytes: float
    warnings: list[str]


class Method(ABC, Generic[Evidence]):
    """Bob's side of a private job. `targets` are the names of the columns to fill."""

    evidence: type[Evidence]

    @abstractmethod
    def forecast(
        self, table: Table, targets: Sequence[str], terms: Terms, spend: float
    ) -> Forecast: ...

    @abstractmethod
    def ask(
        self, line: Line, table: Table, targets: Sequence[str], terms: Terms, receipts: Receipts
    ) -> Evidence: ...

    @abstractmethod
    def imputer(self, own: Imputer, evidence: Sequence[Evidence]) -> Imputer:
        """Return Bob's own imputer, corrected by the evidence of one or more partners.

        His table need not be the one that he asked with, but has the same columns.
        """

    @abstractmethod
    def disclosures(self, terms: Terms) -> Iterator[tuple[str, str]]:
        """Yield pairs of "alice" or "bob" and something that the party learns."""
