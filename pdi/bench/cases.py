"""`pdi bench`: its cases by name, and running them."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from pdi.bench import default_job, one_gap, parts, processes, radius_jobs, text
from pdi.bench.bench import Bench
from pdi.bench.chart import as_svg
from pdi.bench.figures import Figure, Findings, Found
from pdi.bench.goals import Goal, read_goals, with_goal
from pdi.errors import InputError, PdiError
from pdi.tables.write import check_destinations, write_atomically

CASES: dict[str, tuple[str, Callable[[Bench], Found]]] = {
    "default": (
        "The exact and the private jobs: 100,000 x 20, a tenth of ten columns missing",
        default_job.beside_boosting,
    ),
    "default-tenfold": ("The same jobs with ten times the rows and gaps", default_job.tenfold),
    "knn": ("Radius rule: 5,000 gaps in 100,000 rows, beside KNNImputer", radius_jobs.beside_knn),
    "tenfold": (
        "Radius rule: ten times the rows, with ten times the gaps horizontally and a tenth of "
        "them vertically",
        radius_jobs.tenfold,
    ),
    "paper": ("One gap, beside the paper's figures", one_gap.beside_the_paper),
    "generic": (
        "One gap in 10,000 rows, beside semi2k on every column",
        one_gap.beside_generic_mpc,
    ),
    "psi": ("PSI of 2^20 IDs, beside spu's RR22", parts.psi),
    "ot": ("200 million correlated OTs", parts.ot),
    "compile": ("pdi compile, which the other cases do not count", parts.compiling),
}


def run(
    bench: Bench,
    names: Sequence[str],
    *,
    goals: Path | None,
    json: Path | None,
    chart: Path | None,
    show: Callable[[str], None],
) -> None:
    if bench.quick and (chart or goals):
        raise InputError("--quick compares nothing, so it takes no --chart and no --goals")
    if unknown := [name for name in names if name not in CASES]:
        raise InputError(f"there is no case {unknown[0]!r}; there are {', '.join(CASES)}")
    wanted = read_goals(goals) if goals else []
    check_destinations(filter(None, (json, chart)), inputs=[goals] if goals else [])
    bench = replace(bench, spu=bench.spu and _interpreter(bench.spu))
    show(f"Both parties run here, on the embedded engine: {text.hardware()}")
    if not bench.quick:
        processes.pdi("compile")
    found, formats = [], [(json, text.as_json), (chart, as_svg)]
    for case in dict.fromkeys(names or CASES):
        found.append(findings(bench, case, wanted))
        show(text.as_table(found[-1]))
        # The files are written after every case, since a later one may fail.
        write_atomically({path: render(found).encode() for path, render in formats if path})
    show(text.verdict(found))


def findings(bench: Bench, case: str, goals: Sequence[Goal] = ()) -> Findings:
    title, measure = CASES[case]
    found = list(measure(bench))
    figures = [with_goal(f, case, goals) for f in found if isinstance(f, Figure)]
    if bench.quick:  # the paper's figures, and any comparison, hold only for the full sizes
        title = f"{title} (shrunk)"
        figures = [Figure(f.row, f.measure, f.value) for f in figures]
    return Findings(case, title, figures, [why for why in found if isinstance(why, str)])


def _interpreter(name: str) -> str:
    if not (path := shutil.which(name)):
        raise InputError(f"--spu takes a Python interpreter, and {name} is no program")
    try:
        processes.command(path, "-I", "-c", "from spu.psi import psi_execute")
    except PdiError as error:
        raise InputError(f"--spu needs a Python that has spu 0.9: {error}") from error
    return str(Path(path).absolute())
