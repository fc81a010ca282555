"""`pdi bench`."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.figure_flags import ChartOption, JsonOption, check_chart
from pdi.cli.groups import file_option, flag, switch
from pdi.config.definition import Topic
from pdi.config.options import MAX_WORKERS

_CASES = "default, default-tenfold, knn, tenfold, paper, generic, psi, ot or compile"


def command(
    case: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help=f"{_CASES}. By default, all.")
    ] = None,
    quick: Annotated[
        bool, switch("Shrink every table, to see that all works.", Topic.COMPUTING, "--quick")
    ] = False,
    workers: Annotated[
        int,
        flag(
            "For the cases that run whole commands.",
            Topic.COMPUTING,
            metavar="N",
            min=1,
            max=MAX_WORKERS,
        ),
    ] = 1,
    spu: Annotated[
        str | None, flag("A Python that has SecretFlow's spu.", Topic.COMPUTING, metavar="PYTHON")
    ] = None,
    goals: Annotated[Path | None, file_option("Hold the figures against these goals.")] = None,
    json: JsonOption = None,
    chart: ChartOption = None,
) -> None:
    """Measure whole jobs on synthetic tables, beside other tools and the same work in the clear."""
    check_chart(chart)

    from pdi.engines.engine import IN_CHECKOUT

    # A wheel holds benchmarks/speed inside the package.
    bench = importlib.import_module(f"{'benchmarks' if IN_CHECKOUT else 'pdi'}.speed.command")
    bench.run(
        case or [], quick=quick, workers=workers, spu=spu, goals=goals, json=json, chart=chart
    )
