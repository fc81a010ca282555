"""One trusted peer's job, as Alice allows and records it."""

import contextlib
import functools
import secrets
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from pdi.errors import InputError, PdiError, PeerError, RefusedError, printable, reason
from pdi.evidence.interface import Allowance, Release
from pdi.net.channel import Channel
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols import wire
from pdi.protocols.handshake import Agreement, Inquiry, Opening, Request, hear
from pdi.remote.audit import AuditLog
from pdi.remote.blocks import Host, Layout
from pdi.remote.identity import Identity


class ServerSession(Guard):
    """Each step is on record before it happens; one that cannot be recorded is refused.

    `log` is Alice's terminal, the only place for words that may quote her data.
    """

    def __init__(
        self, service: Service, audit: AuditLog, log: Callable[[str], None], peer: Identity, at: str
    ) -> None:
        super().__init__(service)
        assert service.ledger
        self._ledger, self._log, self.peer, self._address = service.ledger, log, peer, at
        self._job = secrets.token_hex(4)
        who = {"job": self._job, "peer": peer.name, "fingerprint": peer.fingerprint, "address": at}
        self._audit = functools.partial(audit.record, **who)
        self._share: float | None = None
        self._concluding = threading.Lock()
        self._concluded = False
        self.error: PdiError | None = None
        self.is_inquiry = False
        """Whether the peer only asked how the table is cut."""

    def run(self, channel: Channel, host: Host, layout: Layout) -> None:
        self.warn(f"connected from {self._address}")
        noise = self.service.noise_file
        self._record("connected", noise=noise and str(noise.resolve()))
        self.greet(self.peer.name)
        if isinstance(opening := hear(channel, Inquiry | Opening | Request), Inquiry):
            self.is_inquiry = True
            self.note("bob", "Alice's number of blocks, and how many jobs she runs")
            wire.send(channel, layout)
            return
        number, count = opening.block
        if count % layout.blocks:
            raise RefusedError(
                f"Alice's table is cut into {layout.blocks:,} blocks, and Bob's must be cut alike; "
                "give pdi impute a directory of Parquet files"
            )
        if count > 1:
            block = f"block {number + 1:,} of {count:,}"
            self.note("alice", f"that this job is for {block} of Bob's table")
        host.serve(channel, self, opening)

    def admit(self, asked: Agreement) -> Agreement:
        self._record(
            "request",
            kind="exact",
            **_fields(asked.options, "split access protocol backend hide_query draws"),
            **_fields(asked, "bob_rows dry_run by_id"),
            exact_rule=asked.options.literal,
            by_radius=asked.by_neighbours,
            columns=asked.hers(asked.names),
            searches=asked.options.plan is None,
            targets=asked.hers(asked.targets),
            strategies=sorted(asked.strategies),
        )
        agreed, own = super().admit(asked), self.limits.allow_columns
        return replace(agreed, edition=self.token(self.service.digest + repr(own) * bool(own)))

    def token(self, digest: str) -> str:
        with self._writing():
            return self._ledger.edition(digest)

    def admit_private(self, asked: Agreement) -> tuple[Release, Allowance]:
        told = _fields(asked.options, "split loose_ids spend domain backend")
        self._record("request", kind="private", **told, **_fields(asked, "dry_run by_id"))
        with self._writing("noise file or ledger"):
            # Counting nothing gives the ledger the key's name.
            self._ledger.charge(self.peer.key_hash, self.peer.name, "cells", 0, None)
            release, allowance = super().admit_private(asked)
        return release, replace(allowance, peer=self.peer.key_hash)

    def charged(self, share: float) -> None:
        self._share = share
        self._record("answered", share=share, release=self.policy.release)

    def spend(self, unit: str, amount: int, limit: int | None) -> None:
        with self._writing():
            total = self._ledger.charge(self.peer.key_hash, self.peer.name, unit, amount, limit)
        self.spent[unit] += amount
        event = "charged" if unit == "cells" else "submitted"
        self._record(event, **{unit.lower(): amount}, peer_total=total)

    def warn(self, message: str) -> None:
        self._log(printable(f"job {self._job} for {self.peer.name}: {message}"))

    def note(self, learner: str, fact: str) -> None:
        self._record("disclosed", to=learner, fact=fact)

    def conclude(self, error: Exception | None) -> None:
        """Record how the job ended. Only the first call counts."""
        with self._concluding:
            if not self._concluded:
                self._concluded = True
                self._record_outcome(error)

    def _record_outcome(self, error: Exception | None) -> None:
        outcome, details, cells = "finished", {}, self.spent["cells"]
        if error:
            self.error = _explained(error)
            outcome = "refused" if isinstance(error, RefusedError) else "failed"
            public = isinstance(error, RefusedError | PeerError)
            details["reason"] = str(error) if public else f"{type(error).__name__} at Alice"
        try:
            self._audit(outcome, cells=cells, **details)
        except InputError as failure:
            self.warn(str(failure))
            self.error = self.error or failure
        given = f"{cells:,} cells asked for" if cells else "no answer was asked for"
        if self._share is not None:
            given = f"a private job, for {self._share:.0%} of the budget"
        self.warn(f"{outcome}: {self.error if error else given}")

    def _record(self, event: str, **details: object) -> None:
        with self._writing():
            self._audit(event, **details)

    @contextlib.contextmanager
    def _writing(self, files: str = "audit log or ledger") -> Iterator[None]:
        if self._concluded:
            raise RefusedError("the job has been ended")
        try:
            yield
        except InputError as error:
            self.warn(str(error))
            raise RefusedError(f"Alice cannot write her {files}") from error


def _fields(source: object, names: str) -> dict[str, object]:
    return {name: getattr(source, name) for name in names.split()}


def _explained(error: Exception) -> PdiError:
    if isinstance(error, PdiError):
        return error
    explained = PdiError(f"{type(error).__name__}: {reason(error)}")
    explained.__cause__ = error
    return explained
