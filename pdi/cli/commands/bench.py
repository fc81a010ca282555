"""`pdi bench`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.figure_flags import ChartOption, JsonOption, check_chart
from pdi.config.options import MAX_WORKERS
from pdi.errors import InputError


def command(
    case: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CASE]...",
            help="knn, tenfold, paper, generic, psi, ot or compile. By default, all.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Shrink every table, to see that all works.")
    ] = False,
    workers: Annotated[
        int, typer.Option(metavar="N", min=1, max=MAX_WORKERS, help="For knn and tenfold.")
    ] = 1,
    spu: Annotated[
        str | None, typer.Option(metavar="PYTHON", help="A Python that has SecretFlow's spu.")
    ] = None,
    json: JsonOption = None,
    chart: ChartOption = None,
) -> None:
    """Time whole jobs on synthetic tables, beside their peers, and say which goals are met."""
    check_chart(chart)
    if chart and quick:
        raise InputError("--quick compares nothing, so there is no --chart to draw")
    if spu and not (spu := shutil.which(named := spu)):
        raise InputError(f"--spu takes a Python interpreter, and {named} is no program")

    from pdi.bench import cases
    from pdi.bench.bench import Bench
    from pdi.reporting import bench_chart, bench_text
    from pdi.tables.write import check_destinations, write_atomically

    names, found = cases.chosen(case or []), []
    check_destinations(filter(None, (json, chart)), inputs=[])
    typer.echo(f"Both parties run here: {bench_text.machine()}")
    formats = [(json, bench_text.as_json), (chart, bench_chart.as_svg)]
    for findings in cases.run(Bench(quick, workers, spu and str(Path(spu).absolute())), names):
        typer.echo(bench_text.as_table(findings))
        found.append(findings)  # and saved at once, as a later case may fail
        write_atomically({path: render(found).encode() for path, render in formats if path})
    typer.echo(bench_text.verdict(found))
