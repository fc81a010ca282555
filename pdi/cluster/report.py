"""One report and one list of warnings for all of a job's blocks."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

_COUNTS = re.compile(r"cells.*|columns|left_empty|rows")
_COSTS = re.compile(r"phases|(expected_)?bytes|round_trips")
_OF_THE_FIRST = ("check", "shift", "size", "missing_information")
"""Figures about a column that cannot be added up."""
_FIGURES = re.compile(r"\b\d[\d,.]*")


def combined(reports: Sequence[dict[str, Any]], alice_blocks: Mapping[str, int]) -> dict[str, Any]:
    """Counts are sums over the blocks, and so are an exact job's costs. The rest is the first
    block's. `alice_blocks` says into how many each partner's table is cut."""
    first, count, exact = reports[0], len(reports), reports[0].get("kind", "exact") == "exact"
    sums = functools.reduce(_added, reports)
    added = [key for key in first if _COUNTS.fullmatch(key) or (exact and _COSTS.fullmatch(key))]
    whole: dict[str, Any] = {"kind": "exact", **first}
    whole = whole | {key: sums[key] for key in added} | {"blocks": count}
    hers = first["rows"]["alice"]
    if exact and "partners" in first:
        by_partner = zip(*(own["partners"] for own in reports), strict=True)
        whole["partners"] = [_partner(own, alice_blocks[own[0]["name"]]) for own in by_partner]
        hers = sum(own["rows"]["alice"] for own in whole["partners"] if "rows" in own)
    elif exact:
        hers = sum(own["rows"]["alice"] for own in reports[: max(alice_blocks.values())])
    whole["rows"] = whole["rows"] | {"alice": hers}
    if count > 1 and exact:
        each = f"the following for each of {count:,} blocks; the figures are the first block's"
        whole["disclosed"] = {party: [each, *own] for party, own in first["disclosed"].items()}
    return whole


def _partner(entries: Sequence[dict[str, Any]], blocks: int) -> dict[str, Any]:
    if not (helped := [own for own in entries if not own["failure"]]):
        return entries[0]
    sums = functools.reduce(_added, helped)
    rows = sums["rows"] | {"alice": sum(own["rows"]["alice"] for own in helped[:blocks])}
    return sums | {"rows": rows, "min_neighbours": helped[0]["min_neighbours"]}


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
        sums = {key: _added(first.get(key), second.get(key)) for key in first | second}
        return sums | {key: first[key] for key in _OF_THE_FIRST if key in first}
    if type(first) in (int, float) and type(second) in (int, float):
        return first + second
    return second if first is None else first
