"""`pdi run`, from files to files."""

import functools
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.groups import Only, flag
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.cli.scheduler_flag import SchedulerOption
from pdi.config.definition import Topic
from pdi.config.files import Inputs, Outputs
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError


def command(
    options: Options,
    files: Inputs,
    output: Outputs,
    reading: Reading,
    limits: Annotated[Policy, Only(LOCAL_LIMITS)],
    network: NetworkOption = None,
    keep_handoff: Annotated[
        Path | None,
        flag(
            "Leave MP-SPDZ's programs and both parties' inputs there. They reveal the data.",
            Topic.OUTPUT,
            metavar="DIR",
            readable=False,
        ),
    ] = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    if (files.alice or files.bob) and not (files.alice and files.bob and output.out):
        raise InputError("--alice, --bob and --out go together; give none for the built-in cohort")
    output.check_partners(len(files.partners))
    link = parse_network(network)
    if scheduler or any(path.is_dir() for path in files.paths):
        from pdi.runner import directories

        if keep_handoff or not (files.alice and files.bob):
            wrong = "--keep-handoff" if keep_handoff else "the built-in cohort"
            raise InputError(f"{wrong} goes with neither --scheduler nor a directory")
        directories.check_one_partner(files.partners)
        meeting = directories.local(files.alice, options, reading, link, limits)
        directories.impute(files.bob, options, reading, output, meeting, scheduler, [files.alice])
        return

    from pdi.reporting.progress import Progress
    from pdi.runner import outputs
    from pdi.runner.local import job_for, run_both

    outputs.check(output, options, files.paths)
    with (
        job_for(files, options, reading, link, limits) as (job, patients),
        Progress() as bar,
    ):
        if keep_handoff:
            from pdi.runner import handoff

            job = handoff.keeping(job, keep_handoff)
        check = functools.partial(outputs.check_table, output, options)
        table, result = run_both(job, watcher=bar, prepare=check)
    scores = []
    if patients:
        from pdi import cohort

        scores = cohort.scores(patients, table, result.fills, result.alone())
        typer.echo(f"Synthetic cohort: {cohort.STORIES[options.split]}.\n")
    outputs.deliver(output, table, result, scores)
    if keep_handoff:
        typer.echo(f"\n{handoff.instructions(keep_handoff)}")
