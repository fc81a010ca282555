"""Whole `pdi run` commands, from the start of the process to its end."""

import contextlib
import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pdi.bench import processes, settings
from pdi.bench.bench import Bench, Tables
from pdi.bench.figures import MB, ROUND_TRIPS, SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome, task

_ROWS, _GAPS = 100_000, 5_000
_FILES = ("--alice=alice.csv", "--bob=bob.csv", "--out=out.csv", "--report=out.json")


@dataclass(frozen=True)
class _Job:
    outcome: Outcome
    report: dict[str, Any]
    pairs: int
    """Of a gap and a donor."""

    def costs(self, row: str, most_memory: float) -> Found:
        yield Figure(row, MB, self.report["bytes"] / 1e6)
        yield Figure(row, ROUND_TRIPS, self.report["round_trips"])
        yield memory(row, [self.outcome], most_memory)
        if self.report["split"] == "vertical":
            yield Figure(row, "bytes a pair", self.report["bytes"] / self.pairs, 9)


def beside_knn(bench: Bench) -> Found:
    with bench.tables(settings.whole(_ROWS, _GAPS), "horizontal") as tables:
        processes.run(tables.directory, task("tables.pool"))
        knn = processes.run(tables.directory, task("knn.impute"))
    for split, times in (("horizontal", 4), ("vertical", 1)):
        job = _job(bench, split, 1)
        yield Figure(split, SECONDS, job.outcome.seconds, knn.seconds / times, peer=knn.seconds)
        yield from job.costs(split, 1)
    yield Figure("KNNImputer", SECONDS, knn.seconds)
    yield memory("KNNImputer", [knn], None)


def tenfold(bench: Bench) -> Found:
    for split in ("horizontal", "vertical"):
        base, job = _job(bench, split, 1), _job(bench, split, 10)
        # All may take ten times as long, but for the vertical pairs, which stay as many.
        steady = base.report["phases"]["neighbours"]["seconds"] * (split == "vertical")
        yield Figure(split, SECONDS, job.outcome.seconds, 10 * base.outcome.seconds - 9 * steady)
        yield from job.costs(split, 4)


@contextlib.contextmanager
def prepared(bench: Bench, split: str, scale: int) -> Iterator[tuple[Tables, list[str]]]:
    """Yield the tables, and the words that follow `pdi`."""
    by_id = split == "vertical"
    setting = settings.whole(_ROWS * scale, _GAPS // scale if by_id else _GAPS * scale)
    words = ["run", *_FILES, f"--split={split}", "--backend=embedded", f"--workers={bench.workers}"]
    words += [f"--radius={name}={radius}" for name, radius in setting.radii.items()]
    with bench.tables(setting, split, by_id=by_id) as tables:
        yield tables, words + [f"--id={settings.ID}"] * by_id


@functools.cache
def _job(bench: Bench, split: str, scale: int) -> _Job:
    """Both cases need the smaller jobs, and a run measures them once."""
    with prepared(bench, split, scale) as (tables, words):
        outcome = processes.run(tables.directory, processes.pdi(*words))
        reading = task("tables.filled_cells", name="out.csv", rows=[r for r, _ in tables.checked])
        tables.check(processes.run(tables.directory, reading).answer, "mean")
        report = json.loads((tables.directory / "out.json").read_text())
    return _Job(outcome, report, tables.setting.gaps * (tables.setting.rows - tables.setting.gaps))
