"""`pdi run`, from files to files."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    NETWORK,
    SCHEDULER,
)
from pdi.config.definition import Topic, option
from pdi.config.files import Inputs, Outputs, Saved, settings_files
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.link import Link


def command(
    options: Annotated[Options, Offer(required=())],
    files: Inputs,
    saved: Saved,
    output: Outputs,
    reading: Reading,
    limits: Annotated[Policy, Offer(LOCAL_LIMITS)],
    link: Link | None = NETWORK,
    keep_handoff: Path | None = option(
        None,
        Topic.OUTPUT,
        "Leave MP-SPDZ's programs and both parties' inputs there. They reveal the data.",
        "DIR",
    ),
    scheduler: str | None = SCHEDULER,
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    if files.paths and not (files.bob and (output.out or output.save_model)):
        raise InputError("give --bob and --out, with --alice or without; or none, for an example")
    alone = files.bob and not files.alice
    if not (alone or saved.model or "split" in options.stated):
        raise InputError("give --split vertical or --split horizontal")
    in_directories = any(path.is_dir() for path in files.paths)
    if (scheduler or in_directories or alone) and (keep_handoff or not files.bob):
        wrong = "--keep-handoff" if keep_handoff else "the built-in cohort"
        raise InputError(f"{wrong} needs two tables, each in one file, and no --scheduler")
    if alone and limits.stated:
        raise InputError("Alice's limits need an Alice, so give --alice")
    if saved.model and not files.bob:
        raise InputError("--model fills a table of yours, so give --bob")

    from pdi.reporting.progress import Progress
    from pdi.runner import bob, outputs
    from pdi.runner.local import job_for, run_both

    inputs = [*files.partners, *settings_files(options, reading, limits)]
    asked = options if alone else limits.local_options(options)
    request = bob.request(files.bob, asked, reading, saved, output, inputs, len(files.partners))
    options = replace(request.options, exact=options.exact)
    if scheduler or in_directories:
        from pdi.runner import directories

        if limits.noise and len(files.partners) > 1:
            raise InputError("--noise is for one partner, so give one --alice")
        meetings = [
            directories.local(own, options, reading, link, limits) for own in files.partners
        ]
        directories.impute(request, meetings, scheduler)
        return
    if alone:
        with Progress() as bar:
            result = replace(by_himself := bob.job_for(request, []), watcher=bar).run(request.model)
        outputs.deliver(output, by_himself.table, options, result)
        return
    with (
        job_for(files, options, reading, link, limits) as (job, patients),
        Progress() as bar,
    ):
        if keep_handoff:
            from pdi.runner import handoff

            job = handoff.keeping(job, keep_handoff)
        check = functools.partial(outputs.check_table, output, request.options)
        table, result = run_both(job, watcher=bar, prepare=check, model=request.model)
    scores = []
    if patients:
        from pdi import cohort

        scores = cohort.scores(patients, table, result.fills, result.alone())
        typer.echo(f"Synthetic cohort: {cohort.STORIES[options.split]}.\n")
    outputs.deliver(output, table, job.options, result, scores)
    if keep_handoff:
        typer.echo(f"\n{handoff.instructions(keep_handoff)}")
