"""What a rule's package provides, besides its plan entry (`pdi.config.rule`).

Its module `protocol` has `PROTOCOLS`, a `RuleProtocol` for each split that the rule serves. Its
module `reference` computes the same answers on both tables in the clear, for tests and benchmarks.

Once the parties have matched their records or columns, each makes one object of that class for the
job. Whenever Bob calls `search` or `fill` on his, Alice calls `help_search` or `help_fill` on hers,
and the two converse until both return. Every rule must:

- let no message's size, and no number of rounds, depend on private data, unless its `disclosures`
  lists that and docs/security.md explains it;
- at Alice, check every size that Bob announces before allocating by it, and charge her policy hook
  for every answer before computing it;
- honour the options `hide_query` and `min_neighbours`, or raise an error;
- ask only for the pending answers, and save them after each batch, so that `--resume` works;
- keep its module `entry` free of pandas, numba and scikit-learn, since every command imports it;
- take a new version of the plan format if the latest has been released.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from pdi.config.choices import Protocol, Split, Strategy
from pdi.config.plan import MAX_CANDIDATES, Plan
from pdi.config.rule import Rule
from pdi.errors import InputError
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.tables.column import Value
from pdi.tables.table import Table

ALICE, BOB = "alice", "bob"
Facts = Iterator[tuple[str, str]]
"""Pairs of a party, ALICE or BOB, and something that it learns."""

Shared = TypeVar("Shared", SharedRecords, SharedColumns)


class RuleProtocol(ABC, Generic[Shared]):
    def __init__(self, party: Party, shared: Shared) -> None:
        self.party = party
        self.shared: Shared = shared
        self.warnings: list[str] = []
        """For Bob, about anything that the rule could not do as asked."""
        self.used: dict[str, Protocol] = {}
        """For Bob's report: the protocol of each column, if the rule has several."""

    @abstractmethod
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        """Be Bob, and give `answers.found` an entry for each target as soon as there is one."""

    @abstractmethod
    def help_search(self) -> None: ...

    @abstractmethod
    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        """Be Bob, and record the pending gaps of every draw. His own model fills any left."""

    @abstractmethod
    def help_fill(self, plan: Plan) -> None: ...

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        """Raise now the InputError that a given plan would cause in mid-job.

        Bob calls this before the handshake, and again with the named columns that Alice holds.
        """

    @classmethod
    def alone(cls, table: Table, target: Target, rule: Rule) -> Sequence[Value | None]:
        """Return what Bob would fill the column's gaps with if Alice had no data."""
        gaps = target.column.gaps
        return target.completed(gaps, [None] * len(gaps))

    @classmethod
    @abstractmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        """List what the rule's search, if there is one, and its filling disclose."""

    @classmethod
    @abstractmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        """Estimate the rule's traffic on the embedded engine, for a dry run."""


AnyProtocol = RuleProtocol[SharedRecords] | RuleProtocol[SharedColumns]


def protocol_of(rule: type[Rule], split: Split) -> type[AnyProtocol]:
    module = importlib.import_module(f"{__package__}.{rule.NAME}.protocol")
    protocols: dict[Split, type[AnyProtocol]] = module.PROTOCOLS
    return protocols[split]


class OnCandidates(RuleProtocol[SharedRecords]):
    """A vertical rule whose search only names all of Alice's columns that could predict."""

    ENTRY: Callable[[Strategy, tuple[str, ...]], Rule]

    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        self.party.meter.switch("search")
        told = wire.receive(self.party.channel, list[str], "a list of columns")
        if not (names := tuple(dict.fromkeys(told[:MAX_CANDIDATES]))):
            self.warnings.append("Alice was not used: she offers no column that could predict")
        answers.found({t.column.name: self.ENTRY(t.strategy, names) for t in targets}, len(targets))

    def help_search(self) -> None:
        columns = predictors(self.shared.table)[:MAX_CANDIDATES]
        wire.send(self.party.channel, [column.name for column in columns])

    @classmethod
    def check(cls, table: Table, target: Target, rule: Rule, held: Sequence[str] | None) -> None:
        for name in rule.columns:
            if held is not None and name not in held:
                raise InputError(f"the plan uses Alice's column {name!r}, which she does not offer")
