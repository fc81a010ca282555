"""What each of several partners cost, learnt and contributed, for a person."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pdi.reporting.aligned import aligned

Entry = Mapping[str, Any]
"""One of the report's `partners`."""


def costs(partners: Sequence[Entry]) -> str:
    rows = [["Partner", "Rows", "Shared", "Epsilon", "Fills changed", "s", "MB", "Round trips"]]
    for own in _helpers(partners):
        shared, privacy = own["rows"].get("shared"), own["privacy"]
        rows.append(
            [
                own["name"],
                f"{own['rows']['alice']:,}",
                "" if shared is None else f"{shared:,}",
                f"{privacy['epsilon']:g}" if privacy else "",
                f"{own['cells_changed']:,}",
                f"{own['seconds']:.1f}",
                f"{own['bytes'] / 1e6:,.1f}",
                f"{own['round_trips']:,}",
            ]
        )
    used = [column for column in zip(*rows, strict=True) if any(column[1:])]
    table = aligned(list(zip(*used, strict=True)), right=range(1, len(used)))
    failed = [f"{own['name']} did not help: {own['failure']}" for own in partners if own["failure"]]
    return "\n".join([table, *failed])


def disclosures(partners: Sequence[Entry]) -> Iterator[tuple[str, list[str]]]:
    """Yield headings with their facts. What holds for every partner is listed once."""
    helpers = _helpers(partners)
    for party, common_heading, own_heading in (
        ("alice", "Each partner learnt", "{} also learnt"),
        ("bob", "Bob learnt the filled cells, and from each partner", "From {} he also learnt"),
    ):
        lists = [own["disclosed"][party] for own in helpers]
        common = [fact for fact in lists[0] if all(fact in listed for listed in lists)]
        yield common_heading, common
        for own, listed in zip(helpers, lists, strict=True):
            if rest := [fact for fact in listed if fact not in common]:
                yield own_heading.format(own["name"]), rest


def _helpers(partners: Sequence[Entry]) -> list[Entry]:
    return [own for own in partners if not own["failure"]]
