"""`pdi.simulate`, `pdi.impute` and `pdi.serve`."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Unpack

import pandas as pd

from pdi.backends import Backend
from pdi.frames import keywords
from pdi.frames.keywords import File, Job, JobKeywords, Names, TableKeywords
from pdi.frames.parties import ALICES, Meeting, Warn, fill, in_thread, table_of, warn
from pdi.frames.result import Result
from pdi.net.channel import Channel
from pdi.options import SERVED_WORKERS, Split
from pdi.remote import client, server
from pdi.remote.credentials import Credentials
from pdi.remote.policy import Policy
from pdi.tables.table import Table


def simulate(
    *, alice: pd.DataFrame, bob: pd.DataFrame, split: str, **options: Unpack[JobKeywords]
) -> Result:
    """Fill Bob's gaps by the real protocol, with both parties in this process.

    `split` is "vertical" or "horizontal". The other keywords are the options of `pdi run`, such as
    `id="patient"`, `columns=["glucose"]`, `radius={"age": 10}` and `na={"chol": 0}`.
    """
    job = keywords.job_from(split, options)
    return fill(bob, job, in_thread(alice, job))


def impute(
    data: pd.DataFrame,
    *,
    split: str,
    peer: str,
    key: File,
    cert: File,
    trust: File,
    peer_name: str | Iterable[str] = (),
    **options: Unpack[JobKeywords],
) -> Result:
    """Be Bob: fill the gaps of `data` with the help of the Alice who serves at `peer`, HOST:PORT.

    `key` and `cert` are Bob's, from `pdi keygen`, and `trust` is Alice's certificate. The other
    keywords are those of `simulate`.
    """
    job = keywords.job_from(split, options)
    return fill(data, job, over_tls(peer, credentials_from(key, cert, trust, peer_name), job))


def serve(
    data: pd.DataFrame,
    *,
    split: str,
    listen: str,
    key: File,
    cert: File,
    trust: File,
    peer_name: str | Iterable[str] = (),
    allow_columns: Names = None,
    allow_plain: bool = False,
    max_cells: int | None = None,
    min_neighbours: int | None = None,
    plan: File | None = None,
    backend: str = "auto",
    audit_log: File | None = None,
    ledger: File | None = None,
    max_workers: int = SERVED_WORKERS,
    max_jobs: int = 4,
    once: bool = False,
    ready: Callable[[str], object] | None = None,
    stop: threading.Event | None = None,
    **options: Unpack[TableKeywords],
) -> None:
    """Be Alice: serve `data` at `listen`, HOST:PORT, until interrupted or until `stop` is set.

    With `once`, return after one job, or raise its error. `ready` is called with the address once
    Bob can connect. The other keywords are the options of `pdi serve`. Events go to the
    logger "pdi".
    """
    keywords.check_keywords(options, TableKeywords)
    policy = Policy(
        columns=None if allow_columns is None else keywords.names(allow_columns),
        allow_plain=allow_plain,
        max_cells=None if max_cells is None else keywords.count("max_cells", max_cells, least=0),
        max_workers=keywords.count("max_workers", max_workers, least=1),
        min_neighbours=None
        if min_neighbours is None
        else keywords.count("min_neighbours", min_neighbours, least=0),
        plan=keywords.plan_from(plan),
        backend=keywords.choice("backend", backend, Backend),
    )
    table = table_of(data, ALICES, keywords.id_from(options), keywords.reading_from(options))
    warn(table.warnings)

    def announce(address: object) -> None:
        if ready:
            ready(str(address))

    server.serve(
        table,
        keywords.choice("split", split, Split),
        listen,
        credentials_from(key, cert, trust, peer_name),
        policy=policy,
        audit_log=None if audit_log is None else Path(audit_log),
        ledger=None if ledger is None else Path(ledger),
        max_jobs=keywords.count("max_jobs", max_jobs, least=1),
        once=once,
        ready=announce,
        stop=stop,
    )


def credentials_from(key: File, cert: File, trust: File, peer_name: object) -> Credentials:
    credentials = Credentials(key, cert, trust, keywords.listed(peer_name))
    warn(credentials.warnings)
    return credentials


def over_tls(peer: str, credentials: Credentials, job: Job) -> Meeting:
    @contextmanager
    def meet(table: Table, say: Warn) -> Iterator[Channel]:
        say(table.warnings)
        with client.connect(peer, credentials, job.link) as channel:
            yield channel

    return meet
