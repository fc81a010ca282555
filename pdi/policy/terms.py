"""Alice's limits in plain words."""

import math
import shlex
from collections.abc import Sequence

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS
from pdi.policy.service import Service
from pdi.privacy import noise
from pdi.protocols.terms import caveats
from pdi.tables.sheet import Format
from pdi.tables.table import Table

_EXPOSED = {
    Split.HORIZONTAL: "copy whole rows of {}, and look up people whom he can describe",
    Split.VERTICAL: "infer {} for every person whom he shares with you",
}


def terms(service: Service) -> dict[str, str]:
    """Return a line under each heading."""
    policy, table = service.policy, service.table
    outside = caveats(policy.release, service.open, exact=service.answers_exactly)
    lines = {
        "Table": f"{table.sheet.source}, {table.rows:,} rows, {service.split}",
        "Policy": str(policy.file or ""),
        "Columns": ", ".join(table.columns),
        "Withheld": ", ".join(f"{name} ({reason})" for name, reason in service.personal.items()),
        "Jobs": "private and exact" if policy.exact else "private only",
        "Peers": "; ".join(_peer(service, name) for name in policy.peers),
        "Privacy": f"epsilon {policy.epsilon:g} and delta {policy.chosen_delta:g} for each person, "
        f"over all columns, jobs and peers{outside}",
        "Kept in": f"{service.noise_file}, release {policy.release}",
    }
    if policy.exact and len(service.open) == len(table.columns):
        lines["Privacy"] = "none, since every column is open to exact jobs"
    if policy.exact:
        usual = policy.min_neighbours is None
        minimum = f"at least {DEFAULT_MIN_NEIGHBOURS if usual else policy.min_neighbours}"
        lines |= {
            "Access": ("blind or plain" if policy.allow_plain else "blind only")
            + ", and not by the paper's rule" * policy.refuse_radius,
            "Donors": f"{minimum} behind each answer" + ", except by the paper's rule" * usual,
            "Cells": _limit(policy.max_cells),
            "IDs": _limit(policy.max_ids) if table.ids and service.split is Split.VERTICAL else "",
        }
    return {heading: line for heading, line in lines.items() if line}


def _peer(service: Service, name: str) -> str:
    limits = service.policy.peers[name]
    facts = ["private and exact" if service.is_exact(limits) else "private only"]
    facts += [f"{limits.share:.0%} of the budget"] * (limits.share < 1)
    return f"{name} ({', '.join(facts)}): {', '.join(service.columns_for(limits))}"


def _limit(count: int | None) -> str:
    return "no limit" if count is None else f"{count:,} for each peer"


def exposure(service: Service) -> list[str]:
    """Return a warning if the answers can give her values away."""
    if not service.open:
        shown = (
            "with --exact, a trusted peer learns your number of rows and, vertically, whom you have"
        )
        return [shown] * service.answers_exactly
    everything = len(service.open) == len(service.table.columns)
    listed = "every usable column" if everything else ", ".join(map(repr, service.open))
    risk = command("risk", service.whole, service.split)
    return [
        f"with --exact, a trusted peer's ordinary jobs can {_EXPOSED[service.split].format(listed)}"
        ". --protect keeps a column out of such jobs, and "
        f'"{risk}" with the same limits shows what he recovers'
    ]


def command(name: str, table: Table, split: Split) -> str:
    """Return the start of a command for this table."""
    file = "FILE" if table.sheet.format is Format.FRAME else table.sheet.source
    key = [word for part in table.key for word in ("--id", part)]
    return shlex.join(["pdi", name, file, "--split", split, *key])


def best_guess(releases: Sequence[tuple[float, float]], steps: int = 1) -> int:
    """Return how often in 100, at most, anyone tells from all private jobs whether one person is
    in the table, given all other rows and even odds. Each release is an epsilon and a delta.
    With 2 `steps`, a removal and an addition, the guess is between two values of a person's row.

    That chance is (1 + d) / 2, where d is the total variation distance between the two cases. The
    noise keeps their Kullback-Leibler divergence under rho, which bounds d by the inequalities of
    Pinsker and of Bretagnolle and Huber. For Gaussian noise that is tighter than epsilon's bound.
    """
    rho = steps**2 * sum(noise.rho_for(*own) for own in releases)
    distance = min(math.sqrt(rho / 2), math.sqrt(-math.expm1(-rho)))
    return min(math.ceil(50 * (1 + distance + steps * sum(delta for _, delta in releases))), 100)
