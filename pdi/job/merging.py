"""One result and one report for a job that has several partners, several blocks, or both."""

import functools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pdi.job.outcome import STAYS_EMPTY, Outcome
from pdi.job.report import NO_COSTS, Report
from pdi.models.relay import Relay
from pdi.tables.table import Table

_OWN_KEYS = ("backend", "min_neighbours", "privacy", "edition", "rows", "disclosed", *NO_COSTS)
"""The keys of a report that differ between partners."""
_ADDED = re.compile(r"cells.*|bytes|seconds|round_trips|bob|shared")
"""The keys of the figures that add up."""
_FIGURES = re.compile(r"\b\d[\d,.]*")


def of_partners(reports: Mapping[str, Report], failures: Mapping[str, str]) -> Report:
    """Return the keys that differ between partners, for all of them together."""
    if len(reports) == 1 and not failures:
        return dict(*reports.values())
    listed = list(reports.values())
    hers = {"alice": sum(own["rows"]["alice"] for own in listed)}
    whole = totals(listed) | {
        "backend": listed[-1]["backend"] if listed else None,
        "rows": listed[0]["rows"] | hers if listed else hers,
        "min_neighbours": min((own["min_neighbours"] for own in listed), default=0),
        "privacy": None,
    }
    entries = [
        {"name": name, "failure": failures.get(name)} | reports.get(name, {})
        for name in (*reports, *failures)
    ]
    return whole | {"partners": entries} if entries else whole


def totals(reports: Sequence[Report]) -> Report:
    """Return the costs and the disclosures of several conversations together."""
    costs = ({key: own[key] for key in NO_COSTS} for own in reports)
    disclosed = {
        party: list(dict.fromkeys(fact for own in reports for fact in own["disclosed"][party]))
        for party in ("alice", "bob")
    }
    return {**functools.reduce(_added, costs, NO_COSTS), "disclosed": disclosed}


def in_turn(
    table: Table,
    names: list[str],
    outcomes: Mapping[str, Outcome],
    relay: Relay,
    failures: Mapping[str, str],
) -> Outcome:
    """Combine exact jobs, which are in the order in which they ran. Where a partner could fill
    nothing of a column, it keeps the earlier fills."""
    first, *_ = ordered = list(outcomes.values())
    draws, columns = [first.unaided()] * len(first.values), dict[str, Any]()
    stages, entries, before = {}, {}, first.alone()
    for name, outcome in outcomes.items():
        own = outcome.report["columns"]
        kept = {column: columns[column] for column in columns if not own[column]["cells_filled"]}
        columns, indices = own | kept, {table.columns[column].index for column in kept}
        draws = [
            {cell: value for cell, value in earlier.items() if cell[1] in indices} | fills
            for earlier, fills in zip(draws, outcome.values, strict=True)
        ]
        stages[name] = fills = table.written(draws[0] if draws else {})
        entries[name] = {key: outcome.report.get(key) for key in _OWN_KEYS}
        entries[name]["cells_changed"] = sum(before.get(c) != text for c, text in fills.items())
        before = fills
    report: Report = ordered[-1].report | of_partners(entries, failures) | {"columns": columns}
    matched = relay.matched if "shared" in first.report["rows"] else None
    if matched is not None:
        report["rows"]["shared"] = len(matched)
    for key in ("cells_filled", "cells_unfilled", "cells_uninformed"):
        report[key] = sum(column[key] for column in columns.values())
    report["partners"].sort(key=lambda own: names.index(own["name"]))
    plans = [plan for name in names if name in outcomes and (plan := outcomes[name].plan)]
    plan = replace(plans[0], further=tuple(plans[1:]))
    warnings = _by_partner(outcomes) + about_failures(failures)
    return Outcome(draws, plan, report, warnings, table.written, first.unaided, stages, matched)


def about_failures(failures: Mapping[str, str]) -> list[str]:
    return [f"went on without the partner {name}: {error}" for name, error in failures.items()]


def of_blocks(reports: Sequence[Report], alice_blocks: Sequence[int]) -> Report:
    """Counts are sums over the blocks, and so are an exact job's costs. The rest is the first
    block's. `alice_blocks` says into how many each partner's table is cut."""
    first, count, exact = reports[0], len(reports), reports[0]["kind"] == "exact"
    whole = _over_blocks(reports, max(alice_blocks) if exact else 1)
    if not exact:
        whole |= {key: first[key] for key in NO_COSTS if key in first}
    if exact and "partners" in first:
        by_partner = zip(*(report["partners"] for report in reports), strict=True)
        whole["partners"] = [
            _over_blocks([own for own in entries if not own["failure"]] or entries, hers)
            for entries, hers in zip(by_partner, alice_blocks, strict=True)
        ]
        helped = [own for own in whole["partners"] if not own["failure"]]
        whole["rows"]["alice"] = sum(own["rows"]["alice"] for own in helped)
    if exact and count > 1:
        each = f"the following for each of {count:,} blocks; the figures are the first block's"
        whole["disclosed"] = {party: [each, *own] for party, own in first["disclosed"].items()}
    return whole | {"blocks": count}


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


def _by_partner(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Name the partner, unless every job gave the same warning."""
    counts = Counter(warning for own in outcomes.values() for warning in set(own.warnings))
    named = (
        warning if counts[warning] == len(outcomes) else f"with the partner {name}, {warning}"
        for name, outcome in outcomes.items()
        for warning in outcome.warnings
        if counts[warning] == len(outcomes) or not warning.endswith(STAYS_EMPTY)
    )
    return list(dict.fromkeys(named))


def _over_blocks(reports: Sequence[Report], hers: int) -> Report:
    """Bob's first blocks meet each of Alice's once, so only those count her rows."""
    sums: Report = functools.reduce(_added, reports, {})
    if "rows" in sums:
        sums["rows"] = sums["rows"] | {"alice": sum(own["rows"]["alice"] for own in reports[:hers])}
    return sums


def _added(first: Any, second: Any, key: str = "") -> Any:
    if isinstance(first, dict) and isinstance(second, dict):
        return {own: _added(first.get(own), second.get(own), own) for own in first | second}
    if first is None or second is None:
        return second if first is None else first
    return first + second if _ADDED.fullmatch(key) and type(first) in (int, float) else first
