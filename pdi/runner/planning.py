"""`pdi plan`: a job between two local parties that ends after its search."""

from dataclasses import replace

import typer

from pdi.config.files import Inputs, Outputs, settings_files
from pdi.config.options import Options
from pdi.config.plan import plan_text
from pdi.config.reading import Reading
from pdi.net.link import Link
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.local import job_for, run_both


def search(
    files: Inputs, options: Options, reading: Reading, link: Link | None, output: Outputs
) -> None:
    """Write the plan to `output.save_plan` and print a summary, or else print the plan."""
    options = replace(options, draws=0, exact=True)
    outputs.check(output, options, [*files.paths, *settings_files(options, reading)])
    with job_for(files, options, reading, link) as (job, _), Progress() as bar:
        table, result = run_both(job, watcher=bar)
    if output.save_plan:
        outputs.deliver(output, table, options, result)
    else:
        outputs.write(output, table, options, result)
        assert result.plan is not None
        typer.echo(plan_text(result.plan), nl=False)
