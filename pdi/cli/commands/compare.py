"""`pdi compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.figure_flags import ChartOption, JsonOption, check_chart
from pdi.cli.groups import file_option, without
from pdi.cli.network_flag import NETWORK_HELP, parse_network
from pdi.cli.read_flags import ReadFlags
from pdi.config.backends import Backend, named
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.errors import PdiError

UNSHAPED = "none"


def command(
    options: Annotated[Options, without(Options, "draws", "seed", "backend")],
    files: Inputs,
    read_flags: ReadFlags,
    backend: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Repeatable, or with commas. By default, every semi-honest one that is installed.",
        ),
    ] = None,
    network: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|RATE,RTT", help=f"{NETWORK_HELP} Repeatable. By default, {UNSHAPED}."
        ),
    ] = None,
    json: JsonOption = None,
    csv: Annotated[Path | None, file_option("Write the figures as CSV.")] = None,
    chart: ChartOption = None,
) -> None:
    """Run one job on several back ends and networks, check the answers, and show the costs."""
    check_chart(chart)
    wanted = [named(name.strip()) for names in backend or () for name in names.split(",")]
    links = {
        name: None if name == UNSHAPED else parse_network(name)
        for text in network or [UNSHAPED]
        for name in _networks_in(text)
    }
    options = replace(options, backend=Backend.EMBEDDED)

    from pdi.reporting import comparison_chart, comparison_text
    from pdi.runner import comparison
    from pdi.runner.local import job_for
    from pdi.tables.write import check_destinations, write_atomically

    backends = comparison.chosen(wanted)
    formats = [
        (json, comparison_text.as_json),
        (csv, comparison_text.as_csv),
        (chart, comparison_chart.as_svg),
    ]
    inputs = filter(None, (files.alice, files.bob, options.plan_file))
    check_destinations(filter(None, (json, csv, chart)), inputs=inputs)
    with job_for(files, options, read_flags.reading(), None) as (job, _):
        runs = comparison.compare(job, backends, links)
    typer.echo(comparison_text.as_table(runs))
    write_atomically({path: render(runs).encode() for path, render in formats if path})
    if any(run.differences for run in runs):
        raise PdiError("the answers do not agree; that is a fault in pdi or in MP-SPDZ")


def _networks_in(text: str) -> list[str]:
    """Commas separate names, but also a rate from its delay."""
    parts = text.split(",")
    return parts if all(map(str.isalpha, parts)) else [text]
