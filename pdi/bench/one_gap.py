"""Jobs with one gap, timed as the paper times them: from the connection to the result."""

from collections.abc import Sequence
from typing import Any

from pdi.bench import all_columns, parties, processes
from pdi.bench.bench import Bench, scratch
from pdi.bench.figures import MB, ROUND_TRIPS, SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome
from pdi.bench.radius_table import PREDICTORS, RadiusTable
from pdi.config.backends import Backend
from pdi.engines.mpspdz import installation

_NETWORKS = ("lan", "metro", "wan")
# Rows and radius. The three half-cells around the middle hold 0.6 or 0.555 of a column, and so in
# all nine 1% or 0.5% of the rows.
_TABLES = {"medium": (50_000, 40), "large": (100_000, 37)}
# Kati, Kerschbaum and Blanton, the two tables of performance: MB, then seconds on each network.
_PAPER = {
    "medium": {
        "horizontal plain mean": (28.25, 10.378, 11.718, 16.717),
        "horizontal plain sample": (31.37, 10.354, 12.218, 18.331),
        "horizontal blind mean": (561.93, 20.709, 23.742, 55.734),
        "horizontal blind sample": (76.44, 6.013, 7.779, 15.39),
        "vertical plain mean": (0.88, 0.532, 0.949, 2.979),
        "vertical blind mean": (7.23, 1.883, 3.487, 8.199),
        "vertical blind sample": (8.35, 1.974, 3.259, 8.471),
    },
    "large": {
        "horizontal plain mean": (55.46, 22.374, 23.902, 32.082),
        "horizontal plain sample": (62.35, 22.693, 25.455, 33.863),
        "horizontal blind mean": (1123.1, 38.018, 42.863, 104.493),
        "horizontal blind sample": (151.57, 8.407, 10.542, 22.632),
        "vertical plain mean": (0.89, 0.570, 1.156, 2.984),
        "vertical blind mean": (15.13, 2.241, 3.959, 9.066),
        "vertical blind sample": (17.47, 2.357, 4.019, 9.742),
    },
}


def beside_the_paper(bench: Bench) -> Found:
    for size, (rows, radius) in _TABLES.items():
        for split in ("horizontal", "vertical"):
            kinds = [kind for kind in _PAPER[size] if kind.startswith(split)]
            with scratch():
                table = _table(bench.size(rows), radius, split)
                outcomes, reports = _jobs(table, kinds, _NETWORKS)
                in_the_clear = table.fill_in_the_clear().answer
            for kind, own in reports.items():
                row, (megabytes, *seconds) = f"{size}, {kind}", _PAPER[size][kind]
                yield Figure(row, MB, max(report["bytes"] for report in own) / 1e6, megabytes)
                for network, report, theirs in zip(_NETWORKS, own, seconds, strict=True):
                    yield Figure(row, f"{SECONDS}, {network}", report["seconds"], theirs)
                yield Figure(row, ROUND_TRIPS, max(report["round_trips"] for report in own))
                yield memory(row, *outcomes)
                if kind.endswith("mean"):
                    yield Figure(row, "ms in the clear", 1000 * in_the_clear)


def beside_generic_mpc(bench: Bench) -> Found:
    kind, seconds, megabytes = "horizontal blind mean", None, None
    with scratch():
        table = _table(bench.size(20_000), _TABLES["large"][1], "horizontal")
        outcomes, reports = _jobs(table, [kind], ["none"])
        in_the_clear = table.fill_in_the_clear().answer
        if installation.find():
            filled, seconds, megabytes = all_columns.mean(table.radii)
            table.check([filled], "mean")
    yield Figure("pdi", SECONDS, reports[kind][0]["seconds"], seconds)
    yield Figure("pdi", MB, reports[kind][0]["bytes"] / 1e6, megabytes)
    yield from (memory("pdi", *outcomes), Figure("in the clear", SECONDS, in_the_clear))
    if seconds and megabytes:
        yield from (Figure("semi2k", SECONDS, seconds), Figure("semi2k", MB, megabytes))
    else:
        yield f"the baseline needs MP-SPDZ: {installation.how_to_get(Backend.SEMI2K)}"


def _table(rows: int, radius: float, split: str) -> RadiusTable:
    return RadiusTable(rows, 1, dict.fromkeys(PREDICTORS, radius), split, uniform=True)


def _jobs(
    table: RadiusTable, kinds: Sequence[str], networks: Sequence[str]
) -> tuple[list[Outcome], dict[str, list[dict[str, Any]]]]:
    """Return each kind's reports, by network. A first job of each kind loads its kernels."""
    runs = [(*kind.split(), network) for kind in kinds for network in ("none", *networks)]
    outcomes = processes.connected(parties.jobs, len(runs), table.radii, runs)
    reports: dict[str, list[dict[str, Any]]] = {kind: [] for kind in kinds}
    for run, report in zip(runs, outcomes[1].answer, strict=True):
        table.check(report["filled"] or [None], run[2])
        reports[" ".join(run[:3])].append(report)
    return outcomes, {kind: found[1:] for kind, found in reports.items()}
