"""Applying Alice's policy to her table and to a request."""

from dataclasses import replace

from pdi.config.choices import Access, Split
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS, Policy
from pdi.errors import RefusedError
from pdi.hooks import Request
from pdi.tables.table import Table


def offered(policy: Policy, table: Table) -> Table:
    """Return the table as jobs see it."""
    if policy.columns is None:
        return table
    allowed = {table.column(name).name for name in policy.columns}
    return replace(table, columns={n: c for n, c in table.columns.items() if n in allowed})


def minimum(policy: Policy, request: Request) -> int:
    if policy.min_neighbours is not None:
        return policy.min_neighbours
    spared = request.exact_rule or request.access is Access.PLAIN
    return 0 if spared else DEFAULT_MIN_NEIGHBOURS


def check(policy: Policy, request: Request, table: Table) -> None:
    """Refuse what the policy does not allow. `table` is the whole one."""
    if request.access is Access.PLAIN and not policy.allow_plain:
        raise RefusedError("plain access is not allowed; Alice can allow it with --allow-plain")
    if request.searches:  # Bob names all that he has, and the search does without the rest
        return
    fold = str.casefold if request.split is Split.HORIZONTAL else str
    withheld = set(map(fold, table.columns)) - set(map(fold, offered(policy, table).columns))
    for name in request.columns:
        if fold(name) in withheld:
            raise RefusedError(f"Alice does not allow the use of column {name!r}")
