"""Alice's limits in plain words, for her to read when her server starts."""

import shlex

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS
from pdi.privacy import columns
from pdi.privacy.guard import Service

_EXPOSED = {
    Split.HORIZONTAL: "copy whole rows of this table, and look up people whom he can describe",
    Split.VERTICAL: "infer every usable column for every record that he shares with you",
}


def terms(service: Service) -> dict[str, str]:
    """Return a line under each heading."""
    policy, table = service.policy, service.table
    minimum = f"at least {policy.min_neighbours} behind each answer"
    if policy.min_neighbours is None:
        minimum = f"at least {DEFAULT_MIN_NEIGHBOURS} behind each answer of a searched plan"
    lines = {
        "Table": f"{table.sheet.source}, {table.rows:,} rows, {service.split}",
        "Policy": str(policy.file or ""),
        "Columns": ", ".join(table.columns),
        "Not fills": ", ".join(f"{name} ({what})" for name, what in service.never_fills.items()),
        "Access": ("blind or plain" if policy.allow_plain else "blind only")
        + ", and not by the paper's rule" * policy.refuse_radius,
        "Donors": minimum,
        "Cells": _limit(policy.max_cells),
        "IDs": _limit(policy.max_ids) if table.ids and service.split is Split.VERTICAL else "",
    }
    if release := service.release:
        noised = [name for name in table.columns if name not in unprotected(service)]
        unit = "row" if service.split is Split.HORIZONTAL else f"value of {', '.join(noised)}"
        types = (f"{name}: {columns.type_of(table.columns[name])}" for name in noised)
        lines |= {
            "Noise": f"epsilon {release.epsilon:g} and delta {release.delta:g} for each {unit}",
            "Kept in": f"{release.store.path}, release {policy.release}",
            "Public": f"the columns' names and types ({', '.join(types)})"
            + ", the number of rows, and which IDs you share" * (service.split is Split.VERTICAL),
        }
    return {heading: line for heading, line in lines.items() if line}


def _limit(count: int | None) -> str:
    return "no limit" if count is None else f"{count:,} for each peer"


def unprotected(service: Service) -> list[str]:
    """Return the columns that jobs use without noise."""
    protected = (service.policy.protect or service.table.columns) if service.release else ()
    return [name for name in service.table.columns if name not in protected]


def exposure(service: Service, file: str | None) -> list[str]:
    """Return a warning if the answers can give her values away. `file` is None for a DataFrame."""
    if not (exposed := unprotected(service)):
        return []
    if service.release:
        listed = ", ".join(map(repr, exposed))
        return [f"with no noise in {listed}, a peer can infer that for every shared record"]
    command = f"{shlex.quote(file or 'FILE')} --split {service.split}"
    return [
        f"with no --epsilon, a trusted peer's ordinary jobs can {_EXPOSED[service.split]}. "
        f"To prevent that, run 'pdi policy {command} --out policy.toml' and serve with --policy "
        f"policy.toml. 'pdi risk {command}' shows what he recovers"
    ]
