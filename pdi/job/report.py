"""The parts of a job's report that every kind of job has. docs/usage.md explains the keys."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from pdi.config.choices import Split
from pdi.net.meter import Cost, Meter
from pdi.schema.prepare import Prepared

Report = dict[str, Any]
REPORT_VERSION = 1
NO_COSTS: Report = asdict(Cost()) | {"phases": {}}


def settings(prepared: Prepared, kind: str) -> Report:
    """Return the keys that follow from Bob's options. `kind` is private, exact or alone."""
    options, by_id = prepared.options, prepared.table.ids is not None
    paired = options.split is Split.VERTICAL and kind != "alone"
    return {
        "version": REPORT_VERSION,
        "kind": kind,
        "split": options.split.value,
        "access": options.access.value,
        "protocol": None,
        "domain": options.domain.value,
        "workers": 1,
        "draws": options.draws,
        "seed": options.seed,
        "chain": None,
        "hide_query": options.hide_query or kind != "exact",
        "paired_by": ("id" if by_id else "position") if paired else None,
    }


def costs(meter: Meter) -> Report:
    """End a conversation's last phase, and return the costs of each and their sums."""
    meter.switch(None)
    phases = {name: asdict(cost) for name, cost in meter.phases.items()}
    return {key: sum(own[key] for own in phases.values()) for key in asdict(Cost())} | {
        "phases": phases
    }


def disclosed(facts: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    listed = list(facts)
    return {party: [fact for who, fact in listed if who == party] for party in ("alice", "bob")}
