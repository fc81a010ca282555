"""What a dry run found, for a person."""

from collections.abc import Mapping
from typing import Any


def as_text(outlook: Mapping[str, Any]) -> str:
    rows = outlook["rows"]
    lines = [
        "Dry run: nothing was computed, and no cell was counted.",
        "",
        f"Records   Alice has {rows['alice']:,}, and Bob {rows['bob']:,}",
        f"Protocol  {outlook['split']}, {outlook['access']}, {outlook['protocol']}",
        f"Back end  {outlook['backend']}",
        f"Cells     {outlook['cells']:,} to fill; a search's queries count on top",
        f"Traffic   about {outlook['expected_bytes'] / 1e6:,.1f} MB",
        "",
        "Plan",
        *(f"  {line}" for line in outlook["plan"]),
    ]
    headings = {"alice": "Alice would learn", "bob": "Bob would learn the filled cells, and"}
    for party, heading in headings.items():
        lines += ["", heading, *(f"  - {fact}" for fact in outlook["disclosed"][party])]
    return "\n".join(lines)
