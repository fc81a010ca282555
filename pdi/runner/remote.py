"""Bob's process in `pdi impute`, for a table in one file."""

import contextlib
import functools
import json
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import typer

from pdi.config.files import Outputs
from pdi.errors import InputError, PeerError
from pdi.job.driver import Job, Partner
from pdi.net.link import Link
from pdi.remote.checkpoint import CheckpointFile
from pdi.remote.client import AliceChannel, connect
from pdi.remote.credentials import Credentials
from pdi.reporting import dry_run
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.bob import Request
from pdi.runner.process import raise_from_handler, warn
from pdi.tables.write import check_destinations, write_atomically


def partners_at(peers: Sequence[str], credentials: Credentials, link: Link | None) -> list[Partner]:
    return [Partner(peer, functools.partial(_connected, peer, credentials, link)) for peer in peers]


def impute(job: Job, request: Request, *, resume: bool) -> None:
    output, model = request.output, request.model
    path = Path(f"{output.out or output.save_plan or output.save_model}.checkpoint")
    check_destinations([path], inputs=[request.path, *request.inputs, *output.notes])
    exact = bool(job.partners) and (model is not None or not job.options.private)
    if (stored := os.path.lexists(path)) and not (resume and exact):
        flags = "--resume" if exact else "--exact --resume"
        raise InputError(
            f"{path} holds an interrupted job; add {flags}, or delete it to start afresh"
        )
    if resume and exact and not stored:
        warn(f"there is no {path}, so the job starts from the beginning")
    names = [partner.name for partner in job.partners]
    with contextlib.closing(CheckpointFile(path, job.table, job.options, names)) as journal:
        if stored:
            journal.load()
            settled = f"with {len(journal.current.settled):,} cells settled"
            after = f"after {', '.join(journal.outcomes)}" if journal.outcomes else settled
            _say(f"resuming from {path}, {after}")
        try:
            with Progress() as watcher:
                result = replace(job, journal=journal, watcher=watcher).run(model)
            result.report["kept"] = journal.kept and str(journal.kept)
            outputs.deliver(output, job.table, job.options, result)
        except BaseException as error:
            if isinstance(error, SystemExit):
                _say("interrupted")
            if journal.has_grown:
                _say(f"the work so far is in {path}; add --resume to go on from there")
            if journal.kept:
                _say(f"what you received is in {journal.kept}; --model fills from it")
            raise
        journal.remove()


def show_outlooks(outlooks: dict[str, dict[str, object]], output: Outputs) -> None:
    """Print and write what a dry run found, by partner."""
    listed = [{"name": peer} | outlook for peer, outlook in outlooks.items()]
    document = {"version": listed[0]["version"], "partners": listed}
    text = "\n\n".join(f"Partner {own['name']}\n{dry_run.as_text(own)}" for own in listed)
    if len(listed) == 1:
        (document,) = outlooks.values()
        text = dry_run.as_text(document)
    if output.report:
        write_atomically({output.report: (json.dumps(document, indent=2) + "\n").encode()})
    typer.echo(text)


@contextlib.contextmanager
def _connected(peer: str, credentials: Credentials, link: Link | None) -> Iterator[AliceChannel]:
    with (
        _interruptible() as interrupt,
        connect(peer, credentials, link, on_loss=interrupt) as channel,
    ):
        yield channel


@contextlib.contextmanager
def _interruptible() -> Iterator[Callable[[PeerError], None]]:
    """Yield a function with which another thread raises an error in the block, as Ctrl-C would."""
    pending: list[PeerError] = []
    thread, inside = threading.get_ident(), True

    def handle(*_: object) -> None:
        if pending:
            raise_from_handler(pending.pop(), lambda: inside)

    def interrupt(error: PeerError) -> None:
        pending.append(error)
        signal.pthread_kill(thread, signal.SIGUSR1)

    signal.signal(signal.SIGUSR1, handle)  # it stays, as a late signal would otherwise be fatal
    try:
        yield interrupt
    finally:
        inside = False


def _say(words: str) -> None:
    typer.echo(f"pdi: {words}", err=True)
