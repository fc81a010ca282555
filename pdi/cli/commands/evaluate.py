"""`pdi evaluate`."""

from pathlib import Path
from typing import Annotated

from pdi.cli.groups import Only, file_option, flag, without
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.config.choices import Pattern
from pdi.config.definition import Topic
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError


def command(
    options: Annotated[Options, without(Options, "seed")],
    files: Inputs,
    reading: Reading,
    limits: Annotated[Policy, Only(LOCAL_LIMITS)],
    pattern: Annotated[
        list[Pattern] | None,
        flag(
            "How to hide cells; each is one job. Repeatable. By default, all three.", Topic.FILLING
        ),
    ] = None,
    share: Annotated[
        float, flag("The share of each column's known cells to hide.", Topic.FILLING, metavar="S")
    ] = 0.1,
    seed: Annotated[
        int, flag("Another seed hides other cells.", Topic.FILLING, metavar="N", min=0)
    ] = 0,
    report: Annotated[Path | None, file_option("Write the figures as JSON.")] = None,
    html: Annotated[Path | None, file_option("Write a page with plots.")] = None,
    network: NetworkOption = None,
) -> None:
    """Hide known cells, fill them with Alice, and set the error beside Bob's alone."""
    if not 0 < share < 1:
        raise InputError(f"--share takes a number between 0 and 1, such as 0.1, not {share:g}")
    link = parse_network(network)

    from pdi.runner.evaluation import Evaluation, run_evaluation

    wanted = Evaluation(pattern or (), share, seed, report, html)
    run_evaluation(wanted, files, options, reading, link, limits)
