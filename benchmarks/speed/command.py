"""The cases by name, and running them."""

import shutil
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from pdi.errors import InputError, PdiError
from pdi.tables.write import check_destinations, write_atomically

from . import one_gap, output, parts, processes, whole_jobs
from .goals import Goal, figures, read_goals
from .measuring import Bench, Row
from .output import Findings

CASES: dict[str, tuple[str, Callable[[Bench], Iterable[Row | str]]]] = {
    "default": (
        "The exact and the private jobs: 100,000 x 20, a tenth of ten columns missing",
        partial(whole_jobs.beside_boosting, scale=1),
    ),
    "default-tenfold": (
        "The same jobs with ten times the rows and gaps",
        partial(whole_jobs.tenfold, whole_jobs.beside_boosting),
    ),
    "knn": ("Radius rule: 5,000 gaps in 100,000 rows, beside KNNImputer", whole_jobs.beside_knn),
    "tenfold": (
        "Radius rule: ten times the rows; ten times the gaps horizontally, a tenth vertically",
        partial(whole_jobs.tenfold, whole_jobs.by_radius),
    ),
    "paper": ("One gap, beside the paper's figures", one_gap.beside_the_paper),
    "generic": ("One gap in 10,000 rows, beside semi2k on every column", one_gap.beside_semi2k),
    "psi": ("PSI of 2^20 IDs, beside spu's RR22", parts.psi),
    "ot": ("200 million correlated OTs", parts.ot),
    "compile": ("pdi compile, which the other cases do not count", parts.compiling),
}


def run(
    names: Sequence[str],
    *,
    quick: bool,
    workers: int,
    spu: str | None,
    goals: Path | None,
    json: Path | None,
    chart: Path | None,
) -> None:
    if quick and (chart or goals):
        raise InputError("--quick compares nothing, so it takes no --chart and no --goals")
    if unknown := [name for name in names if name not in CASES]:
        raise InputError(f"there is no case {unknown[0]!r}; there are {', '.join(CASES)}")
    wanted = read_goals(goals) if goals else []
    check_destinations(filter(None, (json, chart)), inputs=[goals] if goals else [])
    bench = Bench(quick, workers, spu and _interpreter(spu))
    print(f"Both parties run here, on the embedded engine: {output.hardware()}", flush=True)
    if not quick:
        processes.pdi("compile")
    found, formats = [], [(json, output.as_json), (chart, output.as_svg)]
    for case in dict.fromkeys(names or CASES):
        found.append(findings(bench, case, wanted))
        print(output.as_table(found[-1]), flush=True)
        # The files are written after every case, since a later one may fail.
        write_atomically({path: render(found).encode() for path, render in formats if path})
    print(output.verdict(found))


def findings(bench: Bench, case: str, goals: Sequence[Goal] = ()) -> Findings:
    title, measure = CASES[case]
    found = list(measure(bench))
    rows = [row for row in found if isinstance(row, Row)]
    if bench.quick:  # the paper's figures, and any comparison, hold only for the full sizes
        title, rows = f"{title} (shrunk)", [Row(row.name, row.values) for row in rows]
    absent = [why for why in found if isinstance(why, str)]
    return Findings(case, title, [f for row in rows for f in figures(case, row, goals)], absent)


def _interpreter(name: str) -> str:
    if not (path := shutil.which(name)):
        raise InputError(f"--spu takes a Python interpreter, and {name} is no program")
    try:
        processes.command(path, "-I", "-c", "from spu.psi import psi_execute")
    except PdiError as error:
        raise InputError(f"--spu needs a Python that has spu 0.9: {error}") from error
    return str(Path(path).absolute())
