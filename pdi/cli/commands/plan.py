"""`pdi plan`."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.engine_flags import BackendOption, NetworkOption, parse_backend, parse_network
from pdi.cli.groups import file_option
from pdi.cli.job_flags import JobFlags, OutputFlags, PairFlags
from pdi.cli.read_flags import ReadFlags


def command(
    job_flags: JobFlags,
    files: PairFlags,
    read_flags: ReadFlags,
    out: Annotated[Path | None, file_option("Where to write the plan; else it is printed.")] = None,
    report: Annotated[Path | None, file_option("Write costs and disclosures as JSON.")] = None,
    backend: BackendOption = "auto",
    network: NetworkOption = None,
) -> None:
    """Search privately for a plan, which both sides can review and --plan reuses."""
    options, link = job_flags.options(parse_backend(backend), draws=0), parse_network(network)

    from pdi.cli import outputs
    from pdi.cli.parties import job_for, run_both
    from pdi.cli.progress import Progress
    from pdi.method.plan import plan_text

    output = OutputFlags(report=report, save_plan=out)
    outputs.check(output, options, (files.alice, files.bob, job_flags.plan))
    with job_for(files, options, read_flags.reading(), link) as (job, _), Progress() as bar:
        table, result = run_both(job, watcher=bar)
    if out:
        outputs.deliver(output, table, result)
    else:
        outputs.write(output, table, result)
        typer.echo(plan_text(result.plan), nl=False)
