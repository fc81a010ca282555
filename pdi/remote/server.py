"""Alice's server: any number of jobs on one table, for the peers that she trusts."""

import contextlib
import ctypes
import gc
import hashlib
import logging
import os
import socket
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pdi import __version__
from pdi.config.choices import Split
from pdi.config.definition import options_of
from pdi.config.policy import Policy
from pdi.engines import backends
from pdi.errors import BUSY, InputError, PdiError, PeerError, RefusedError
from pdi.net import tls
from pdi.net.address import Address
from pdi.net.carrier import SecureChannel, Timeouts
from pdi.net.link import Link
from pdi.policy.service import Service
from pdi.privacy.ledger import Ledger
from pdi.remote.audit import AuditLog, Rejections
from pdi.remote.blocks import Host, Layout
from pdi.remote.credentials import Credentials
from pdi.remote.listener import Listener
from pdi.remote.seats import Seats
from pdi.remote.server_session import ServerSession
from pdi.remote.state import state_directory
from pdi.tables.sheet import Format
from pdi.tables.table import Table

_STOPPED = "the server was stopped"
_LOGGER = logging.getLogger("pdi")


def serve(
    table: Table,
    split: Split,
    listen: str,
    credentials: Credentials,
    *,
    policy: Policy | None = None,
    audit_log: Path | None = None,
    ledger: Path | None = None,
    max_jobs: int = 4,
    once: bool = False,
    prepared: Callable[[Service], None] | None = None,
    ready: Callable[[Address], object] | None = None,
    stop: threading.Event | None = None,
    log: Callable[[str], None] = _LOGGER.info,
    timeouts: Timeouts | None = None,
    host: Host | None = None,
) -> None:
    """Serve on HOST:PORT until `stop` is set or an exception, such as Ctrl-C's, interrupts.

    `prepared` is called once the noise is drawn or read. `ready` is then given the bound address,
    which tells the port where 0 was asked for. With `once`, return after the first trusted peer's
    job, or raise its error. `log` gets a line for each event, from any thread; those lines may
    quote the table. `host` computes the jobs, by default in this process.
    """
    policy, stop = (policy or Policy()).resolved(split), stop or threading.Event()
    address = Address.parse(listen)
    backends.available(policy.backend)  # a pinned one that is missing fails now, not in each job
    audit_log, ledger = records_at(audit_log, ledger)
    noise = policy.noise or noise_file(table, ledger)
    if len(set(map(os.path.realpath, (audit_log, ledger, noise)))) < 3:
        raise InputError(f"the audit log, the ledger and the noise in {noise} must be three files")
    audit, host = AuditLog(audit_log), host or Host()
    host.prepare(service := Service(policy, table, split, noise, Ledger(ledger)))
    if prepared:
        prepared(service)
    layout = Layout(host.blocks, max_jobs, once)
    server = _Server(
        service, host, layout, audit, log, address, credentials, timeouts or Timeouts()
    )
    with contextlib.closing(server):
        limits = {own.keyword: getattr(service.policy, n) for n, own in options_of(Policy).items()}
        limits |= {"fixed_plan": limits.pop("plan") is not None, "delta": policy.chosen_delta}
        audit.record(
            "started",
            pdi=__version__,
            address=str(server.listener.address),
            file=table.sheet.source,
            split=split,
            blocks=host.blocks,
            columns=list(service.table.columns),
            unprotected=service.open,
            **limits,
        )
        if ready:
            ready(server.listener.address)
        while not (stop.is_set() or server.done):
            server.listener.poll()
    if server.error:
        raise server.error


def noise_file(table: Table, ledger: Path) -> Path:
    """It lies beside the table and not beside the ledger, so that one loss does not take both."""
    if table.sheet.format is not Format.FRAME:
        return Path(f"{table.sheet.source}.noise")
    names = hashlib.sha256(repr(sorted(table.columns)).encode()).hexdigest()
    return ledger.with_name(f"frame-{names[:12]}.noise")


def records_at(audit_log: Path | None, ledger: Path | None) -> tuple[Path, Path]:
    """Return the two paths, which are by default in the user's state directory."""
    audit_log = audit_log or state_directory() / "audit.jsonl"
    return audit_log, ledger or state_directory() / "ledger.sqlite"


@dataclass
class _Server:
    service: Service
    host: Host
    layout: Layout
    audit: AuditLog
    log: Callable[[str], None]
    address: Address
    credentials: Credentials
    timeouts: Timeouts
    done: bool = False
    error: PdiError | None = None

    def __post_init__(self) -> None:
        once = self.layout.once
        self._seats = Seats(1 if once else self.layout.max_jobs, one_for_each_peer=not once)
        self._sessions: set[ServerSession] = set()
        self._rejections = Rejections(self.audit, self.log)
        self.listener = Listener(self.address, self._attend)

    def close(self) -> None:
        self.done = True
        self.listener.close(self.timeouts.grace)
        for session in self._sessions.copy():  # still computing
            session.conclude(PeerError(_STOPPED))
        self._rejections.flush()

    def _attend(self, plain: socket.socket, origin: Address) -> None:
        plain.settimeout(self.timeouts.handshake)
        context = self.credentials.server_context
        with context.wrap_socket(plain, server_side=True, do_handshake_on_connect=False) as secure:
            try:
                with tls.explaining_handshake():
                    secure.do_handshake()
                    peer = self.credentials.identify(secure)
                    link = tls.greet_bob(secure)
            except PeerError as error:
                self._rejections.add(str(origin), str(error))
            else:
                session = ServerSession(self.service, self.audit, self.log, peer, str(origin))
                self._run(secure, link, session)
                release_memory()

    def _run(self, secure: ssl.SSLSocket, link: Link | None, session: ServerSession) -> None:
        seated = False

        def conclude(error: Exception | None) -> None:
            session.conclude(PeerError(_STOPPED) if error and self.done else error)
            if self.layout.once and seated and not (self.done or session.is_inquiry):
                self.error, self.done = session.error, True

        self._sessions.add(session)
        try:
            with SecureChannel(secure, link, self.timeouts, conclude) as channel:
                # The wait lets a job that is just ending give up its seat.
                seated = self._seats.take(session.peer.key_hash, self.timeouts.grace)
                if not seated:
                    raise RefusedError(BUSY)
                self.listener.admit()
                session.run(channel, self.host, self.layout)
            conclude(channel.failure)
        except Exception as error:  # no job may take the server with it
            conclude(error)
        finally:
            self._sessions.discard(session)
            if seated and (session.is_inquiry or not self.layout.once):
                self._seats.give_up(session.peer.key_hash)


def release_memory() -> None:
    """A job leaves a few large objects, and the collector only runs when there are many."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # glibc keeps a pool per thread
        trim(0)
