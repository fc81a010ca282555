"""Jobs with one gap, timed as the paper times them: from the connection to the result."""

from collections.abc import Sequence
from typing import Any

from pdi.bench import processes, settings
from pdi.bench.bench import Bench, Tables
from pdi.bench.figures import MB, ROUND_TRIPS, SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome
from pdi.bench.settings import NETWORKS, PAPER, PAPER_TABLES
from pdi.engines.mpspdz import installation

_Kind = tuple[str, str, str]
"""Split, access and strategy."""
_BLIND_MEAN = ("horizontal", "blind", "mean")
_Reports = list[dict[str, Any]]


def beside_the_paper(bench: Bench) -> Found:
    for size, (rows, radius) in PAPER_TABLES.items():
        for split in ("horizontal", "vertical"):
            kinds = [kind for kind in PAPER if kind[0] == split]
            with bench.tables(settings.one_gap(rows, radius), split) as tables:
                outcomes, reports = _jobs(tables, kinds, NETWORKS)
                cleartext_seconds = tables.fill_in_the_clear().answer
            for kind in kinds:
                row = f"{size}, {' '.join(kind)}"
                yield from _cells(row, kind, size, reports[kind])
                yield memory(row, outcomes)
                if kind[2] == "mean":
                    yield Figure(row, "ms in the clear", 1000 * cleartext_seconds)


def _cells(row: str, kind: _Kind, size: str, reports: _Reports) -> Found:
    megabytes, *seconds = PAPER[kind][size]
    traffic, round_trips = (max(r[key] for r in reports) for key in ("bytes", "round_trips"))
    yield Figure(row, MB, traffic / 1e6, megabytes)
    for network, report, theirs in zip(NETWORKS, reports, seconds, strict=True):
        yield Figure(row, f"{SECONDS}, {network}", report["seconds"], theirs)
    yield Figure(row, ROUND_TRIPS, round_trips)


def beside_generic_mpc(bench: Bench) -> Found:
    setting, baseline = settings.one_gap(20_000, PAPER_TABLES["large"][1]), None
    with bench.tables(setting, "horizontal") as tables:
        outcomes, reports = _jobs(tables, [_BLIND_MEAN], ["none"])
        cleartext_seconds = tables.fill_in_the_clear().answer
        if installation.find():
            task = processes.task("all_columns.mean", radii=setting.radii)
            baseline = processes.run(tables.directory, task).answer
            tables.check([baseline["filled"]], "mean")
    (report,) = reports[_BLIND_MEAN]
    seconds, megabytes = (baseline["seconds"], baseline["bytes"] / 1e6) if baseline else (None,) * 2
    yield Figure("pdi", SECONDS, report["seconds"], seconds)
    yield Figure("pdi", MB, report["bytes"] / 1e6, megabytes)
    yield memory("pdi", outcomes)
    yield Figure("in the clear", SECONDS, cleartext_seconds)
    if seconds and megabytes:
        yield from (Figure("semi2k", SECONDS, seconds), Figure("semi2k", MB, megabytes))
    else:
        yield f"the baseline needs MP-SPDZ: {installation.HOW_TO_POINT}"


def _jobs(
    tables: Tables, kinds: Sequence[_Kind], networks: Sequence[str]
) -> tuple[list[Outcome], dict[_Kind, _Reports]]:
    """Return each kind's reports, by network. A first job of each kind loads its kernels."""
    runs = [(*kind, network) for kind in kinds for network in ("none", *networks)]
    outcomes = processes.connected(
        tables.directory, "parties.jobs", len(runs), radii=tables.setting.radii, runs=runs
    )
    reports: dict[_Kind, _Reports] = {kind: [] for kind in kinds}
    for run, report in zip(runs, outcomes[1].answer, strict=True):
        tables.check(report["filled"] or [None], run[2])
        reports[run[:3]].append(report)
    return outcomes, {kind: found[1:] for kind, found in reports.items()}
