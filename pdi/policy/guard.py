"""Alice's decisions in one job."""

import threading
from collections import Counter
from dataclasses import replace

from pdi.config.backends import Backend
from pdi.config.choices import Access, Split
from pdi.config.options import Options
from pdi.config.plan import for_alice
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS, PeerLimits
from pdi.errors import RefusedError
from pdi.evidence.interface import Allowance, Release
from pdi.hooks import PolicyHook
from pdi.policy.service import Service
from pdi.privacy.ledger import added
from pdi.protocols.handshake import Agreement
from pdi.tables.sheet import MAX_ROWS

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
        self.spent, self._counting = Counter[str](), threading.Lock()
        """How many "cells" and "IDs" this job has asked for."""

    def greet(self, name: str) -> None:
        """Take on the limits of the peer whose certificate has this name, or refuse."""
        if listed := {peer.casefold(): own for peer, own in self.policy.peers.items()}:
            if name.casefold() not in listed:
                raise RefusedError(f"Alice's policy has no entry for the peer {name!r}")
            self.limits = listed[name.casefold()]

    def backend(self) -> Backend:
        return self.policy.backend

    def admit_private(self, asked: Agreement) -> tuple[Release, Allowance]:
        """Return what a private job is answered from, and how much of it this peer may have."""
        if self.policy.plan:
            raise RefusedError("Alice serves one plan only; ask her for it, and give --exact")
        columns = tuple(self.service.columns_for(self.limits))
        return self.service.release(), Allowance("bob", columns, self.limits.share)

    def charged(self, share: float) -> None:
        """Called when a private job has been answered, with its share of the budget."""

    def admit(self, asked: Agreement) -> Agreement:
        options, policy = asked.options, self.policy
        if not self.service.is_exact(self.limits):
            raise RefusedError(NO_EXACT_JOBS.format(_SHE_LEARNS[options.split]))
        if policy.plan and options.plan != for_alice(policy.plan):
            raise RefusedError(
                "the plans differ: Alice serves one plan only, and Bob brings "
                + ("another" if options.plan else "none")
            )
        if options.access is Access.PLAIN and not policy.allow_plain:
            raise RefusedError("plain access is not allowed; Alice can allow it with --allow-plain")
        if asked.by_neighbours and policy.refuse_radius:
            raise RefusedError(
                "Alice does not allow the paper's rule; leave out --radius, --search paper and "
                "any plan with radii"
            )
        if options.needs_all_rows and self.service.is_partial:
            raise RefusedError(f"{options.needs_all_rows}, and Alice's table is too large for that")
        fold = str.casefold if options.split is Split.HORIZONTAL else str
        withheld = {*map(fold, self.service.whole.columns)} - {*map(fold, self._usable(asked))}
        # For a search Bob names all that he has, and it does without the rest.
        for name in asked.hers(asked.names) if options.plan else ():
            if fold(name) in withheld:
                raise RefusedError(f"Alice does not allow the use of column {name!r}")
        least, workers = self._minimum(options), min(options.workers, policy.max_workers)
        return replace(asked, options=replace(options, min_neighbours=least, workers=workers))

    def _minimum(self, options: Options) -> int:
        """Return how many donors an answer must rest on, or refuse."""
        if (least := self.policy.min_neighbours) is None:
            spared = options.literal or options.access is Access.PLAIN
            least = 0 if spared else DEFAULT_MIN_NEIGHBOURS
        least = min(least, MAX_ROWS) or options.min_neighbours
        if least < options.min_neighbours:  # by trying minimums, Bob could count the donors
            raise RefusedError(f"Alice sets the minimum of neighbours, which is {least}")
        if least and options.access is Access.PLAIN:
            raise RefusedError(
                f"Alice requires {least} neighbours, which plain access cannot enforce"
            )
        return least

    def _usable(self, asked: Agreement) -> list[str]:
        """Return the columns of an exact job. Whoever holds both tables may name personal ones."""
        service, named = self.service, set(map(str.casefold, asked.hers(asked.names)))
        if not (asked.options.plan and self.policy.own_tables):
            return [name for name in service.columns_for(self.limits) if name in service.open]
        return [*service.open, *(name for name in service.personal if name.casefold() in named)]

    def columns_for(self, agreed: Agreement) -> list[str]:
        if agreed.by_id and not agreed.dry_run:
            self.spend("IDs", agreed.bob_rows, self.policy.max_ids)
        usable, targets = self._usable(agreed), set(map(str.casefold, agreed.hers(agreed.targets)))
        for name, reason in self.service.personal.items():
            if name.casefold() in targets and name not in usable:
                self.warn(
                    f"the values of Alice's column {name!r} ({reason}) do not become fills, "
                    "unless she names it with --allow-column"
                )
        return usable

    def charge(self, cells: int) -> None:
        self.spend("cells", cells, self.policy.max_cells)

    def spend(self, unit: str, amount: int, limit: int | None) -> None:
        """Count so many "cells" or "IDs", or refuse and count none."""
        with self._counting:  # the blocks of a directory may run side by side
            self.spent[unit] = added(unit, amount, self.spent[unit], limit)

    def warn(self, message: str) -> None:
        """Tell Alice, and not Bob."""
        self.service.warnings.append(message)
