"""The options that save measured figures."""

from pathlib import Path
from typing import Annotated

from pdi.cli.groups import file_option
from pdi.errors import InputError

JsonOption = Annotated[Path | None, file_option("Write the figures as JSON.")]
ChartOption = Annotated[Path | None, file_option("Draw the figures as SVG.")]


def check_chart(chart: Path | None) -> None:
    if chart and chart.suffix.lower() != ".svg":
        raise InputError(f"--chart draws SVG, so name the file {chart.stem}.svg")
