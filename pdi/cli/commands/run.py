"""`pdi run`, from files to files."""

import functools

import typer

from pdi.cli.engine_flags import BackendOption, NetworkOption, parse_backend, parse_network
from pdi.cli.job_flags import JobFlags, OutputFlags, PairFlags
from pdi.cli.read_flags import ReadFlags
from pdi.errors import InputError


def command(
    job_flags: JobFlags,
    files: PairFlags,
    output: OutputFlags,
    read_flags: ReadFlags,
    backend: BackendOption = "auto",
    network: NetworkOption = None,
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    if (files.alice or files.bob) and not (files.alice and files.bob and output.out):
        raise InputError("--alice, --bob and --out go together; give none for the built-in cohort")
    options, link = job_flags.options(parse_backend(backend), output.draws), parse_network(network)

    from pdi.cli import outputs
    from pdi.cli.parties import job_for, run_both
    from pdi.cli.progress import Progress

    outputs.check(output, options, (files.alice, files.bob, job_flags.plan))
    with job_for(files, options, read_flags.reading(), link) as (job, patients), Progress() as bar:
        check = functools.partial(outputs.check_table, output, options)
        table, result = run_both(job, watcher=bar, prepare=check)
    scores = []
    if patients:
        from pdi import cohort

        scores = cohort.scores(patients, table, result.fills, result.alone())
        typer.echo(f"Synthetic cohort: {cohort.STORIES[options.split]}.\n")
    outputs.deliver(output, table, result, scores)
