"""Alice's server: any number of jobs on one table, for the peers that she trusts."""

import ctypes
import gc
import hashlib
import os
import socket
import ssl
import threading
from collections.abc import Callable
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
from pdi.remote.settings import Serving
from pdi.remote.state import state_directory
from pdi.tables.sheet import Format
from pdi.tables.table import Table

_STOPPED = "the server was stopped"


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


class Server:
    """Making one draws or reads the noise. `log` gets a line for each event, from any thread; those
    lines may quote the table."""

    def __init__(
        self,
        host: Host,
        split: Split,
        policy: Policy,
        serving: Serving,
        credentials: Credentials,
        log: Callable[[str], None],
        timeouts: Timeouts | None = None,
    ) -> None:
        self.host, self.credentials, self.log = host, credentials, log
        self._address, self.timeouts = serving.listen, timeouts or Timeouts()
        policy, once = policy.resolved(split), serving.once
        backends.available(policy.backend)  # one that is missing fails now, and not in each job
        audit_log, self.ledger = records_at(serving.audit_log, serving.ledger)
        noise = policy.noise or noise_file(host.table, self.ledger)
        if len(set(map(os.path.realpath, (audit_log, self.ledger, noise)))) < 3:
            raise InputError(
                f"the audit log, the ledger and the noise in {noise} must be three files"
            )
        self.audit = AuditLog(audit_log)
        self.service = Service(policy, host.table, split, noise, Ledger(self.ledger))
        host.prepare(self.service)
        self.layout = Layout(host.blocks, serving.max_jobs, once)
        self._seats = Seats(1 if once else serving.max_jobs, one_for_each_peer=not once)
        self._sessions: set[ServerSession] = set()
        self._rejections = Rejections(self.audit, log)
        self.done = False
        self.error: PdiError | None = None

    def run(self, ready: Callable[[str], object] | None, stop: threading.Event | None) -> None:
        """Serve until `stop` is set or an exception, such as Ctrl-C's, interrupts. `ready` is given
        the bound address. With `once`, return after one job, or raise its error."""
        service, policy = self.service, self.service.policy
        limits = {own.keyword: getattr(policy, name) for name, own in options_of(Policy).items()}
        limits |= {"fixed_plan": limits.pop("plan") is not None, "delta": policy.chosen_delta}
        self.listener = Listener(self._address, self._attend)
        try:
            self.audit.record(
                "started",
                pdi=__version__,
                address=str(self.listener.address),
                file=service.whole.sheet.source,
                split=service.split,
                blocks=self.host.blocks,
                columns=list(service.table.columns),
                unprotected=service.open,
                **limits,
            )
            if ready:
                ready(str(self.listener.address))
            while not (self.done or (stop and stop.is_set())):
                self.listener.poll()
        finally:
            self.done = True
            self.listener.close(self.timeouts.grace)
            for session in self._sessions.copy():  # still computing
                session.conclude(PeerError(_STOPPED))
            self._rejections.flush()
        if self.error:
            raise self.error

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
