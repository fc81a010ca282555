"""What a dry run found, for a person."""

from collections.abc import Mapping
from typing import Any

from pdi.reporting.summary import terms


def as_text(outlook: Mapping[str, Any]) -> str:
    lines = ["Dry run: nothing was computed, and nothing was spent.", "", *terms(outlook)]
    if outlook["backend"]:
        lines.append(f"Back end  {outlook['backend']}")
    times = f", {outlook['draws']} times" * (outlook["draws"] > 1)
    lines.append(f"Gaps      {outlook['cells']:,} to fill{times}")
    if (privacy := outlook["privacy"]) and privacy["left"] is not None:
        left = f"{privacy['left']:.0%} is left for you"
        lines.append(f"Budget    the job would spend {outlook['spend']:.0%} of Alice's; {left}")
    lines.append(f"Traffic   about {outlook['expected_bytes'] / 1e6:,.1f} MB")
    lines += ["", "Plan", *(f"  {line}" for line in outlook["plan"])]
    if warnings := outlook.get("warnings"):
        lines += ["", "Warnings", *(f"  - {warning}" for warning in warnings)]
    if outlook["kind"] == "exact":
        headings = {"alice": "Alice would learn", "bob": "Bob would learn the filled cells, and"}
        for party, heading in headings.items():
            lines += ["", heading, *(f"  - {fact}" for fact in outlook["disclosed"][party])]
    return "\n".join(lines)
