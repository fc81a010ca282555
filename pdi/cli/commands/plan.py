"""`pdi plan`."""

from pathlib import Path
from typing import Annotated

from pdi.cli.groups import file_option, without
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.config.files import Inputs, Outputs
from pdi.config.options import Options
from pdi.config.reading import Reading


def command(
    options: Annotated[Options, without(Options, "draws", "seed", "spend")],
    files: Inputs,
    reading: Reading,
    out: Annotated[Path | None, file_option("Where to write the plan; else it is printed.")] = None,
    report: Annotated[Path | None, file_option("Write costs and disclosures as JSON.")] = None,
    network: NetworkOption = None,
) -> None:
    """Search privately for a plan, which both sides can review and --plan reuses."""
    link = parse_network(network)

    from pdi.runner.planning import search

    search(files, options, reading, link, Outputs(report=report, save_plan=out))
