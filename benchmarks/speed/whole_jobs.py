"""The cases that time whole commands: the default jobs, and the radius rule with many gaps.

A tenfold case needs the figures of its smaller jobs, so those are cached.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

from . import ID, baselines, default_table, processes
from .measuring import MB, SECONDS, Bench, Found, Row, costs, scratch
from .radius_table import RadiusTable

_ROWS, _GAPS = 100_000, 5_000
_RADII = dict.fromkeys(("x0", "x1", "x5", "x6"), 0.5)
_PRIVATE = "--epsilon=4"
"""The budget of `pdi serve` with no options."""


@functools.cache
def beside_boosting(bench: Bench, scale: int) -> list[Row]:
    """Both splits pool to the same table, so the baseline runs once."""
    rows: list[Row] = []
    with scratch():
        for split in ("vertical", "horizontal"):
            default_table.write(bench.size(_ROWS * scale), split)
            if not rows:
                pooled = costs(processes.run(baselines.boosting))
            theirs = pooled | {"error": default_table.error("boosting.csv")}
            rows.append(Row(f"pooled boosting, {split}", theirs))
            for name, flags in (split, []), (f"private {split}", [_PRIVATE]):
                spent = bench.fill(split, f"--id={ID}", *flags)
                rows.append(Row(name, spent | {"error": default_table.error("out.csv")}, theirs))
    return rows


@functools.cache
def by_radius(bench: Bench, scale: int) -> list[Row]:
    """`scale` multiplies the rows. Horizontally it multiplies the gaps too. Vertically it divides
    them, because that job's cost grows with gaps times rows."""
    found, flags = [], [f"--radius={name}={radius}" for name, radius in _RADII.items()]
    for split, ids in (("horizontal", None), ("vertical", ID)):
        rows, gaps = map(bench.size, (_ROWS * scale, _GAPS // scale if ids else _GAPS * scale))
        with scratch():
            table = RadiusTable(rows, gaps, _RADII, split, ids=ids)
            spent = bench.fill(split, *flags, *[f"--id={ID}"] * bool(ids))
            table.check_file("out.csv")
            if ids:
                spent["bytes a pair"] = 1e6 * spent[MB] / (gaps * (rows - gaps))
            found += [Row(split, spent), Row(f"{split}, in the clear", costs(table.in_the_clear()))]
    return found


def beside_knn(bench: Bench) -> Found:
    with scratch():
        table = RadiusTable(bench.size(_ROWS), bench.size(_GAPS), _RADII, "horizontal")
        table.pooled.to_csv("pooled.csv", index=False, float_format="%.3f")
        theirs = costs(processes.run(baselines.knn))
    for row in by_radius(bench, scale=1):
        yield replace(row, baselines=theirs) if MB in row.values else row
    yield Row("KNNImputer", theirs)


def tenfold(case: Callable[..., list[Row]], bench: Bench) -> Found:
    """Give each job's time and traffic also as multiples of the smaller job's."""
    for smaller, row in zip(case(bench, scale=1), case(bench, scale=10), strict=True):
        grown = {"growth in time": SECONDS, "growth in MB": MB} if MB in row.values else {}
        growth = {name: row.values[own] / smaller.values[own] for name, own in grown.items()}
        yield replace(row, values=row.values | growth)
