"""The cases that fill many gaps of one column by the radius rule, as whole commands."""

import functools

from pdi.bench import pooled, processes
from pdi.bench.bench import ID, Bench, Measured, scratch
from pdi.bench.figures import SECONDS, Figure, Found, memory
from pdi.bench.radius_table import RadiusTable

_ROWS, _GAPS = 100_000, 5_000
_RADII = dict.fromkeys(("x0", "x1", "x5", "x6"), 0.5)
_SPLITS = ("horizontal", "vertical")


def beside_knn(bench: Bench) -> Found:
    with scratch():
        table = RadiusTable(bench.size(_ROWS), bench.size(_GAPS), _RADII, "horizontal")
        table.pooled.to_csv("pooled.csv", index=False, float_format="%.3f")
        knn = processes.run(pooled.knn)
    for split in _SPLITS:
        job, figures = _measured(bench, split, 1)
        yield from (*job.costs(split, knn.seconds), *figures)
    yield from (Figure("KNNImputer", SECONDS, knn.seconds), memory("KNNImputer", knn))


def tenfold(bench: Bench) -> Found:
    for split in _SPLITS:
        (smaller, _), (job, figures) = _measured(bench, split, 1), _measured(bench, split, 10)
        yield from (*job.costs(split), *job.growth(split, smaller), *figures)


@functools.cache
def _measured(bench: Bench, split: str, scale: int) -> tuple[Measured, list[Figure]]:
    """`scale` multiplies the rows. Horizontally it multiplies the gaps too. Vertically it divides
    them, because that job's cost grows with gaps times rows."""
    by_id = split == "vertical"
    rows, gaps = map(bench.size, (_ROWS * scale, _GAPS // scale if by_id else _GAPS * scale))
    with scratch():
        table = RadiusTable(rows, gaps, _RADII, split, by_id=by_id)
        flags = [f"--radius={name}={radius}" for name, radius in _RADII.items()]
        job = bench.fill(split, *flags, *[f"--id={ID}"] * by_id)
        table.check_file("out.csv")
        clear, row = table.fill_in_the_clear(), f"{split}, in the clear"
    pair = Figure(split, "bytes a pair", job.report["bytes"] / (gaps * (rows - gaps)))
    return job, [*[pair] * by_id, Figure(row, SECONDS, clear.seconds), memory(row, clear)]
