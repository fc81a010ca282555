"""The exact and the private jobs with no options, beside boosting on the pooled table."""

import functools

from pdi.bench import default_table, pooled, processes
from pdi.bench.bench import ID, Bench, Measured, scratch
from pdi.bench.figures import SECONDS, Figure, Found, memory

_ROWS = 100_000
_PRIVATE = "--epsilon=4"
"""The budget of `pdi serve` with no options."""


def beside_boosting(bench: Bench) -> Found:
    yield from _measured(bench, 1)[1]


def tenfold(bench: Bench) -> Found:
    (smaller, _), (larger, figures) = _measured(bench, 1), _measured(bench, 10)
    yield from figures
    for row, job in larger.items():
        yield from job.growth(row, smaller[row])


@functools.cache
def _measured(bench: Bench, scale: int) -> tuple[dict[str, Measured], list[Figure | str]]:
    """Both splits pool to the same table, so the baseline runs once. Both cases need the smaller
    jobs, so the result is kept."""
    jobs: dict[str, Measured] = {}
    figures: list[Figure | str] = []
    with scratch():
        for split in ("vertical", "horizontal"):
            default_table.write(bench.size(_ROWS * scale), split)
            if not jobs:
                baseline = processes.run(pooled.boosting)
            theirs, row = default_table.error("boosting.csv"), f"pooled boosting, {split}"
            figures += [Figure(row, SECONDS, baseline.seconds), memory(row, baseline)]
            figures.append(Figure(row, "error", theirs))
            for row, flags in (split, []), (f"private {split}", [_PRIVATE]):
                jobs[row] = bench.fill(split, f"--id={ID}", *flags)
                figures += jobs[row].costs(row, baseline.seconds)
                figures.append(Figure(row, "error", default_table.error("out.csv"), theirs))
    return jobs, figures
