"""`pdi plan`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import file_option, without
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.cli.read_flags import ReadFlags
from pdi.config.files import Inputs, Outputs
from pdi.config.options import Options


def command(
    options: Annotated[Options, without(Options, "draws", "seed")],
    files: Inputs,
    read_flags: ReadFlags,
    out: Annotated[Path | None, file_option("Where to write the plan; else it is printed.")] = None,
    report: Annotated[Path | None, file_option("Write costs and disclosures as JSON.")] = None,
    network: NetworkOption = None,
) -> None:
    """Search privately for a plan, which both sides can review and --plan reuses."""
    options, link = replace(options, draws=0), parse_network(network)

    from pdi.config.plan import plan_text
    from pdi.reporting.progress import Progress
    from pdi.runner import outputs
    from pdi.runner.local import job_for, run_both

    output = Outputs(report=report, save_plan=out)
    outputs.check(output, options, (files.alice, files.bob))
    with job_for(files, options, read_flags.reading(), link) as (job, _), Progress() as bar:
        table, result = run_both(job, watcher=bar)
    if out:
        outputs.deliver(output, table, result)
    else:
        outputs.write(output, table, result)
        typer.echo(plan_text(result.plan), nl=False)
