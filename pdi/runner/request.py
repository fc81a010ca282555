"""What a command or a Python function is told about Bob's job, and the job that follows from it.

Importing this loads nothing heavy, since Alice's process is to start before Bob's has loaded.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdi.config.choices import Access
from pdi.config.files import Outputs, settings_files
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.job.model import Model, read_model
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.tables.table import Table, read_table
from pdi.tables.write import check_destinations

if TYPE_CHECKING:
    from pdi.engines.mpspdz.handoff import Handoff
    from pdi.job.driver import Job, Partner
    from pdi.remote.credentials import Credentials

Warn = Callable[..., None]
Meeting = Callable[[Mapping[str, str]], AbstractContextManager[Channel]]
"""Connects Bob to an Alice whom he has started, given the named columns that his table lacks."""


@dataclass(frozen=True)
class Request:
    given: Options
    reading: Reading = field(default_factory=Reading)
    link: Link | None = None
    bob: Path | None = None
    """None for a DataFrame, and for the built-in cohort until that is written."""
    alices: Sequence[Any] = ()
    """The paths or the DataFrames of the partners whom Bob starts himself."""
    limits: Policy = field(default_factory=Policy)
    output: Outputs = field(default_factory=Outputs)
    saved: Path | None = None
    """The model to fill from."""
    peers: Sequence[str] = ()
    credentials: "Credentials | None" = None
    dry_run: bool = False
    handoff: "Handoff | None" = None

    @property
    def policy(self) -> Policy:
        """That of each Alice whom Bob starts."""
        return self.limits.for_local_job(exact=self.given.exact)

    @functools.cached_property
    def model(self) -> Model | None:
        return read_model(self.saved) if self.saved else None

    @functools.cached_property
    def options(self) -> Options:
        """Those given, as Alice's limits and a saved model complete them."""
        options = replace(self.given, exact=self.policy.exact) if self.alices else self.given
        partners = len(self.alices) + len(self.peers)
        return self.model.options_for(options, self.reading, partners) if self.model else options

    @property
    def inputs(self) -> list[Path]:
        """The files that the job reads or keeps."""
        keys = self.credentials.files if self.credentials else []
        named = [own for own in (self.bob, *self.alices, self.saved) if isinstance(own, Path)]
        return [*named, *keys, *settings_files(self.given, self.reading, self.limits)]

    def check(self, outputs: Iterable[Path | None], warn: Warn, kept: Sequence[Path] = ()) -> None:
        """Refuse or warn before any work. No output may be in or among the `kept` either."""
        check_destinations(filter(None, outputs), inputs=[*self.inputs, *kept])
        if len(self.alices) > 1 and self.limits.noise:
            raise InputError("--noise is for one partner, so give one --alice")
        self.policy.resolved(self.options.split)
        if self.options.access is Access.PLAIN and self.options.by_radius:
            warn(PLAIN_WARNING)

    def table(self) -> Table:
        assert self.bob is not None
        return read_table(self.bob, self.given.id_column, self.reading)

    def remote(self, warn: Warn, connect: Callable[..., Any] | None = None) -> list["Partner"]:
        """Return the peers. `connect` stands in for `pdi.remote.client.connect`."""
        from pdi.engines.backends import exposures
        from pdi.job.driver import Partner
        from pdi.remote import client

        if not self.credentials:
            return []
        warn(*exposures(self.given.backend, self.given.domain))
        reach = functools.partial(
            connect or client.connect, credentials=self.credentials, link=self.link
        )
        return [Partner(peer, functools.partial(reach, peer)) for peer in self.peers]

    def job(
        self,
        table: Table,
        meetings: Sequence[tuple[str, Meeting]],
        warn: Warn,
        connect: Callable[..., Any] | None = None,
    ) -> "Job":
        """Return the job on Bob's table, with the peers or with these partners."""
        from pdi.job.driver import Job, Journal, Partner
        from pdi.remote.state import KeepingJournal

        absent = table.absent if len(meetings) == 1 else {}
        for warning in table.warnings:
            if warning not in absent.values():
                warn(warning)
        partners = [Partner(name, functools.partial(meet, absent)) for name, meet in meetings]
        journal = KeepingJournal() if self.peers else Journal()
        partners = partners or self.remote(warn, connect)
        return Job(table, self.options, partners, journal, handoff=self.handoff)
