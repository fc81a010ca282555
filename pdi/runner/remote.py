"""Bob's process in `pdi impute`."""

import contextlib
import functools
import json
import os
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import typer

from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.errors import InputError, PeerError
from pdi.hooks import Checkpoint
from pdi.job import api, partners
from pdi.models.relay import Relay
from pdi.net.link import Link
from pdi.remote.checkpoint import CheckpointFile
from pdi.remote.client import AliceChannel, connect
from pdi.remote.credentials import Credentials
from pdi.remote.partner_checkpoint import PartnerCheckpoint
from pdi.reporting import dry_run
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.process import raise_from_handler, warn
from pdi.tables.table import Table
from pdi.tables.write import check_destinations, write_atomically


@dataclass(frozen=True)
class RemoteJob:
    table: Table
    options: Options
    peer: str
    credentials: Credentials
    link: Link | None
    further: tuple[str, ...] = ()
    """The addresses of the partners after `peer`."""

    @property
    def peers(self) -> tuple[str, ...]:
        return (self.peer, *self.further)


class _SavingProgress(Progress):
    def __init__(self, store: CheckpointFile) -> None:
        super().__init__()
        self._store = store

    def save(self, checkpoint: Checkpoint) -> None:
        self._store.save(checkpoint)


def impute(job: RemoteJob, output: Outputs, *, resume: bool) -> None:
    path = Path(f"{output.out or output.save_plan}.checkpoint")
    check_destinations([path], inputs=filter(None, (output.report, output.save_plan)))
    if (stored := os.path.lexists(path)) and not resume:
        raise InputError(
            f"{path} holds an interrupted job; add --resume, or delete it to start afresh"
        )
    if resume and not stored:
        warn(f"there is no {path}, so the job starts from the beginning")
    (_with_several if job.further else _with_one)(job, output, path, resume=stored)


def _with_one(job: RemoteJob, output: Outputs, path: Path, *, resume: bool) -> None:
    with contextlib.closing(CheckpointFile(path, job.table, job.options)) as store:
        checkpoint = store.load() if resume else None
        if checkpoint:
            _say(f"resuming from {path}, with {len(checkpoint.settled):,} cells settled")
        with _pointing_to(store):
            with _SavingProgress(store) as watcher, _connected(job) as channel:
                store.bind(channel.alice)
                result = api.impute(channel, job.table, job.options, watcher, checkpoint)
            outputs.deliver(output, job.table, result)
        store.remove()


def _with_several(job: RemoteJob, output: Outputs, path: Path, *, resume: bool) -> None:
    store = PartnerCheckpoint(path, job.table, job.options)
    finished = store.load(job.peers) if resume else None
    if finished:
        _say(f"resuming from {path}, after {', '.join(finished.outcomes)}")

    def run(peer: str, options: Options, relay: Relay) -> api.Outcome:
        with Progress() as watcher, _connected(replace(job, peer=peer)) as channel:
            return api.impute(channel, job.table, options, watcher, relay=relay)

    listed = [partners.Partner(peer, functools.partial(run, peer)) for peer in job.peers]
    with _pointing_to(store):
        result = partners.impute(job.table, job.options, listed, finished, store.save)
        outputs.deliver(output, job.table, result)
    path.unlink()


@contextlib.contextmanager
def _pointing_to(store: CheckpointFile | PartnerCheckpoint) -> Iterator[None]:
    """If the job ends early, say where its finished work is."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, SystemExit):
            _say("interrupted")
        if store.has_grown:
            _say(f"the work so far is in {store.path}; add --resume to go on from there")
        raise


def preview(job: RemoteJob, output: Outputs) -> None:
    if job.further:
        partners.check(job.options, job.peers)
    outlooks = {}
    for peer in job.peers:
        with _connected(replace(job, peer=peer)) as channel:
            options = replace(job.options, relays=peer != job.peers[-1])
            outlooks[peer] = api.preview(channel, job.table, options)
    document, text = outlooks[job.peer], dry_run.as_text(outlooks[job.peer])
    if job.further:
        listed = [{"name": peer} | outlook for peer, outlook in outlooks.items()]
        document = {"version": document["version"], "partners": listed}
        text = "\n\n".join(f"Partner {own['name']}\n{dry_run.as_text(own)}" for own in listed)
    if output.report:
        write_atomically({output.report: (json.dumps(document, indent=2) + "\n").encode()})
    typer.echo(text)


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
