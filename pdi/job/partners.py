"""Several partners: Bob runs one ordinary job with each, one after another.

Each job starts from the estimates that the earlier ones left (`pdi.models.relay`), and fills the
whole table. So the last job that finishes has the result, and the partners never meet.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pdi.config.choices import Search
from pdi.config.options import Options
from pdi.errors import InputError, PdiError, UnluckyError
from pdi.job.api import STAYS_EMPTY, Outcome
from pdi.models.relay import Relay
from pdi.tables.table import Table
from pdi.tables.write import Fills

_COSTS = ("seconds", "bytes", "round_trips")
_OWN_KEYS = ("backend", "min_neighbours", "privacy", "rows", "disclosed", *_COSTS, "phases")


@dataclass(frozen=True)
class Partner:
    name: str
    run: Callable[[Options, Relay], Outcome]
    """Connects to her, and runs one job."""


@dataclass
class Finished:
    """The work that need not be done again."""

    outcomes: dict[str, Outcome] = field(default_factory=dict)
    """By partner, in the order in which they helped."""
    relay: Relay = field(default_factory=Relay)


def check(options: Options, names: Sequence[str]) -> None:
    """Refuse what only a job with one partner can do."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the partner {repeated[0]} is named twice")
    unfit = {
        "--radius needs all neighbours in one computation": options.radii is not None,
        "--search paper needs all neighbours in one computation": options.search is Search.PAPER,
        "a plan describes one partner's columns": options.plan is not None or not options.draws,
    }
    for reason, applies in unfit.items():
        if applies:
            raise InputError(f"{reason}, so this job cannot have several partners")


def impute(
    table: Table,
    options: Options,
    partners: Sequence[Partner],
    finished: Finished | None = None,
    save: Callable[[Finished], None] = lambda _: None,
) -> Outcome:
    """Ask each partner who has not finished, and call `save` after each."""
    check(options, names := [partner.name for partner in partners])
    finished, failures = finished or Finished(), dict[str, PdiError]()
    waiting = [partner for partner in partners if partner.name not in finished.outcomes]
    for partner in waiting:
        # One who was skipped may be asked in a resumed job, and then needs the estimates too.
        relays, relay = partner is not waiting[-1] or bool(failures), finished.relay.copy()
        try:
            outcome = partner.run(replace(options, relays=relays), relay)
        except PdiError as error:
            failures[partner.name] = error
            if isinstance(error, InputError) or not options.skip_failed:
                raise _naming(partner.name, error) from error
        else:
            finished = Finished(finished.outcomes | {partner.name: outcome}, relay)
            save(finished)
    if not finished.outcomes:
        raise PdiError(f"no partner helped: {'; '.join(f'{n}: {e}' for n, e in failures.items())}")
    return _combined(table, names, finished, failures)


def _naming(partner: str, error: PdiError) -> PdiError:
    if isinstance(error, InputError):
        return InputError(f"with the partner {partner}, {error}")
    named = PdiError if isinstance(error, UnluckyError) else type(error)
    return named(f"with the partner {partner}, {error}; --skip-failed goes on without her")


def _combined(
    table: Table, names: Sequence[str], finished: Finished, failures: dict[str, PdiError]
) -> Outcome:
    first, *_ = outcomes = list(finished.outcomes.values())
    draws, columns = [first.alone()] * len(first.draws), dict[str, Any]()
    stages, entries = {}, {}
    for name, outcome in finished.outcomes.items():
        before, (draws, columns) = draws[0], _carried_over(table, outcome, draws, columns)
        fills = draws[0]
        changed = sum(before.get(cell) != text for cell, text in fills.items())
        own = {key: outcome.report[key] for key in _OWN_KEYS}
        stages[name], entries[name] = fills, {"failure": None, "cells_changed": changed} | own
    entries |= {name: {"failure": str(error)} for name, error in failures.items()}
    reports = [outcome.report for outcome in outcomes]
    report = reports[-1] | _totals(reports, finished.relay) | {"columns": columns}
    for key in ("cells_filled", "cells_unfilled", "cells_uninformed"):
        report[key] = sum(column[key] for column in columns.values())
    report["partners"] = [{"name": name} | entries[name] for name in names]
    warnings = _warnings(finished.outcomes)
    warnings += [f"went on without the partner {name}: {error}" for name, error in failures.items()]
    return Outcome(draws, first.plan, report, warnings, first.alone, stages)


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


def _totals(reports: Sequence[dict[str, Any]], relay: Relay) -> dict[str, Any]:
    rows = reports[0]["rows"] | {"alice": sum(report["rows"]["alice"] for report in reports)}
    phases: dict[str, dict[str, float]] = {}
    for report in reports:
        for name, cost in report["phases"].items():
            phases[name] = {key: cost[key] + phases.get(name, {}).get(key, 0) for key in _COSTS}
    disclosed = {
        party: list(dict.fromkeys(fact for own in reports for fact in own["disclosed"][party]))
        for party in reports[0]["disclosed"]
    }
    return {key: sum(report[key] for report in reports) for key in _COSTS} | {
        "rows": rows | {"shared": len(relay.matched)} if "shared" in rows else rows,
        "min_neighbours": min(report["min_neighbours"] for report in reports),
        "privacy": None,
        "phases": phases,
        "disclosed": disclosed,
    }


def _warnings(outcomes: dict[str, Outcome]) -> list[str]:
    """Name the partner, unless every job gave the same warning."""
    counts = Counter(warning for own in outcomes.values() for warning in set(own.warnings))
    named = (
        warning if counts[warning] == len(outcomes) else f"with the partner {name}, {warning}"
        for name, outcome in outcomes.items()
        for warning in outcome.warnings
        if counts[warning] == len(outcomes) or not warning.endswith(STAYS_EMPTY)
    )
    return list(dict.fromkeys(named))
