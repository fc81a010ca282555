"""Applying Alice's policy to her table and to each request."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from pdi.config.choices import Access, Split
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS, Policy
from pdi.errors import InputError, RefusedError
from pdi.hooks import Noise, PolicyHook, Request
from pdi.privacy import columns
from pdi.privacy.randomised import RandomisedRelease
from pdi.privacy.release import Release, fingerprint
from pdi.privacy.store import NoiseStore, Witness
from pdi.privacy.synthetic import SyntheticRelease
from pdi.schema.roles import role
from pdi.tables.table import Table


class Service:
    """Alice's table under her policy, shared by all her jobs. Making one draws or reads the noise.

    The noise is kept in the policy's file, else in `noise_file`, else only in memory.
    """

    def __init__(
        self,
        policy: Policy,
        table: Table,
        split: Split,
        noise_file: Path | None = None,
        witness: Witness | None = None,
    ) -> None:
        self.policy = policy = policy.resolved(split)
        self.split, self.whole = split, table
        _check_names(policy, table)
        if split is Split.VERTICAL:
            table.require_distinct_ids()
        self.table = _only(table, table.columns if policy.columns is None else policy.columns)
        """The columns that jobs may use, without noise."""
        self.never_fills: dict[str, str] = {}
        """The identifiers and free text that Alice has not named, with what each is."""
        self.release: Release | None = None
        self.warnings: list[str] = []
        if policy.epsilon is not None:
            path, values = policy.noise or noise_file, fingerprint(table.columns.values())
            store = NoiseStore(path, policy.release, values, witness)
            self.release = (
                RandomisedRelease(policy, store, self.table)
                if split is Split.VERTICAL
                else SyntheticRelease(policy, store, table, self.table)
            )
            self.warnings = [*_about_novelty(self.release), *self.release.warnings]
        if split is Split.HORIZONTAL and policy.columns is None:
            # Peers see which columns are barred, so under noise that must follow from the release.
            self.never_fills = personal_columns(self.release.table if self.release else table)


def personal_columns(table: Table) -> dict[str, str]:
    """Return the identifiers and free text, with what each is."""
    return {name: found for name, column in table.columns.items() if (found := role(column))}


class Guard(PolicyHook):
    """The hook for one job. It counts cells and IDs for that job alone; a server's has a ledger."""

    def __init__(self, service: Service) -> None:
        self.service, self.policy = service, service.policy
        self._spent = Counter[str]()

    def admit(self, request: Request) -> None:
        if request.access is Access.PLAIN and not self.policy.allow_plain:
            raise RefusedError("plain access is not allowed; Alice can allow it with --allow-plain")
        if request.by_radius and self.policy.refuse_radius:
            raise RefusedError(
                "Alice does not allow the paper's rule; leave out --radius, --search paper and "
                "any plan with radii"
            )
        if request.searches:  # Bob names all that he has, and the search does without the rest
            return
        fold = str.casefold if request.split is Split.HORIZONTAL else str
        withheld = {*map(fold, self.service.whole.columns)} - {
            *map(fold, self.service.table.columns)
        }
        for name in request.columns:
            if fold(name) in withheld:
                raise RefusedError(f"Alice does not allow the use of column {name!r}")

    def table_for(self, request: Request, table: Table) -> Table:
        service = self.service
        if request.by_id and not request.dry_run:
            self.spend("IDs", request.bob_rows, self.policy.max_ids)
        asked = set(map(str.casefold, request.targets))
        barred = [name for name in service.never_fills if name.casefold() in asked]
        for name in barred:
            self.warn(
                f"the values of Alice's column {name!r} ({service.never_fills[name]}) do not "
                "become fills, unless she names it with --allow-column"
            )
        targets = tuple(n for n in request.targets if n.casefold() not in map(str.casefold, barred))
        release = service.release
        served = release.table_for(replace(request, targets=targets)) if release else service.table
        return _only(served, served.columns.keys() - set(barred))

    def noise(self, request: Request) -> Noise | None:
        return self.service.release.noise(request) if self.service.release else None

    def min_neighbours(self, request: Request) -> int:
        if self.policy.min_neighbours is not None:
            return self.policy.min_neighbours
        spared = request.exact_rule or request.access is Access.PLAIN
        return 0 if spared else DEFAULT_MIN_NEIGHBOURS

    def max_workers(self) -> int:
        return self.policy.max_workers

    def charge(self, cells: int) -> None:
        self.spend("cells", cells, self.policy.max_cells)

    def spend(self, unit: str, amount: int, limit: int | None) -> None:
        """Count so many "cells" or "IDs", or refuse and count none."""
        check_limit(unit, amount, self._spent[unit], limit)
        self._spent[unit] += amount

    def warn(self, message: str) -> None:
        """Tell Alice, and not Bob."""
        self.service.warnings.append(message)


def check_limit(unit: str, amount: int, spent: int, limit: int | None) -> None:
    if limit is not None and amount > (left := max(limit - spent, 0)):
        raise RefusedError(
            f"the job asks for {amount:,} more {unit}, and {left:,} are left of the {limit:,} that "
            "Alice allows this peer"
        )


def _only(table: Table, names: Collection[str]) -> Table:
    """Return the table as if it had never had its other columns."""
    listed = [n if n in names or n not in table.columns else "" for n in table.sheet.names]
    kept = {name: column for name, column in table.columns.items() if name in names}
    return replace(table, sheet=replace(table.sheet, names=listed), columns=kept)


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
        if (facts.range or facts.cuts) if column.categorical else facts.labels:
            stated = "a range or cuts" if column.categorical else "labels"
            raise InputError(f"the policy has {stated} for {name!r}, whose type is {found!r}")


def _about_novelty(release: Release) -> list[str]:
    if release.store.path is None:
        return [
            "the noise is drawn for this run alone, so each such run whose result leaves this "
            "machine costs another epsilon; --noise FILE keeps it for later runs"
        ]
    return [
        f"release {release.store.release} is new, and is kept in {release.store.path}; it adds "
        f"epsilon {release.epsilon:g} to any earlier release about the same people"
    ] * release.is_new
