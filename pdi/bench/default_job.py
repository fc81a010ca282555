"""The cases of the default job, beside boosting on the pooled table in the clear."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

from pdi import cleanup
from pdi.bench import commands, processes
from pdi.bench.bench import Bench
from pdi.bench.figures import SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome, task
from pdi.bench.settings import ID
from pdi.errors import PdiError

_ROWS, _BASELINE = 100_000, "pooled boosting"


@dataclass(frozen=True)
class _Comparison:
    job: commands.Measured
    error: float
    baseline: Outcome
    baseline_error: float
    """Scored on the same cells as `error`, which are the gaps in Bob's part."""


def beside_boosting(bench: Bench) -> Found:
    return _figures(_comparisons(bench, 1))


def tenfold(bench: Bench) -> Found:
    smaller, larger = _comparisons(bench, 1), _comparisons(bench, 10)
    yield from _figures(larger)
    for split, found in larger.items():
        yield from found.job.growth(split, smaller[split].job)


def _figures(comparisons: dict[str, _Comparison]) -> Found:
    for split, found in comparisons.items():
        yield from found.job.costs(split, found.baseline.seconds)
        yield Figure(split, "error", found.error, found.baseline_error)
    for split, found in comparisons.items():
        row = f"{_BASELINE}, {split}"
        yield Figure(row, SECONDS, found.baseline.seconds)
        yield memory(row, [found.baseline])
        yield Figure(row, "error", found.baseline_error)


@functools.cache
def _comparisons(bench: Bench, scale: int) -> dict[str, _Comparison]:
    """Measure both splits. They pool to the same table, so the baseline runs once."""
    comparisons, baseline, rows = {}, None, bench.size(_ROWS * scale)
    with cleanup.private_directory() as directory:
        for split in ("vertical", "horizontal"):
            processes.run(directory, task("default_table.write", rows=rows, split=split))
            baseline = baseline or processes.run(directory, task("pooled.boosting"))
            words = [*commands.run_words(split, bench.workers), f"--id={ID}"]
            job = commands.measure(directory, words)
            error, baseline_error = (_error(directory, f) for f in ("out.csv", "boosting.csv"))
            comparisons[split] = _Comparison(job, error, baseline, baseline_error)
    return comparisons


def _error(directory: Path, filled: str) -> float:
    error = float(processes.run(directory, task("default_table.error", filled=filled)).answer)
    if math.isnan(error):
        raise PdiError(f"a measured job left some gaps empty in {filled}")
    return error
