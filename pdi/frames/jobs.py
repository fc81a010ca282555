"""`pdi.simulate`, `pdi.impute` and `pdi.serve`."""

import inspect
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pdi.config.definition import check_keywords, from_keywords, keywords_of, options_of
from pdi.config.options import Options
from pdi.config.policy import LOCAL_KEYWORDS, Policy, local_policy
from pdi.config.values import Count, listed
from pdi.errors import InputError
from pdi.frames import keywords
from pdi.frames.keywords import File, FrameJob
from pdi.frames.parties import ALICES, Meeting, Warn, fill, in_threads, table_of, warn
from pdi.frames.result import Result
from pdi.net.channel import Channel
from pdi.privacy.guard import Service
from pdi.privacy.terms import exposure
from pdi.remote import client, server
from pdi.remote.credentials import Credentials
from pdi.tables.table import Table


def simulate(
    *, alice: pd.DataFrame | Sequence[pd.DataFrame], bob: pd.DataFrame, split: str, **options: Any
) -> Result:
    """Fill Bob's gaps by the real protocol, with both parties in this process.

    `split` is "vertical" or "horizontal". The other keywords are the options of `pdi run`, such as
    `id="patient"`, `columns=["glucose"]`, `radius={"age": 10}` and `na={"chol": 0}`.
    """
    his = {name: value for name, value in options.items() if name not in LOCAL_KEYWORDS}
    job = keywords.job_from(split, his)
    return fill(bob, job, in_threads(alice, job, local_policy(options)))


def impute(
    data: pd.DataFrame,
    *,
    split: str,
    peer: str | Sequence[str],
    key: File,
    cert: File,
    trust: File | Sequence[File],
    peer_name: str | Iterable[str] = (),
    **options: Any,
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
    trust: File | Sequence[File],
    peer_name: str | Iterable[str] = (),
    audit_log: File | None = None,
    ledger: File | None = None,
    max_jobs: int = 4,
    once: bool = False,
    ready: Callable[[str], object] | None = None,
    stop: threading.Event | None = None,
    **options: Any,
) -> None:
    """Be Alice: serve `data` at `listen`, HOST:PORT, until interrupted or until `stop` is set.

    With `once`, return after one job, or raise its error. `ready` is called with the address once
    Bob can connect. The other keywords are the options of `pdi serve`. Events go to the
    logger "pdi".
    """
    check_keywords(options, [*keywords_of(Policy), "id", *keywords.READING_KEYWORDS])
    policy = Policy(**from_keywords(Policy, options))
    about_table = Options(**from_keywords(Options, {"split": str(split), "id": options.get("id")}))
    table = table_of(data, ALICES, about_table.id_column, keywords.reading_from(options))
    warn(table.warnings)

    def prepared(service: Service) -> None:
        warn(service.warnings)
        for warning in exposure(service, None):
            logging.getLogger("pdi").warning(warning)

    def announce(address: object) -> None:
        if ready:
            ready(str(address))

    server.serve(
        table,
        about_table.split,
        listen,
        credentials_from(key, cert, trust, peer_name),
        policy=policy,
        audit_log=None if audit_log is None else Path(audit_log),
        ledger=None if ledger is None else Path(ledger),
        max_jobs=Count(1).from_python("max_jobs", max_jobs),
        once=once,
        prepared=prepared,
        ready=announce,
        stop=stop,
    )


def _showing_keywords(function: Callable[..., Any], group: type) -> None:
    """Let `help` and editors list a group's options among the function's keywords."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    added = [
        inspect.Parameter(option.keyword, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for option in options_of(group).values()
    ]
    function.__dict__["__signature__"] = signature.replace(parameters=[*named, *added, rest])


_showing_keywords(serve, Policy)


def credentials_from(
    key: File, cert: File, trust: File | Sequence[File], peer_name: object
) -> Credentials:
    credentials = Credentials(key, cert, trust, listed(peer_name))
    warn(credentials.warnings)
    return credentials


def over_tls(
    peer: str | Sequence[str], credentials: Credentials, job: FrameJob
) -> dict[str, Meeting]:
    """Return a meeting for one address, or for each of a list."""
    peers = listed(peer)
    if not peers or len(set(peers)) < len(peers):
        raise InputError("peer takes an address, or a list of different ones")
    return {own: _over_tls(own, credentials, job) for own in peers}


def _over_tls(peer: str, credentials: Credentials, job: FrameJob) -> Meeting:
    @contextmanager
    def meet(table: Table, say: Warn) -> Iterator[Channel]:
        say(table.warnings)
        with client.connect(peer, credentials, job.link) as channel:
            yield channel

    return meet
