"""What Alice allows."""

from dataclasses import dataclass, replace

from pdi.backends import Backend
from pdi.errors import RefusedError
from pdi.options import SERVED_WORKERS, Access, Plan, Split
from pdi.oversight import Request
from pdi.tables.table import Table
from pdi.tables.texts import tidy

DEFAULT_MIN_NEIGHBOURS = 5


@dataclass(frozen=True, kw_only=True)
class Policy:
    columns: tuple[str, ...] | None = None
    """Those that a job may use; None for all."""
    allow_plain: bool = False
    max_cells: int | None = None
    """For each peer, over all its jobs."""
    min_neighbours: int | None = None
    """None for the default, which spares the paper's rule: it has no model to fall back on."""
    plan: Plan | None = None
    """The only one that a job may use; None for any."""
    backend: Backend = Backend.AUTO
    max_workers: int = SERVED_WORKERS
    """For each job."""

    def offered(self, table: Table) -> Table:
        """Return the table as jobs see it."""
        if self.columns is None:
            return table
        allowed = {table.column(tidy(name)).name for name in self.columns}
        return replace(table, columns={n: c for n, c in table.columns.items() if n in allowed})

    def minimum(self, request: Request) -> int:
        if self.min_neighbours is not None:
            return self.min_neighbours
        spared = request.exact_rule or request.access is Access.PLAIN
        return 0 if spared else DEFAULT_MIN_NEIGHBOURS

    def check(self, request: Request, table: Table) -> None:
        """`table` is the whole one."""
        if request.access is Access.PLAIN and not self.allow_plain:
            raise RefusedError("plain access is not allowed; Alice can allow it with --allow-plain")
        if request.searches:  # Bob names all that he has, and the search does without the rest
            return
        fold = str.casefold if request.split is Split.HORIZONTAL else str
        withheld = set(map(fold, table.columns)) - set(map(fold, self.offered(table).columns))
        for name in request.columns:
            if fold(name) in withheld:
                raise RefusedError(f"Alice does not allow the use of column {name!r}")
