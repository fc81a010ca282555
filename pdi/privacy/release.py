"""What the releases of both splits have in common."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from pdi.config.choices import Split
from pdi.config.policy import ColumnFacts, Policy
from pdi.errors import InputError
from pdi.hooks import Noise, Request
from pdi.privacy import columns
from pdi.privacy.store import Entries, NoiseStore
from pdi.tables.table import Column, Table
from pdi.tables.texts import Texts


class Release(ABC):
    """Making one draws whatever noise the store lacks."""

    table: Table
    """The noised table."""

    def __init__(self, policy: Policy, store: NoiseStore) -> None:
        assert policy.epsilon is not None
        self.policy, self.store = policy, store
        self.epsilon, self.delta = policy.epsilon, policy.chosen_delta
        self.warnings: list[str] = []
        """For Alice alone."""
        self.is_new = False

    def table_for(self, request: Request) -> Table:
        return self.table

    @abstractmethod
    def noise(self, request: Request) -> Noise: ...

    def begin(self, entries: Entries, split: Split) -> None:
        """Start a release, or check that the stored one was made on the same terms."""
        self.is_new = "terms" not in entries
        terms = {"split": split.value, "epsilon": self.epsilon, "delta": self.delta}
        for name, stored in entries.setdefault("terms", terms).items():
            if stored != terms[name]:
                raise self.mismatch(f"with {name} {stored}, not {terms[name]}")

    def public(self, column: Column) -> dict[str, Any]:
        """Return what is taken as public about a column, as JSON would give it back."""
        facts = asdict(self.facts(column)) | {"type": columns.type_of(column)}
        return dict(json.loads(json.dumps(facts)))

    def facts(self, column: Column) -> ColumnFacts:
        return columns.normalised(column, self.policy.facts_about(column.name))

    def mismatch(self, how: str) -> InputError:
        return InputError(
            f"the noise in {self.store.path} was drawn {how}; go back to that, "
            + self.store.another_release()
        )

    def warn_of_drowned(self, names: Iterable[str]) -> None:
        if listed := ", ".join(map(repr, names)):
            self.warnings.append(
                f"at epsilon {self.epsilon:g}, too few rows agree in {listed} to show through the "
                "noise, so peers see no values there"
            )


def fingerprint(hashed: Iterable[Column]) -> str:
    """It changes with any value, and never leaves Alice's machine."""
    digest = hashlib.sha256()
    for column in hashed:
        digest.update(json.dumps([column.name, Texts.of(column.labels).packed]).encode())
        digest.update(column.codes.astype("<i8").tobytes())
    return digest.hexdigest()
