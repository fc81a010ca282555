"""`pdi plan`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    NETWORK,
)
from pdi.config.definition import Topic, option
from pdi.config.files import Inputs, Outputs
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.net.link import Link


def command(
    options: Annotated[Options, Offer(without=("draws", "seed", "spend"))],
    files: Inputs,
    reading: Reading,
    out: Path | None = option(None, Topic.OUTPUT, "Where to write the plan; else it is printed."),
    report: Path | None = option(None, Topic.OUTPUT, "Write costs and disclosures as JSON."),
    link: Link | None = NETWORK,
) -> None:
    """Search privately for a plan, which both sides can review and --plan reuses."""
    from pdi.runner.bob import fill
    from pdi.runner.request import Request

    options, output = replace(options, draws=0, exact=True), Outputs(report=report, save_plan=out)
    fill(Request(options, reading, link, files.bob, files.partners, output=output), None)
