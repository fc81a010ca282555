"""Alice's decisions in one job."""

from collections import Counter

from pdi.config.choices import Access, Split
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS, PeerLimits
from pdi.errors import RefusedError
from pdi.evidence.interface import Allowance, Release
from pdi.hooks import PolicyHook, Request
from pdi.policy.service import Service, only
from pdi.protocols.terms import Opening
from pdi.tables.table import Table

NO_EXACT_JOBS = (
    "Alice answers only private jobs, so leave out --exact, --radius, --plan and --search paper. "
    "She could allow an exact job with --exact. Bob could then infer single people's values in "
    "her table, and she would learn {}"
)
_SHE_LEARNS = {
    Split.VERTICAL: "which of her people he has",
    Split.HORIZONTAL: "his columns, their common labels and his numbers of gaps",
}


class Guard(PolicyHook):
    """It counts cells and IDs for its own job alone; a server's has a ledger."""

    def __init__(self, service: Service) -> None:
        self.service, self.policy = service, service.policy
        self.limits = PeerLimits()
        self._spent = Counter[str]()

    def greet(self, name: str) -> None:
        """Take on the limits of the peer whose certificate has this name, or refuse."""
        if listed := {peer.casefold(): own for peer, own in self.policy.peers.items()}:
            if name.casefold() not in listed:
                raise RefusedError(f"Alice's policy has no entry for the peer {name!r}")
            self.limits = listed[name.casefold()]

    def admit_private(self, opening: Opening) -> tuple[Release, Allowance]:
        """Return what a private job is answered from, and how much of it this peer may have."""
        if self.policy.plan:
            raise RefusedError("Alice serves one plan only; ask her for it, and give --exact")
        return self.service.release(), self.allowance()

    def allowance(self) -> Allowance:
        return Allowance("bob", tuple(self.service.columns_for(self.limits)), self.limits.share)

    def charged(self, share: float) -> None:
        """Called when a private job has been answered, with its share of the budget."""

    def admit(self, request: Request) -> None:
        if not self.service.is_exact(self.limits):
            raise RefusedError(NO_EXACT_JOBS.format(_SHE_LEARNS[request.split]))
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
        withheld = {*map(fold, self.service.whole.columns)} - {*map(fold, self.usable(request))}
        for name in request.columns:
            if fold(name) in withheld:
                raise RefusedError(f"Alice does not allow the use of column {name!r}")

    def usable(self, request: Request) -> list[str]:
        """Return the columns of an exact job. Whoever holds both tables may name personal ones."""
        service, named = self.service, set(map(str.casefold, request.columns))
        if request.searches or not self.policy.own_tables:
            return [name for name in service.columns_for(self.limits) if name in service.open]
        return [*service.open, *(name for name in service.personal if name.casefold() in named)]

    def table_for(self, request: Request, table: Table) -> Table:
        if request.by_id and not request.dry_run:
            self.spend("IDs", request.bob_rows, self.policy.max_ids)
        usable, asked = self.usable(request), set(map(str.casefold, request.targets))
        for name, reason in self.service.personal.items():
            if name.casefold() in asked and name not in usable:
                self.warn(
                    f"the values of Alice's column {name!r} ({reason}) do not become fills, "
                    "unless she names it with --allow-column"
                )
        return only(self.service.whole, usable)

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
