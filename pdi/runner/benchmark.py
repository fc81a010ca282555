"""Running the cases of `pdi bench`, and printing and saving what they find."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from pdi.bench import cases
from pdi.bench.bench import Bench
from pdi.bench.goals import read_goals
from pdi.errors import InputError
from pdi.reporting import bench_chart, bench_text
from pdi.tables.write import check_destinations, write_atomically


def benchmark(
    names: Sequence[str],
    *,
    quick: bool,
    workers: int,
    spu: str | None,
    goals: Path | None,
    json: Path | None,
    chart: Path | None,
    show: Callable[[str], None],
) -> None:
    if quick and (chart or goals):
        raise InputError("--quick compares nothing, so it takes no --chart and no --goals")
    bench = Bench(quick, workers, spu and _interpreter(spu))
    chosen, wanted = cases.chosen(names), read_goals(goals) if goals else []
    check_destinations(filter(None, (json, chart)), inputs=[goals] if goals else [])
    show(f"Both parties run here, on the embedded engine: {bench_text.hardware()}")
    found, formats = [], [(json, bench_text.as_json), (chart, bench_chart.as_svg)]
    for findings in cases.run(bench, chosen, wanted):
        show(bench_text.as_table(findings))
        found.append(findings)
        # The files are written after every case, since a later one may fail.
        write_atomically({path: render(found).encode() for path, render in formats if path})
    show(bench_text.verdict(found))


def _interpreter(name: str) -> str:
    if not (path := shutil.which(name)):
        raise InputError(f"--spu takes a Python interpreter, and {name} is no program")
    return str(Path(path).absolute())
