"""Bob's job on a DataFrame, with Alice in a thread or on another machine."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdi.config.keys import Key
from pdi.config.plan import plan_text
from pdi.config.reading import Reading
from pdi.frames.cells import filled, mask_of, sheet_of
from pdi.frames.result import PdiWarning, Result
from pdi.job.alice import attend_locally, in_thread
from pdi.job.driver import Job
from pdi.job.outcome import Outcome
from pdi.net.channel import Channel
from pdi.runner import outputs
from pdi.runner.request import Request
from pdi.tables.table import Table, table_from

ALICES, BOBS = "Alice's DataFrame", "Bob's DataFrame"


def table_of(frame: pd.DataFrame, source: str, id_column: Key | None, reading: Reading) -> Table:
    return table_from(sheet_of(frame, source, id_column, reading), id_column)


def warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, PdiWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    depth, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("pdi.", "contextlib")):
        depth, frame = depth + 1, frame.f_back
    return depth


class Said(list[str]):
    """The warnings of one call, each of which is issued once."""

    def __call__(self, *messages: str) -> None:
        self.extend(new := [own for own in dict.fromkeys(messages) if own not in self])
        warn(*new)


def fill(frame: pd.DataFrame, request: Request) -> Result:
    request.check(request.output.notes, say := Said())
    table = table_of(frame, BOBS, request.given.id_column, request.reading)
    return result_of(frame, table, request, job_for(table, request, say).run(request.model), say)


def job_for(table: Table, request: Request, say: Said) -> Job:
    """Alice's DataFrames are numbered from 1."""
    meetings = [
        (str(number), partial(_in_thread, frame, request, say))
        for number, frame in enumerate(request.alices, 1)
    ]
    return request.job(table, meetings, say)


def result_of(
    frame: pd.DataFrame, table: Table, request: Request, outcome: Outcome, say: Said
) -> Result:
    outputs.write(request.output, table, request.options, outcome, say)
    sheet, matched = table.sheet, None
    draws, changes = zip(*(filled(frame, sheet, fills) for fills in outcome.draws), strict=True)
    say(*changes[0])
    if outcome.matched is not None:
        marks = np.isin(np.arange(len(frame)), sheet.places[outcome.matched])
        matched = pd.Series(marks, frame.index)
    mask, plan = mask_of(frame, sheet, outcome.fills), outcome.plan and plan_text(outcome.plan)
    return Result(draws[0], mask, outcome.report, plan or "", list(draws), list(say), matched)


@contextmanager
def _in_thread(
    alice: Any, request: Request, say: Said, absent: Mapping[str, str]
) -> Iterator[Channel]:
    table, hers = table_of(alice, ALICES, request.given.id_column, request.reading), list[str]()

    def serve(channel: Channel) -> None:
        attend_locally(channel, table, request.options.split, request.policy, absent, hers)

    try:
        with in_thread(serve, request.link) as channel:
            yield channel
    finally:
        say(*hers)
