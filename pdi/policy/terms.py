"""Alice's limits in plain words, for her to read when her server starts."""

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS
from pdi.policy.service import Service

_EXPOSED = {
    Split.HORIZONTAL: "copy whole rows of {}, and look up people whom he can describe",
    Split.VERTICAL: "infer {} for every person whom he shares with you",
}


def terms(service: Service) -> dict[str, str]:
    """Return a line under each heading."""
    policy, table = service.policy, service.table
    outside = f", except in {', '.join(service.open)}" if service.open else ""
    lines = {
        "Table": f"{table.sheet.source}, {table.rows:,} rows, {service.split}",
        "Policy": str(policy.file or ""),
        "Columns": ", ".join(table.columns),
        "Withheld": ", ".join(f"{name} ({reason})" for name, reason in service.personal.items()),
        "Jobs": "private and exact" if policy.exact else "private only",
        "Privacy": f"epsilon {policy.epsilon:g} and delta {policy.chosen_delta:g} for each person, "
        f"over all columns, jobs and peers{outside}",
        "Kept in": f"{service.noise_file}, release {policy.release}",
    }
    if policy.exact and len(service.open) == len(table.columns):
        lines["Privacy"] = "none, since every column is open to exact jobs"
    if policy.exact:
        minimum = f"at least {policy.min_neighbours} behind each answer"
        if policy.min_neighbours is None:
            minimum = f"at least {DEFAULT_MIN_NEIGHBOURS} behind each answer of a searched plan"
        lines |= {
            "Access": ("blind or plain" if policy.allow_plain else "blind only")
            + ", and not by the paper's rule" * policy.refuse_radius,
            "Donors": minimum,
            "Cells": _limit(policy.max_cells),
            "IDs": _limit(policy.max_ids) if table.ids and service.split is Split.VERTICAL else "",
        }
    return {heading: line for heading, line in lines.items() if line}


def _limit(count: int | None) -> str:
    return "no limit" if count is None else f"{count:,} for each peer"


def exposure(service: Service) -> list[str]:
    """Return a warning if the answers can give her values away."""
    if not service.open:
        return []
    everything = len(service.open) == len(service.table.columns)
    listed = "every usable column" if everything else ", ".join(map(repr, service.open))
    return [
        f"with --exact, a trusted peer's ordinary jobs can {_EXPOSED[service.split].format(listed)}"
        ". --protect keeps a column out of such jobs, and pdi risk shows what he recovers"
    ]
