"""Keeping the noise, so that every job, peer and restart meets the same.

A *release* is all the noise that one epsilon pays for. The noise file holds each release's entries,
and none is used before it is on the disk. The ledger, kept in another place, remembers how far
each release has got, so that a noise file that was lost, or replaced by an older copy, is noticed.
"""

import contextlib
import json
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.privacy.database import Format
from pdi.privacy.ledger import Ledger, Sighting

_FORMAT = Format(
    name="noise file",
    version=1,
    application_id=int.from_bytes(b"pdiN"),
    tables=("entries (release, name, value, PRIMARY KEY (release, name))",),
    wait_seconds=1800,  # another server may hold the lock while it trains models
)
Entries = dict[str, Any]


class NoiseStore:
    """One release's entries, which are JSON values. With no path, they are only kept in memory."""

    def __init__(
        self, path: Path | None, release: int, table: str, ledger: Ledger | None = None
    ) -> None:
        self.path, self.release, self._table, self._ledger = path, release, table, ledger
        self.is_new = False
        """Whether `begin` started the release."""
        self._lock = threading.Lock()
        self._in_memory = "{}"
        self._seen: list[Sighting] = []

    @contextlib.contextmanager
    def editing(self) -> Iterator[Entries]:
        """Yield the entries, which no other job or server can read or change meanwhile. What the
        block sets, changes or deletes is on the disk when it ends, unless it ends in an error."""
        with self._lock:
            if self.path is None:
                yield (entries := json.loads(self._in_memory))
                self._in_memory = json.dumps(entries)
                return
            self._check_exists(self.path)
            with _FORMAT.transaction(self.path, create=True) as database:
                query = "SELECT name, value FROM entries WHERE release = ?"
                stored = dict(database.execute(query, [self.release]).fetchall())
                self._check(entries := {name: json.loads(text) for name, text in stored.items()})
                yield entries
                if {name: json.dumps(value) for name, value in entries.items()} != stored:
                    self._write(database, entries)
            if entries:
                progress = self.release, entries["token"], entries["changes"]
                self._seen = [Sighting(str(self.path.resolve()), self._table, *progress)]
                if self._ledger:
                    self._ledger.remember(self._seen[0])

    def releases(self) -> dict[int, Entries]:
        """Return the entries of every release in the file, and make no file where there is none."""
        assert self.path
        found: dict[int, Entries] = {}
        if self._check_exists(self.path):
            with _FORMAT.transaction(self.path, create=True) as database:
                for release, name, text in database.execute("SELECT * FROM entries"):
                    found.setdefault(release, {})[name] = json.loads(text)
            self._check(found.get(self.release, {}))
        return found

    def begin(self, entries: Entries, split: Split, policy: Policy) -> None:
        """Start the release, or check that the stored one was made on the same terms."""
        self.is_new = "terms" not in entries
        terms = {"split": split.value, "epsilon": policy.epsilon, "delta": policy.chosen_delta}
        for name, stored in entries.setdefault("terms", terms).items():
            if stored != terms[name]:
                raise self.mismatch(f"with {name} {stored}, not {terms[name]}")

    def mismatch(self, how: str) -> InputError:
        return InputError(
            f"the noise in {self.path} was drawn {how}; go back to that, {self.another_release()}"
        )

    def another_release(self) -> str:
        """Return the end of an error that says how to go on."""
        return (
            f"or give --release {self.release + 1}, which draws fresh noise and so costs each "
            "person a second epsilon"
        )

    def _check_exists(self, path: Path) -> bool:
        """Ask the ledger what was served. Return whether the file exists, or fail if it should."""
        if self._ledger:
            self._seen += self._ledger.sightings(str(path.resolve()), self._table, self.release)
        if not (exists := path.exists()):
            self._check({})
        return exists

    def _check(self, stored: Entries) -> None:
        for seen in self._seen:
            if seen.token != stored.get("token") or seen.changes > stored["changes"]:
                raise InputError(
                    f"this table was served with the noise in {seen.file}, and {self.path} is "
                    f"{'an older copy' if seen.token == stored.get('token') else 'not that file'}"
                    f"{'' if stored else ' or is missing'}; restore it or name it with --noise, "
                    + self.another_release()
                )

    def _write(self, database: sqlite3.Connection, entries: Entries) -> None:
        entries.setdefault("token", secrets.token_hex(16))
        entries["changes"] = entries.get("changes", 0) + 1
        rows = [(self.release, name, json.dumps(value)) for name, value in entries.items()]
        database.execute("DELETE FROM entries WHERE release = ?", [self.release])
        database.executemany("INSERT INTO entries VALUES (?, ?, ?)", rows)
