"""Alice's append-only record: one JSON object a line, with no value from any table."""

import contextlib
import fcntl
import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

from pdi.errors import InputError, trying_to

AUDIT_VERSION = 1
REJECTIONS_PER_MINUTE = 30
_OPENING = b'{"version": 1, "time": "'


class AuditLog:
    def __init__(self, path: Path) -> None:
        """Refuse a file that holds anything else, as a slip of the finger might name a table."""
        self.path = path
        with self._opened() as file:
            if not _OPENING.startswith(os.pread(file.fileno(), len(_OPENING), 0)):
                raise InputError(f"{path} is not an audit log, so nothing is added to it")

    def record(self, event: str, /, **details: object) -> None:
        """Return once the line is on the disk. The file may be rotated between two calls."""
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = json.dumps(
            {"version": AUDIT_VERSION, "time": now, "event": event} | details, default=str
        )
        with self._opened() as file:
            size = os.fstat(file.fileno()).st_size
            # A full disk or a crash may have cut the last line short.
            torn = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
            file.write((b"\n" if torn else b"") + line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    @contextlib.contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        writing = trying_to(f"write the audit log {self.path}")
        with writing, open(self.path, "a+b", opener=partial(os.open, mode=0o600)) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield file


class Rejections:
    """Lists failed handshakes up to a rate and counts the rest, lest strangers fill the disk."""

    def __init__(self, audit: AuditLog, log: Callable[[str], None]) -> None:
        self._audit, self._log = audit, log
        self._lock = threading.RLock()
        self._minute_ends = 0.0
        self._count = 0

    def add(self, address: str, cause: str) -> None:
        with self._lock:
            if time.monotonic() > self._minute_ends:
                self.flush()
                self._minute_ends = time.monotonic() + 60
            self._count += 1
            if self._count <= REJECTIONS_PER_MINUTE:
                self._record(f"rejected {address}: {cause}", address=address, reason=cause)

    def flush(self) -> None:
        with self._lock:
            unlisted, self._count = self._count - REJECTIONS_PER_MINUTE, 0
            if unlisted > 0:
                self._record(f"rejected {unlisted:,} more connections", unlisted=unlisted)

    def _record(self, line: str, **details: object) -> None:
        try:
            self._audit.record("rejected", **details)
        except InputError as error:
            self._log(str(error))
        self._log(line)
