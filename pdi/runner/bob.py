"""Bob's process in `pdi run`, `pdi impute` and `pdi plan`: from files to files.

What is slow to import is imported only once Alice's process has started.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from pdi import cleanup
from pdi.errors import InputError
from pdi.net.channel import Channel
from pdi.reporting.progress import Progress
from pdi.runner import local, outputs
from pdi.runner.process import interruptible, say, warn
from pdi.runner.request import Request, Warn
from pdi.tables.table import Table, read_table

if TYPE_CHECKING:
    from pdi.cohort import Cohort
    from pdi.job.driver import Job
    from pdi.job.outcome import Outcome


def fill(request: Request) -> None:
    """An exact job with no table to write only plans."""
    output = request.output
    if request.bob and not (output.out or request.dry_run or request.options.private):
        request = replace(request, given=replace(request.given, draws=0))
    if request.in_blocks:
        from pdi.runner import directories

        directories.fill(request)
        return
    named = output.out or output.save_plan or output.save_model
    checkpoint = Path(f"{named}.checkpoint")
    with contextlib.ExitStack() as stack:
        request, patients = stack.enter_context(with_tables(request, alone=True))
        options, scores = request.options, []
        request.check([*outputs.check(output, options), *output.notes, named and checkpoint], warn)
        job = stack.enter_context(opened(request, warn))
        outputs.check_table(output, options, job.table)
        if request.dry_run:
            outputs.show_outlooks(output, job.preview())
            return
        if request.peers:
            from pdi.remote.checkpoint import CheckpointFile

            job.journal = stored = CheckpointFile(checkpoint, job.table, options, request.peers)
            stack.enter_context(stored.running(say, request.resume, options))
        with Progress() as job.watcher:
            result = job.run(request.model)
        if patients:
            from pdi import cohort

            scores = cohort.scores(patients, job.table, result.fills, result.alone())
            typer.echo(f"Synthetic cohort: {cohort.STORIES[options.split]}.\n")
        outputs.announce(output, result, outputs.write(output, job.table, options, result), scores)


@contextlib.contextmanager
def with_tables(
    request: Request, *, alone: bool = False
) -> Iterator[tuple[Request, "Cohort | None"]]:
    """Yield the request with the user's files or, if there are none, with the synthetic cohort."""
    if request.bob and (alone or request.alices or request.peers):
        yield request, None
        return
    if request.bob or request.alices:
        raise InputError("--alice and --bob go together; give neither for the built-in cohort")
    from pdi import cohort

    given = replace(request.given, id_column=request.given.id_column or cohort.ID_COLUMN)
    with cleanup.private_directory() as directory:
        patients = cohort.write_cohort(directory, given.split)
        yield replace(request, given=given, bob=patients.bob, alices=(patients.alice,)), patients


@contextlib.contextmanager
def opened(request: Request, warn: Warn, table: Table | None = None) -> Iterator["Job"]:
    """Yield the job, for one run. The partners' processes have ended when this does."""
    with contextlib.ExitStack() as stack:
        # They start before Bob reads his table, so that all load at once.
        meetings = [
            (str(path), stack.enter_context(local.started(request, path, warn)))
            for path in request.alices
        ]
        from pdi import jit

        job = request.job(table or table_of(request), meetings, warn, _connected)
        jit.start()
        yield job


def table_of(request: Request) -> Table:
    assert request.bob is not None
    return read_table(request.bob, request.given.id_column, request.reading)


def run_both(request: Request, warn: Warn) -> tuple[Table, "Outcome"]:
    with opened(request, warn) as job:
        return job.table, job.run()


@contextlib.contextmanager
def _connected(peer: str, **settings: Any) -> Iterator[Channel]:
    """The loss of the peer interrupts even a long computation."""
    from pdi.remote.client import connect

    with interruptible() as interrupt, connect(peer, **settings, on_loss=interrupt) as channel:
        yield channel
