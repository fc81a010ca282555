"""One report and one list of warnings for all of a job's blocks."""

import functools
import re
from collections.abc import Sequence
from typing import Any

_ADDED_UP = re.compile(r"cells.*|columns|left_empty|phases|rows|(expected_)?bytes|round_trips")
_FIGURES = re.compile(r"\b\d[\d,.]*")


def combined(reports: Sequence[dict[str, Any]], alice_blocks: int) -> dict[str, Any]:
    """Counts and costs are sums over the blocks, and the rest is the first block's."""
    first, count = reports[0], len(reports)
    sums = functools.reduce(_added, reports)
    whole = first | {key: sums[key] for key in first if _ADDED_UP.fullmatch(key)}
    hers = sum(own["rows"]["alice"] for own in reports[:alice_blocks])
    whole |= {"rows": whole["rows"] | {"alice": hers}, "blocks": count}
    if count > 1:
        each = f"the following for each of {count:,} blocks; the figures are the first block's"
        whole["disclosed"] = {party: [each, *own] for party, own in first["disclosed"].items()}
    return whole


def distinct_warnings(by_block: Sequence[Sequence[str]]) -> list[str]:
    """Of the warnings that differ only in their figures, keep those of the first such block."""
    if len(by_block) == 1:
        return list(by_block[0])
    first: dict[str, int] = {}
    return [
        f"in block {number + 1:,} of {len(by_block):,}, {warning}"
        for number, warnings in enumerate(by_block)
        for warning in dict.fromkeys(warnings)
        if first.setdefault(_FIGURES.sub("", warning), number) == number
    ]


def _added(first: Any, second: Any) -> Any:
    if isinstance(first, dict) and isinstance(second, dict):
        return {key: _added(first.get(key), second.get(key)) for key in first | second}
    if type(first) in (int, float) and type(second) in (int, float):
        return first + second
    return second if first is None else first
