"""The cases by name."""

from collections.abc import Callable, Iterator, Sequence

from pdi import cleanup
from pdi.bench import default_job, one_gap, parts, processes, whole_tables
from pdi.bench.bench import Bench
from pdi.bench.figures import Figure, Findings, Found
from pdi.bench.goals import Goal, with_goal
from pdi.errors import InputError, PdiError

CASES: dict[str, tuple[str, Callable[[Bench], Found]]] = {
    "default": (
        "The default job: 100,000 x 20, a tenth of ten columns missing",
        default_job.beside_boosting,
    ),
    "default-tenfold": ("The default job with ten times the rows and gaps", default_job.tenfold),
    "knn": ("Radius rule: 5,000 gaps in 100,000 rows, beside KNNImputer", whole_tables.beside_knn),
    "tenfold": (
        "Radius rule: ten times the rows, with ten times the gaps horizontally and a tenth of "
        "them vertically",
        whole_tables.tenfold,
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


def chosen(names: Sequence[str]) -> list[str]:
    for name in names:
        if name not in CASES:
            raise InputError(f"there is no case {name!r}; there are {', '.join(CASES)}")
    return list(dict.fromkeys(names or CASES))


def run(bench: Bench, cases: Sequence[str], goals: Sequence[Goal] = ()) -> Iterator[Findings]:
    with cleanup.private_directory() as directory:
        try:
            if bench.spu:
                processes.run(directory, [bench.spu, "-I", "-c", "from spu.psi import psi_execute"])
        except PdiError as error:
            raise InputError(f"--spu needs a Python that has spu 0.9: {error}") from error
        if not bench.quick:
            processes.run(directory, processes.pdi("compile"))
    for case in cases:
        title, measure = CASES[case]
        found = list(measure(bench))
        figures = [with_goal(f, case, goals) for f in found if isinstance(f, Figure)]
        if bench.quick:  # the paper's figures, and any comparison, hold only for the full sizes
            title = f"{title} (shrunk)"
            figures = [Figure(f.row, f.measure, f.value) for f in figures]
        yield Findings(case, title, figures, [why for why in found if isinstance(why, str)])
