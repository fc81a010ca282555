"""What each of several partners cost and contributed, for a person."""

from collections.abc import Mapping, Sequence
from typing import Any

from pdi.reporting.aligned import aligned

Entry = Mapping[str, Any]
"""One of the report's `partners`."""


def costs(partners: Sequence[Entry]) -> str:
    rows = [["Partner", "Rows", "Shared", "Spent", "Fills changed", "s", "MB", "Round trips"]]
    helpers = [own for own in partners if not own["failure"]]
    for own in helpers:
        shared, privacy = own["rows"].get("shared"), own["privacy"]
        rows.append(
            [
                own["name"],
                f"{own['rows']['alice']:,}",
                "" if shared is None else f"{shared:,}",
                f"{privacy['spent']:.0%}" if privacy and privacy["left"] is not None else "",
                f"{own['cells_changed']:,}" if "cells_changed" in own else "",
                f"{own['seconds']:.1f}",
                f"{own['bytes'] / 1e6:,.1f}",
                f"{own['round_trips']:,}",
            ]
        )
    used = [column for column in zip(*rows, strict=True) if any(column[1:])]
    table = aligned(list(zip(*used, strict=True)), right=range(1, len(used)))
    failed = [f"{own['name']} did not help: {own['failure']}" for own in partners if own["failure"]]
    terms = [f"{own['name']}: {guarantee(own['privacy'])}" for own in helpers if own["privacy"]]
    return "\n".join([table, *terms, *failed])


def guarantee(privacy: Entry) -> str:
    each = f"epsilon {privacy['epsilon']:g} for each of her people"
    return f"{each}, over all her jobs{privacy['caveats']}"
