"""One trusted peer's job, as Alice allows and records it."""

import contextlib
import secrets
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from pdi.errors import InputError, PdiError, PeerError, RefusedError, printable, reason
from pdi.evidence.interface import Allowance, Release
from pdi.net.address import Address
from pdi.net.channel import Channel
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols.handshake import Agreement
from pdi.remote import blocks
from pdi.remote.audit import AuditLog
from pdi.remote.identity import Identity
from pdi.remote.ledger import Ledger


@dataclass(frozen=True)
class Records:
    """Where all of a server's jobs are recorded."""

    audit: AuditLog
    ledger: Ledger
    log: Callable[[str], None]
    """Alice's terminal, the only place for words that may quote her data."""


class ServerSession(Guard):
    """Each step is on record before it happens; one that cannot be recorded is refused."""

    def __init__(
        self, service: Service, records: Records, peer: Identity, address: Address
    ) -> None:
        super().__init__(service)
        self._records, self.peer, self._address = records, peer, address
        self._job = secrets.token_hex(4)
        self._cells = 0
        self._share: float | None = None
        self._concluding = threading.Lock()
        self._concluded = False
        self.error: PdiError | None = None
        self.is_inquiry = False
        """Whether the peer only asked how the table is cut."""

    def run(self, channel: Channel, host: blocks.Host, layout: blocks.Layout) -> None:
        self._say(f"connected from {self._address}")
        with self._recording():
            noise = self.service.noise_file
            self._record("connected", noise=noise and str(noise.resolve()))
        self.greet(self.peer.name)
        if (block := blocks.hear(channel, layout)) is None:
            self.is_inquiry = True
            self.note("bob", "Alice's number of blocks, and how many jobs she runs")
            return
        if block.of > 1:
            self.note("alice", f"that this job is for {block} of Bob's table")
        host.serve(channel, self, block)

    def admit(self, asked: Agreement) -> Agreement:
        options, own = asked.options, self.limits.allow_columns
        with self._recording():
            self._record(
                "request",
                kind="exact",
                **_fields(options, "split access protocol backend exact_rule hide_query draws"),
                **_fields(asked, "bob_rows dry_run by_radius by_id"),
                columns=asked.hers(asked.names),
                searches=options.plan is None,
                targets=asked.hers(asked.targets),
                strategies=sorted(asked.strategies),
            )
            agreed = super().admit(asked)
            edition = self._records.ledger.edition(self.service.digest + repr(own) * bool(own))
        return replace(agreed, edition=edition)

    def admit_private(self, asked: Agreement) -> tuple[Release, Allowance]:
        with self._recording():
            told = _fields(asked.options, "split loose_ids spend domain backend")
            self._record("request", kind="private", **told, **_fields(asked, "dry_run by_id"))
            self._records.ledger.charge(self.peer, 0, None)  # so that it has the key's name
        with self._recording("noise file or ledger"):
            return super().admit_private(asked)

    def allowance(self) -> Allowance:
        return replace(super().allowance(), peer=self.peer.key_hash)

    def charged(self, share: float) -> None:
        self._share = share
        with self._recording():
            self._record("answered", share=share, release=self.policy.release)

    def spend(self, unit: str, amount: int, limit: int | None) -> None:
        with self._recording():
            total = self._records.ledger.charge(self.peer, amount, limit, unit)
            if unit == "cells":
                self._cells += amount
                self._record("charged", cells=amount, peer_total=total)
            else:
                self._record("submitted", ids=amount, peer_total=total)

    def warn(self, message: str) -> None:
        self._say(message)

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
        given = f"{self._cells:,} cells asked for" if self._cells else "no answer was asked for"
        if self._share is not None:
            given = f"a private job, for {self._share:.0%} of the budget"
            given = given if self._share else "a private job, at no cost to the budget"
        self._say(f"{outcome}: {self.error if error else given}")

    @contextlib.contextmanager
    def _recording(self, files: str = "audit log or ledger") -> Iterator[None]:
        if self._concluded:
            raise RefusedError("the job has been ended")
        try:
            yield
        except InputError as error:
            self._say(str(error))
            raise RefusedError(f"Alice cannot write her {files}") from error

    def _record(self, event: str, **details: object) -> None:
        peer = self.peer
        who = {"peer": peer.name, "fingerprint": peer.fingerprint, "address": str(self._address)}
        self._records.audit.record(event, job=self._job, **who, **details)

    def _say(self, words: str) -> None:
        self._records.log(printable(f"job {self._job} for {self.peer.name}: {words}"))


def _fields(source: object, names: str) -> dict[str, object]:
    return {name: getattr(source, name) for name in names.split()}


def _explained(error: Exception) -> PdiError:
    if isinstance(error, PdiError):
        return error
    explained = PdiError(f"{type(error).__name__}: {reason(error)}")
    explained.__cause__ = error
    return explained
