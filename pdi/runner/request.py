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
from pdi.config.definition import REPEATABLE, Form, Topic, option
from pdi.config.files import Outputs, settings_files
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.config.values import listed
from pdi.errors import InputError
from pdi.net.address import Address
from pdi.net.link import Link, parse_link
from pdi.remote.settings import Keys

if TYPE_CHECKING:
    from pdi.engines.mpspdz.handoff import Handoff
    from pdi.job.driver import Job, Partner
    from pdi.job.model import Model
    from pdi.net.channel import Channel
    from pdi.tables.table import Table

Warn = Callable[..., None]
Meeting = Callable[[Mapping[str, str]], AbstractContextManager["Channel"]]
"""Connects Bob to an Alice whom he has started, given the named columns that his table lacks."""
NETWORK_HELP = (
    "Emulate lan (10 Gbps, 2 ms round trip), metro (1 Gbps, 15 ms), wan (100 Mbps, 100 ms), "
    "or a rate and round-trip time such as 50Mbps,40ms."
)
SCHEDULER = option(
    None,
    Topic.COMPUTING,
    "Compute on this Dask cluster, as tcp://127.0.0.1:PORT or tls://HOST:PORT.",
    "ADDRESS",
)


def _addresses(given: Any) -> list[str]:
    if not (texts := listed(given)):
        raise TypeError
    for text in texts:
        Address.parse(text)
    return texts


@dataclass(frozen=True, kw_only=True)
class Request(Keys):
    given: Options = field(default_factory=Options)
    reading: Reading = field(default_factory=Reading)
    limits: Policy = field(default_factory=Policy)
    output: Outputs = field(default_factory=Outputs)
    alices: tuple[Path, ...] = option(
        (), Topic.TABLES, "Alice's table, or each partner's.", REPEATABLE, flag="--alice"
    )
    """The partners whom Bob starts himself. In Python, these are DataFrames."""
    bob: Path | None = option(None, Topic.TABLES, "Bob's table, which has the gaps.")
    """None for a DataFrame, and for the built-in cohort until that is written."""
    saved: Path | None = option(
        None,
        Topic.FILLING,
        "Fill from a saved model. After a private job that needs no peer, and costs no budget.",
        flag="--model",
    )
    peers: Sequence[str] = option(
        (),
        Topic.CONNECTION,
        "Where Alice, or each partner, serves.",
        Form("HOST:PORT", _addresses, "HOST:PORT, or a list of at least one", repeatable=True),
        flag="--peer",
    )
    link: Link | None = option(
        None,
        Topic.COMPUTING,
        NETWORK_HELP,
        Form("NAME|RATE,RTT", parse_link, "a text"),
        flag="--network",
    )
    scheduler: str | None = SCHEDULER
    dry_run: bool = option(False, Topic.OUTPUT, "With --peer, only show what it would take.")
    resume: bool = option(False, Topic.OUTPUT, "Go on with an interrupted job.")
    handoff: "Handoff | None" = None

    @property
    def policy(self) -> Policy:
        """That of each Alice whom Bob starts."""
        return self.limits.for_local_job(exact=self.given.exact)

    @functools.cached_property
    def model(self) -> "Model | None":
        from pdi.job.model import read_model

        return read_model(self.saved) if self.saved else None

    @functools.cached_property
    def options(self) -> Options:
        """Those given, as Alice's limits and a saved model complete them."""
        options = replace(self.given, exact=self.policy.exact) if self.alices else self.given
        partners = len(self.alices) + len(self.peers)
        return self.model.options_for(options, self.reading, partners) if self.model else options

    @property
    def in_blocks(self) -> bool:
        """Whether the job needs `pdi.cluster`."""
        tables = filter(None, (self.bob, *self.alices))
        return bool(self.scheduler) or any(path.is_dir() for path in tables)

    @property
    def inputs(self) -> list[Path]:
        """The files that the job reads or keeps."""
        named = [own for own in (self.bob, *self.alices, self.saved) if isinstance(own, Path)]
        return [*named, *self.key_files, *settings_files(self.given, self.reading, self.limits)]

    def check(self, outputs: Iterable[Path | None], warn: Warn, kept: Sequence[Path] = ()) -> None:
        """Refuse or warn before any work. No output may be in or among the `kept` either."""
        from pdi.tables.write import check_destinations

        check_destinations(filter(None, outputs), inputs=[*self.inputs, *kept])
        if len(self.alices) > 1 and self.limits.noise:
            raise InputError("--noise is for one partner, so give one --alice")
        self.policy.resolved(self.options.split)
        if self.options.access is Access.PLAIN and self.options.leaves_choice("access"):
            warn(PLAIN_WARNING)

    def remote(self, warn: Warn, connect: Callable[..., Any] | None = None) -> list["Partner"]:
        """Return the peers. `connect` stands in for `pdi.remote.client.connect`."""
        if not self.peers:
            return []
        from pdi.engines.backends import exposures
        from pdi.job.driver import Partner
        from pdi.remote import client

        warn(*exposures(self.given.backend, self.given.domain))
        reach = functools.partial(
            connect or client.connect, credentials=self.credentials(warn), link=self.link
        )
        return [Partner(peer, functools.partial(reach, peer)) for peer in self.peers]

    def job(
        self,
        table: "Table",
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
        return Job(table, self.options, partners, journal)
