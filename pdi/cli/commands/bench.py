"""`pdi bench`."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.shared import CHART, JSON
from pdi.config.definition import Topic, option
from pdi.config.options import Workers

_CASES = "default, default-tenfold, knn, tenfold, paper, generic, psi, ot or compile"


def command(
    case: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help=f"{_CASES}. By default, all.")
    ] = None,
    quick: bool = option(False, Topic.COMPUTING, "Shrink every table, to see that all works."),
    workers: Workers = option(1, Topic.COMPUTING, "For the cases that run whole commands."),
    spu: str | None = option(None, Topic.COMPUTING, "A Python with SecretFlow's spu.", "PYTHON"),
    goals: Path | None = option(None, Topic.OUTPUT, "Hold the figures against these goals."),
    json: Path | None = JSON,
    chart: Path | None = CHART,
) -> None:
    """Measure whole jobs on synthetic tables, beside other tools and the same work in the clear."""
    from pdi.engines.engine import IN_CHECKOUT

    # A wheel holds benchmarks/speed inside the package.
    bench = importlib.import_module(f"{'benchmarks' if IN_CHECKOUT else 'pdi'}.speed.command")
    bench.run(
        case or [], quick=quick, workers=workers, spu=spu, goals=goals, json=json, chart=chart
    )
