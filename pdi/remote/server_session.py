"""One trusted peer's job, as Alice allows and records it."""

import contextlib
import secrets
import threading
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError, PdiError, PeerError, RefusedError, printable, reason
from pdi.hooks import PolicyHook, Request
from pdi.job import api
from pdi.net.address import Address
from pdi.net.channel import Channel
from pdi.remote.audit import AuditLog
from pdi.remote.identity import Identity
from pdi.remote.ledger import Ledger
from pdi.remote.policy import check, minimum, offered
from pdi.tables.table import Table


@dataclass(frozen=True)
class Service:
    """What all of a server's jobs share."""

    table: Table
    split: Split
    policy: Policy
    audit: AuditLog
    ledger: Ledger
    log: Callable[[str], None]
    """Alice's terminal, the only place for words that may quote her data."""


class ServerSession(PolicyHook):
    """Each step is on record before it happens; one that cannot be recorded is refused."""

    def __init__(self, service: Service, peer: Identity, address: Address) -> None:
        self._service, self._peer, self._address = service, peer, address
        self._job = secrets.token_hex(4)
        self._cells = 0
        self._concluding = threading.Lock()
        self._concluded = False
        self.error: PdiError | None = None

    def run(self, channel: Channel) -> None:
        service, policy = self._service, self._service.policy
        self._say(f"connected from {self._address}")
        with self._recording():
            self._record("connected")
        table = offered(policy, service.table)
        api.serve(channel, table, service.split, self, plan=policy.plan, backend=policy.backend)

    def admit(self, request: Request) -> None:
        with self._recording():
            self._record("request", **asdict(request))
        check(self._service.policy, request, self._service.table)

    def min_neighbours(self, request: Request) -> int:
        return minimum(self._service.policy, request)

    def max_workers(self) -> int:
        return self._service.policy.max_workers

    def charge(self, cells: int) -> None:
        with self._recording():
            total = self._service.ledger.charge(self._peer, cells, self._service.policy.max_cells)
            self._cells += cells
            self._record("charged", cells=cells, peer_total=total)

    def note(self, learner: str, fact: str) -> None:
        with self._recording():
            self._record("disclosed", to=learner, fact=fact)

    def conclude(self, error: Exception | None) -> None:
        """Record how the job ended. Only the first call counts."""
        with self._concluding:
            if not self._concluded:
                self._concluded = True
                self._record_outcome(error)

    def _record_outcome(self, error: Exception | None) -> None:
        outcome, details = "finished", {}
        if error:
            self.error = _explained(error)
            outcome = "refused" if isinstance(error, RefusedError) else "failed"
            public = isinstance(error, RefusedError | PeerError)
            details["reason"] = str(error) if public else f"{type(error).__name__} at Alice"
        try:
            self._record(outcome, cells=self._cells, **details)
        except InputError as failure:
            self._say(str(failure))
            self.error = self.error or failure
        self._say(f"{outcome}: {self.error if error else f'{self._cells:,} cells asked for'}")

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        if self._concluded:
            raise RefusedError("the job has been ended")
        try:
            yield
        except InputError as error:
            self._say(str(error))
            raise RefusedError("Alice cannot write her audit log or ledger") from error

    def _record(self, event: str, **details: object) -> None:
        peer = self._peer
        who = {"peer": peer.name, "fingerprint": peer.fingerprint, "address": str(self._address)}
        self._service.audit.record(event, job=self._job, **who, **details)

    def _say(self, words: str) -> None:
        self._service.log(printable(f"job {self._job} for {self._peer.name}: {words}"))


def _explained(error: Exception) -> PdiError:
    if isinstance(error, PdiError):
        return error
    explained = PdiError(f"{type(error).__name__}: {reason(error)}")
    explained.__cause__ = error
    return explained
