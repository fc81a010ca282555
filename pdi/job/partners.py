"""One result and one report for a job with several partners."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pdi.job.model import Model
from pdi.job.outcome import STAYS_EMPTY, Outcome
from pdi.models.relay import Relay
from pdi.tables.table import Table
from pdi.tables.write import Fills

_COSTS = ("seconds", "bytes", "round_trips")
OWN_KEYS = ("backend", "min_neighbours", "privacy", "rows", "disclosed", *_COSTS, "phases")
"""The keys of a report that differ between partners."""


def received(model: Model, rows: int) -> dict[str, Any]:
    """Return those keys for the partners of a private job together. `rows` are Bob's."""
    reports = [own.report for own in model.partners.values()]
    whole = reports[0] if len(reports) == 1 else totals(reports)
    whole = whole | {"rows": whole["rows"] | {"bob": rows}}
    if len(reports) + len(model.failures) > 1:
        entries = {name: own.report for name, own in model.partners.items()}
        whole["partners"] = _entries([*entries, *model.failures], entries, model.failures)
    return whole


def combined(
    table: Table,
    names: Sequence[str],
    outcomes: Mapping[str, Outcome],
    relay: Relay,
    failures: Mapping[str, str],
) -> Outcome:
    """Combine exact jobs, which are in the order in which they ran."""
    first, *_ = ordered = list(outcomes.values())
    draws, columns = [first.alone()] * len(first.draws), dict[str, Any]()
    stages, entries = {}, {}
    for name, outcome in outcomes.items():
        before, (draws, columns) = draws, _carried_over(table, outcome, draws, columns)
        stages[name] = fills = draws[0] if draws else {}
        changed = sum(before[0].get(cell) != text for cell, text in fills.items())
        entries[name] = {"cells_changed": changed, "edition": outcome.report.get("edition", "")}
        entries[name] |= {key: outcome.report[key] for key in OWN_KEYS}
    reports = [outcome.report for outcome in ordered]
    report = reports[-1] | totals(reports) | {"columns": columns}
    matched = relay.matched if "shared" in first.report["rows"] else None
    if matched is not None:
        report["rows"]["shared"] = len(matched)
    for key in ("cells_filled", "cells_unfilled", "cells_uninformed"):
        report[key] = sum(column[key] for column in columns.values())
    report["partners"] = _entries(names, entries, failures)
    plans = [plan for name in names if name in outcomes and (plan := outcomes[name].plan)]
    plan = replace(plans[0], further=tuple(plans[1:]))
    warnings = _warnings(outcomes) + about_failures(failures)
    return Outcome(draws, plan, report, warnings, first.alone, stages, matched)


def about_failures(failures: Mapping[str, str]) -> list[str]:
    return [f"went on without the partner {name}: {error}" for name, error in failures.items()]


def _entries(
    names: Sequence[str], helped: Mapping[str, dict[str, Any]], failures: Mapping[str, str]
) -> list[dict[str, Any]]:
    return [{"name": name, "failure": failures.get(name)} | helped.get(name, {}) for name in names]


def _carried_over(
    table: Table, outcome: Outcome, draws: list[Fills], columns: dict[str, Any]
) -> tuple[list[Fills], dict[str, Any]]:
    """Return a job's fills and columns, with the earlier ones where it could fill nothing."""
    own = outcome.report["columns"]
    kept = {name: columns[name] for name in columns if not own[name]["cells_filled"]}
    indices = {table.columns[name].index for name in kept}
    return [
        {cell: text for cell, text in earlier.items() if cell[1] in indices} | fills
        for earlier, fills in zip(draws, outcome.draws, strict=True)
    ], own | kept


def totals(reports: Sequence[dict[str, Any]]) -> dict[str, Any]:
    phases: dict[str, dict[str, float]] = {}
    for report in reports:
        for name, cost in report["phases"].items():
            phases[name] = {key: cost[key] + phases.get(name, {}).get(key, 0) for key in _COSTS}
    disclosed = {
        party: list(dict.fromkeys(fact for own in reports for fact in own["disclosed"][party]))
        for party in ("alice", "bob")
    }
    rows = {"alice": sum(report["rows"]["alice"] for report in reports)}
    return {key: sum(report[key] for report in reports) for key in _COSTS} | {
        "backend": reports[-1]["backend"] if reports else None,
        "rows": (reports[0]["rows"] if reports else {}) | rows,
        "min_neighbours": min((report["min_neighbours"] for report in reports), default=0),
        "privacy": None,
        "phases": phases,
        "disclosed": disclosed,
    }


def _warnings(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Name the partner, unless every job gave the same warning."""
    counts = Counter(warning for own in outcomes.values() for warning in set(own.warnings))
    named = (
        warning if counts[warning] == len(outcomes) else f"with the partner {name}, {warning}"
        for name, outcome in outcomes.items()
        for warning in outcome.warnings
        if counts[warning] == len(outcomes) or not warning.endswith(STAYS_EMPTY)
    )
    return list(dict.fromkeys(named))
