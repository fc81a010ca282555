"""What `pdi compare` measured, as a table for a person, and as JSON and CSV."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pdi.config.backends import Backend, Domain
from pdi.config.choices import Strategy
from pdi.net.link import Link
from pdi.reporting.aligned import aligned

FORMAT_VERSION = 1
MEASURES = ("seconds", "bytes", "round_trips")


@dataclass(frozen=True)
class Run:
    backend: Backend
    domain: Domain
    network: str
    link: Link | None
    report: Mapping[str, Any]
    differences: int
    """The number of cells in which its answer is not the first run's."""

    @property
    def label(self) -> str:
        """The back end, and the domain unless that is the default."""
        return self.backend + f" {self.domain}" * (self.domain is not Domain.BINARY)

    def cost(self, measure: str, phase: str) -> float:
        return float(self.report["phases"].get(phase, {}).get(measure, 0))


def phases(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(phase for run in runs for phase in run.report["phases"]))


def drawn_columns(report: Mapping[str, Any]) -> list[str]:
    columns = report["columns"].items()
    return [name for name, column in columns if column["strategy"] == Strategy.SAMPLE]


def as_table(runs: Sequence[Run]) -> str:
    names = phases(runs)
    timed = [f"{name} s" for name in (*names, "Total")]
    rows = [["Back end", "Domain", "Network", *timed, "MB", "Round trips"]]
    for run in runs:
        times = [*(run.cost("seconds", name) for name in names), run.report["seconds"]]
        traffic = f"{run.report['bytes'] / 1e6:,.1f}", f"{run.report['round_trips']:,}"
        rows.append(
            [run.backend, run.domain, run.network, *(f"{time:.2f}" for time in times), *traffic]
        )
    used = dict.fromkeys(run.backend for run in runs)
    caveats = [f"{backend}: {backend.caveat}." for backend in used if backend.caveat]
    return "\n".join([aligned(rows, right=range(3, len(rows[0]))), "", *verdict(runs), *caveats])


def verdict(runs: Sequence[Run]) -> list[str]:
    first = runs[0]
    if len(runs) == 1:
        return ["With one run there are no answers to compare."]
    lines = [
        f"{run.label} ({run.network}) DIFFERS from {first.label} ({first.network}) "
        f"in {run.differences:,} of the cells."
        for run in runs
        if run.differences
    ] or [f"All {len(runs)} runs agree on the {first.report['cells_filled']:,} filled cells."]
    if drawn_columns(first.report):
        lines.append("sample draws afresh in each run, so agreeing means filling the same cells.")
    return lines


def as_json(runs: Sequence[Run]) -> str:
    entries = [
        {
            "backend": run.backend,
            "domain": run.domain,
            "network": run.network,
            "link": asdict(run.link) if run.link else None,
            "cells_differing": run.differences,
            **{key: run.report[key] for key in ("cells_filled", *MEASURES, "phases")},
        }
        for run in runs
    ]
    job = {key: runs[0].report[key] for key in ("split", "access", "protocol", "rows")}
    agree = not any(run.differences for run in runs)
    document = {"version": FORMAT_VERSION, **job, "agree": agree, "runs": entries}
    return json.dumps(document, indent=2) + "\n"


def as_csv(runs: Sequence[Run]) -> str:
    titles = ["version", "backend", "network", "phase", *MEASURES, "cells_differing", "domain"]
    rows: list[Sequence[Any]] = [titles]
    for run in runs:
        for phase, cost in (*run.report["phases"].items(), ("total", run.report)):
            figures = [*(round(cost[measure], 4) for measure in MEASURES), run.differences]
            rows.append([FORMAT_VERSION, run.backend, run.network, phase, *figures, run.domain])
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()
