"""Bob's job on a DataFrame, with Alice in a thread or on another machine."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pdi.config.choices import Access
from pdi.config.keys import Key
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.plan import plan_text
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError, PeerError, RefusedError
from pdi.frames.cells import filled, mask_of, sheet_of
from pdi.frames.keywords import FrameJob
from pdi.frames.result import PdiWarning, Result
from pdi.job import api, partners
from pdi.models.relay import Relay
from pdi.net.channel import Channel, hang_up, loopback_pair
from pdi.net.link import Link
from pdi.privacy.guard import Guard, Service
from pdi.tables.sheet import suggestion
from pdi.tables.table import Table, table_from

ALICES, BOBS = "Alice's DataFrame", "Bob's DataFrame"
_GRACE_SECONDS = 10

Warn = Callable[[Iterable[str]], None]
Meeting = Callable[[Table, Warn], AbstractContextManager[Channel]]
"""Given Bob's table, issues the warnings about the tables, and connects him to Alice."""


def table_of(frame: pd.DataFrame, source: str, id_column: Key | None, reading: Reading) -> Table:
    return table_from(sheet_of(frame, source, id_column, reading), id_column)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, PdiWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    depth, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("pdi.", "contextlib")):
        depth, frame = depth + 1, frame.f_back
    return depth


def fill(
    frame: pd.DataFrame,
    job: FrameJob,
    meetings: Mapping[str, Meeting],
    asked_rows: int | None = None,
) -> Result:
    """`meetings` are by partner. Rows after the first `asked_rows` are only donors."""
    said: list[str] = []

    def say(messages: Iterable[str]) -> None:
        said.extend(new := [message for message in messages if message not in said])
        warn(new)

    table = table_of(frame, BOBS, job.options.id_column, job.reading)
    if asked_rows is not None:
        kept = int((table.sheet.places < asked_rows).sum())
        columns = {name: replace(c, asked_rows=kept) for name, c in table.columns.items()}
        table = replace(table, columns=columns)
    say([PLAIN_WARNING] if job.options.access is Access.PLAIN else [])

    def run(meet: Meeting, options: Options, relay: Relay | None) -> api.Outcome:
        with meet(table, say) as channel:
            return api.impute(channel, table, options, relay=relay)

    if len(meetings) == 1:
        outcome = run(next(iter(meetings.values())), job.options, None)
    else:
        listed = [partners.Partner(name, partial(run, meet)) for name, meet in meetings.items()]
        outcome = partners.impute(table, job.options, listed)
    draws, changes = zip(
        *(filled(frame, table.sheet, fills) for fills in outcome.draws), strict=True
    )
    say([*outcome.warnings, *changes[0]])
    mask = mask_of(frame, table.sheet, outcome.fills)
    return Result(draws[0], mask, outcome.report, plan_text(outcome.plan), list(draws), said)


def in_threads(alice: Any, job: FrameJob, limits: Policy | None = None) -> dict[str, Meeting]:
    """Return a meeting for one DataFrame, or for each of a list. They are numbered from 1."""
    frames = list(alice) if isinstance(alice, list | tuple) else [alice]
    if not frames:
        raise InputError("alice takes a DataFrame, or a list of at least one")
    if len(frames) > 1 and limits and limits.noise:
        raise InputError("noise keeps one partner's noise, so give one alice")
    return {str(n): in_thread(frame, job, limits) for n, frame in enumerate(frames, 1)}


def in_thread(alice: pd.DataFrame, job: FrameJob, limits: Policy | None = None) -> Meeting:
    """Bob stays in the calling thread, where Ctrl-C and a notebook's interrupt arrive."""

    @contextmanager
    def meet(bobs: Table, say: Warn) -> Iterator[Channel]:
        table = table_of(alice, ALICES, job.options.id_column, job.reading)
        say(_about_both(table, bobs))
        service = Service((limits or Policy()).for_local_job(), table, job.options.split)
        try:
            with alice_in_thread(service, job.link) as channel:
                yield channel
        except RefusedError as refusal:
            raise PeerError(f"the peer refused: {refusal}") from refusal
        finally:
            say(service.warnings)

    return meet


@contextmanager
def alice_in_thread(service: Service, link: Link | None = None) -> Iterator[Channel]:
    """Yield Bob's end of a connection to an Alice who serves one job."""
    near, far = loopback_pair()
    failures: list[Exception] = []

    def serve() -> None:
        try:
            with Channel(far, link) as channel:
                hook, plan = Guard(service), service.policy.plan
                api.serve(channel, service.table, service.split, hook, plan=plan)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=serve, name="alice", daemon=True)
    thread.start()
    try:
        try:
            with Channel(near, link) as channel:
                yield channel
        finally:
            hang_up(near)
            thread.join(_GRACE_SECONDS)
    except PeerError:
        if not failures or isinstance(failures[0], PeerError):
            raise
    if failures:  # the cause, and not Bob's lost connection
        raise failures[0]


def _about_both(alices: Table, bobs: Table) -> list[str]:
    """A keyword may name a column that only one party has."""
    if absent := alices.absent.keys() & bobs.absent.keys():
        hint = suggestion(min(absent), [*alices.columns, *bobs.columns])
        raise InputError(f"neither DataFrame has a column {min(absent)!r}{hint}")
    spared = {*alices.absent.values(), *bobs.absent.values()}
    return [warning for warning in (*alices.warnings, *bobs.warnings) if warning not in spared]
