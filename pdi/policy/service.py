"""Alice's table under her policy: which columns each kind of job may use, and her release."""

import functools
import hashlib
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_EPSILON, PeerLimits, Policy
from pdi.errors import InputError
from pdi.evidence.interface import Release
from pdi.evidence.private_model.release import ModelRelease
from pdi.evidence.totals.release import TotalsRelease
from pdi.privacy import columns, people
from pdi.privacy.fingerprint import fingerprint
from pdi.privacy.ledger import Ledger
from pdi.privacy.store import Entries, NoiseStore
from pdi.protocols.handshake import only
from pdi.schema.roles import personal_columns
from pdi.tables.sentinels import suspected_codes
from pdi.tables.table import Table


class Service:
    """Shared by all of Alice's jobs. Making one draws or reads the noise. The first private job
    does that instead if it is `lazy`, or if she allows exact jobs and gives no epsilon.

    The noise is kept in the policy's file, else in `noise_file`, else only in memory.
    """

    def __init__(
        self,
        policy: Policy,
        table: Table,
        split: Split,
        noise_file: Path | None = None,
        ledger: Ledger | None = None,
        *,
        lazy: bool = False,
    ) -> None:
        given = policy.resolved(split)
        self.policy = policy = replace(given, epsilon=given.epsilon or DEFAULT_EPSILON)
        self.split, self.whole = split, table
        self.noise_file, self.ledger = policy.noise or noise_file, ledger
        _check_names(policy, table)
        self.personal = personal_columns(table) if policy.columns is None else {}
        """The identifiers and the like that Alice has not named, each with the reason."""
        allowed = table.columns if policy.columns is None else policy.columns
        self.table = only(table, set(allowed) - self.personal.keys())
        """With the columns that private jobs may use."""
        for peer, limits in policy.peers.items():
            for name in sorted({*(limits.allow_columns or ())} - {*self.table.columns}):
                raise InputError(
                    f"the peer {peer!r} is to have {table.column(name).name!r}, which is withheld; "
                    "name it in allow_columns at the top too"
                )
        peers = list(policy.peers.values()) or [PeerLimits()]
        self.answers_exactly = any(map(self.is_exact, peers))
        """Whether any peer may have exact jobs, which show whom Alice has."""
        exact = {name for own in peers if self.is_exact(own) for name in self.columns_for(own)}
        self.open = [n for n in self.table.columns if n in exact - {*(policy.protect or ())}]
        """The columns that some peer's exact jobs may use, which epsilon does not cover."""
        self.is_partial = False
        """Whether the table is only a block or a sample of hers."""
        self.warnings: list[str] = []
        self._release: Release | None = None
        self._lock = threading.Lock()
        if policy.exact and split is Split.VERTICAL:
            table.require_distinct_ids()
        if policy.plan and not policy.exact:
            raise InputError("a plan is for exact jobs, so --plan needs --exact")
        if policy.protect and not policy.exact:
            self.warnings.append(
                "without --exact every column is protected, whatever --protect says"
            )
        only_exact = all(map(self.is_exact, peers)) and not (given.epsilon or policy.protect)
        if not (lazy or only_exact):
            self.release()

    def is_exact(self, limits: PeerLimits) -> bool:
        """Whether a peer with these limits may have exact jobs."""
        return self.policy.exact and limits.exact is not False

    def columns_for(self, limits: PeerLimits) -> list[str]:
        allowed = limits.allow_columns
        return [name for name in self.table.columns if allowed is None or name in allowed]

    def releases(self) -> dict[int, Entries]:
        """Return those in the noise file. This draws no noise, but fails where a start would."""
        store = self._store()
        found = store.releases()
        store.begin(dict(found.get(store.release, {})), self.split, self.policy)
        return found

    def release(self) -> Release:
        with self._lock:
            self._release = self._release or self._opened()
            return self._release

    @functools.cached_property
    def digest(self) -> str:
        """It changes with whatever an exact answer depends on, and never leaves Alice's machine."""
        values = fingerprint(self.table.columns[name] for name in self.open)
        facts = values, self.table.ids, self.policy.min_neighbours
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def _store(self) -> NoiseStore:
        policy, path, whole = self.policy, self.noise_file, self.whole
        if self.ledger and path and not (policy.noise or path.exists()):
            earlier = self.ledger.noise_for_similar(whole.columns, policy.release)
            if earlier not in (None, path.resolve()):
                raise InputError(
                    f"a table with much the same columns was served with the noise in {earlier}; "
                    "give that as --noise if this table is about the same people, and else a new "
                    "file"
                )
        people.require_named(whole)
        if self.split is Split.VERTICAL:
            whole.require_no_key()
        return NoiseStore(path, policy.release, fingerprint(whole.columns.values()), self.ledger)

    def _opened(self) -> Release:
        policy, path, store = self.policy, self.noise_file, self._store()
        with store.editing() as entries:
            is_new = not entries
        kind = TotalsRelease if self.split is Split.VERTICAL else ModelRelease
        release = kind(policy, store, table := self.table.cell_by_cell())
        if self.ledger and path:
            self.ledger.remember_columns(path, self.whole.columns)
        if path is None:
            self.warnings.append(
                "the noise is drawn for this run alone, so each such run whose result leaves this "
                "machine costs another epsilon; --noise FILE keeps it for later runs"
            )
        elif is_new:
            self.warnings.append(
                f"release {policy.release} is new, and is kept in {path}; it adds epsilon "
                f"{policy.epsilon:g} to any earlier release about the same people"
            )
        self.warnings += [*_about_codes(self.table, table), *release.warnings]
        return release


def _about_codes(table: Table, released: Table) -> Iterator[str]:
    for name, column in table.columns.items():
        dropped = suspected_codes(released.columns[name])
        if kept := [code for code in suspected_codes(column) if code not in dropped]:
            yield (
                f"private jobs are an exception: they learn from {', '.join(kept)} in column "
                f"{name!r} unless --na names it, lest one row decide how the others are read"
            )


def _check_names(policy: Policy, table: Table) -> None:
    """A policy that was written without --id may list the ID column, which is never served."""
    for name in (*(n for n in policy.columns or () if n not in table.key), *(policy.protect or ())):
        table.column(name)
    for name in policy.facts.keys() - set(table.key):
        column, facts = table.column(name), policy.facts[name]
        if facts.type not in (None, found := columns.type_of(column)):
            raise InputError(
                f"the policy says that column {name!r} has the type {facts.type!r}, but "
                f"{table.sheet.source} is read as having {found!r}; pdi inspect shows why"
            )
        if facts.range if column.categorical else facts.labels:
            stated = "a range" if column.categorical else "labels"
            raise InputError(f"the policy has {stated} for {name!r}, whose type is {found!r}")
