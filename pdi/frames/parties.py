"""Bob's job on a DataFrame, with Alice in a thread or on another machine."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdi.config.choices import Access
from pdi.config.files import settings_files
from pdi.config.keys import Key
from pdi.config.options import PLAIN_WARNING
from pdi.config.plan import plan_text
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.frames.cells import filled, mask_of, sheet_of
from pdi.frames.keywords import FrameJob
from pdi.frames.result import PdiWarning, Result
from pdi.job.alice import attend, in_thread
from pdi.job.driver import Job, Journal, Partner
from pdi.job.model import read_model, save_model
from pdi.job.outcome import Outcome
from pdi.net.channel import Channel
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.remote.state import KeepingJournal
from pdi.reporting import job_page
from pdi.tables.sheet import suggestion
from pdi.tables.table import Table, table_from
from pdi.tables.write import check_destinations, write_atomically

ALICES, BOBS = "Alice's DataFrame", "Bob's DataFrame"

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
        table = asking_only(table, asked_rows)
    say([PLAIN_WARNING] if job.options.access is Access.PLAIN and job.options.by_radius else [])
    _check_outputs(job)
    if not meetings:
        say(table.warnings)
    outcome = driver_for(table, job, meetings, say).run(
        read_model(job.model) if job.model else None
    )
    if job.save_model and (model := outcome.model):
        save_model(model.with_rows(table, job.options), job.save_model)
    if job.page:
        write_atomically({job.page: job_page.of_outcome(table, outcome).encode()})
    return result_of(frame, table, outcome, said)


def _check_outputs(job: FrameJob, limits: Policy | None = None) -> None:
    inputs = [job.model, *settings_files(job.options, job.reading, limits)]
    check_destinations(filter(None, [job.save_model, job.page]), inputs=filter(None, inputs))


def asking_only(table: Table, rows: int) -> Table:
    """Return the table of a frame in which only the gaps of so many first rows are to be filled."""
    kept = int((table.sheet.places < rows).sum())
    return replace(
        table, columns={n: replace(c, asked_rows=kept) for n, c in table.columns.items()}
    )


def driver_for(table: Table, job: FrameJob, meetings: Mapping[str, Meeting], say: Warn) -> Job:
    partners = [Partner(name, partial(meet, table, say)) for name, meet in meetings.items()]
    return Job(table, job.options, partners, KeepingJournal() if job.remote else Journal())


def result_of(frame: pd.DataFrame, table: Table, outcome: Outcome, said: list[str]) -> Result:
    """`said` are the warnings that were issued already."""
    sheet, matched = table.sheet, None
    draws, changes = zip(*(filled(frame, sheet, fills) for fills in outcome.draws), strict=True)
    warn(new := [own for own in dict.fromkeys([*outcome.warnings, *changes[0]]) if own not in said])
    if outcome.matched is not None:
        marks = np.isin(np.arange(len(frame)), sheet.places[outcome.matched])
        matched = pd.Series(marks, frame.index)
    mask, plan = mask_of(frame, sheet, outcome.fills), outcome.plan and plan_text(outcome.plan)
    return Result(draws[0], mask, outcome.report, plan or "", list(draws), said + new, matched)


def in_threads(alice: Any, job: FrameJob, limits: Policy) -> tuple[FrameJob, dict[str, Meeting]]:
    """Return the job as these limits make it, and a meeting for one DataFrame or for each of a
    list. They are numbered from 1."""
    frames = list(alice) if isinstance(alice, list | tuple) else [alice]
    if not frames:
        raise InputError("alice takes a DataFrame, or a list of at least one")
    if len(frames) > 1 and limits.noise:
        raise InputError("noise keeps one partner's noise, so give one alice")
    policy = limits.for_local_job(exact=job.options.exact)
    _check_outputs(job, limits)
    meetings = {str(n): _in_thread(frame, job, policy) for n, frame in enumerate(frames, 1)}
    return replace(job, options=limits.local_options(job.options)), meetings


def _in_thread(alice: pd.DataFrame, job: FrameJob, policy: Policy) -> Meeting:
    @contextmanager
    def meet(bobs: Table, say: Warn) -> Iterator[Channel]:
        table = table_of(alice, ALICES, job.options.id_column, job.reading)
        say(_about_both(table, bobs))
        service = Service(policy, table, job.options.split)
        try:
            with in_thread(partial(attend, guard=Guard(service)), job.link) as channel:
                yield channel
        finally:
            say(service.warnings)

    return meet


def _about_both(alices: Table, bobs: Table) -> list[str]:
    """A keyword may name a column that only one party has."""
    if absent := alices.absent.keys() & bobs.absent.keys():
        hint = suggestion(min(absent), [*alices.columns, *bobs.columns])
        raise InputError(f"neither DataFrame has a column {min(absent)!r}{hint}")
    spared = {*alices.absent.values(), *bobs.absent.values()}
    return [warning for warning in (*alices.warnings, *bobs.warnings) if warning not in spared]
