"""Bob's process in `pdi impute`."""

import contextlib
import json
import os
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import typer

from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.errors import InputError, PeerError
from pdi.hooks import Checkpoint
from pdi.job import api
from pdi.net.link import Link
from pdi.remote.checkpoint import CheckpointFile
from pdi.remote.client import AliceChannel, connect
from pdi.remote.credentials import Credentials
from pdi.reporting import dry_run
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.process import warn
from pdi.tables.table import Table
from pdi.tables.write import check_destinations, write_atomically


@dataclass(frozen=True)
class RemoteJob:
    table: Table
    options: Options
    peer: str
    credentials: Credentials
    link: Link | None


class _SavingProgress(Progress):
    def __init__(self, store: CheckpointFile) -> None:
        super().__init__()
        self._store = store

    def save(self, checkpoint: Checkpoint) -> None:
        self._store.save(checkpoint)


def impute(job: RemoteJob, output: Outputs, *, resume: bool) -> None:
    path = Path(f"{output.out or output.save_plan}.checkpoint")
    check_destinations([path], inputs=filter(None, (output.report, output.save_plan)))
    store = CheckpointFile(path, job.table, job.options)
    with contextlib.closing(store):
        checkpoint = _starting_point(store, resume=resume)
        try:
            with _SavingProgress(store) as watcher, _connected(job) as channel:
                store.bind(channel.alice)
                result = api.impute(channel, job.table, job.options, watcher, checkpoint)
            outputs.deliver(output, job.table, result)
        except BaseException as error:
            if isinstance(error, SystemExit):
                _say("interrupted")
            if store.has_grown:
                _say(f"the work so far is in {store.path}; add --resume to go on from there")
            raise
        store.remove()


def preview(job: RemoteJob, output: Outputs) -> None:
    with _connected(job) as channel:
        outlook = api.preview(channel, job.table, job.options)
    if output.report:
        write_atomically({output.report: (json.dumps(outlook, indent=2) + "\n").encode()})
    typer.echo(dry_run.as_text(outlook))


def _starting_point(store: CheckpointFile, *, resume: bool) -> Checkpoint | None:
    if not os.path.lexists(store.path):
        if resume:
            warn(f"there is no {store.path}, so the job starts from the beginning")
        return None
    if not resume:
        raise InputError(
            f"{store.path} holds an interrupted job; add --resume, or delete it to start afresh"
        )
    checkpoint = store.load()
    _say(f"resuming from {store.path}, with {len(checkpoint.settled):,} cells settled")
    return checkpoint


@contextlib.contextmanager
def _connected(job: RemoteJob) -> Iterator[AliceChannel]:
    with (
        _interruptible() as interrupt,
        connect(job.peer, job.credentials, job.link, on_loss=interrupt) as channel,
    ):
        yield channel


@contextlib.contextmanager
def _interruptible() -> Iterator[Callable[[PeerError], None]]:
    """Yield a function with which another thread raises an error in the block, as Ctrl-C would."""
    pending: list[PeerError] = []
    thread, inside = threading.get_ident(), True

    def handle(*_: object) -> None:
        if inside and pending:
            raise pending.pop()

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
