"""Keeping the noise, so that every job, peer and restart meets the same.

A *release* is all the noise that one epsilon pays for. The noise file holds each release's entries,
and none is used before it is on the disk. A *witness*, kept in another place, remembers how far
each release has got, so that a noise file that was lost, or replaced by an older copy, is noticed.
"""

import contextlib
import json
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.privacy.database import transaction

NOISE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"pdiN")
_WAIT_SECONDS = 1800
"""Another server may hold the lock while it trains models."""
Entries = dict[str, Any]


@dataclass(frozen=True)
class Sighting:
    """How far a release had got when a server last used it."""

    file: str
    table: str
    """The table's fingerprint."""
    release: int
    token: str
    """Random, and drawn with the release."""
    changes: int


class Witness(Protocol):
    def sightings(self, file: str, table: str, release: int) -> list[Sighting]:
        """Return those of this release that concern either this file or this table."""

    def remember(self, sighting: Sighting) -> None: ...


class NoiseStore:
    """One release's entries, which are JSON values. With no path, they are only kept in memory."""

    def __init__(
        self, path: Path | None, release: int, table: str, witness: Witness | None = None
    ) -> None:
        self.path, self.release, self._table, self._witness = path, release, table, witness
        self.is_new = False
        """Whether `begin` started the release."""
        self._lock = threading.Lock()
        self._texts: dict[str, str] = {}
        self._seen: list[Sighting] = []

    @contextlib.contextmanager
    def editing(self) -> Iterator[Entries]:
        """Yield the entries, which no other job or server can read or change meanwhile. What the
        block sets, changes or deletes is on the disk when it ends, unless it ends in an error."""
        with self._lock:
            if self.path is None:
                yield (entries := _parsed(self._texts))
                self._texts = _written(entries)
                return
            file = str(self.path.resolve())
            if self._witness:
                self._seen += self._witness.sightings(file, self._table, self.release)
            if not self.path.exists():
                self._check({})
            with transaction(
                self.path, "--noise file", wait_seconds=_WAIT_SECONDS, create=True
            ) as database:
                stored = self._read(database)
                self._check(entries := _parsed(stored))
                yield entries
                if _written(entries) != stored:
                    entries.setdefault("token", secrets.token_hex(16))
                    entries["changes"] = entries.get("changes", 0) + 1
                    self._write(database, _written(entries), stored)
            if entries:
                token, changes = entries["token"], entries["changes"]
                self._seen = [Sighting(file, self._table, self.release, token, changes)]
                if self._witness:
                    self._witness.remember(self._seen[0])

    def releases(self) -> dict[int, Entries]:
        """Return the entries of every release in the file, and make no file where there is none."""
        assert self.path
        found: dict[int, Entries] = {}
        if self._witness:
            self._seen += self._witness.sightings(
                str(self.path.resolve()), self._table, self.release
            )
        if self.path.exists():
            with transaction(self.path, "--noise file", wait_seconds=_WAIT_SECONDS) as database:
                self._read(database)  # for its check of the format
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

    def _check(self, stored: Entries) -> None:
        for seen in self._seen:
            if seen.token != stored.get("token") or seen.changes > stored["changes"]:
                raise InputError(
                    f"this table was served with the noise in {seen.file}, and {self.path} is "
                    f"{'an older copy' if seen.token == stored.get('token') else 'not that file'}"
                    f"{'' if stored else ' or is missing'}; restore it or name it with --noise, "
                    + self.another_release()
                )

    def _read(self, database: sqlite3.Connection) -> dict[str, str]:
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.execute(
                "CREATE TABLE entries (release, name, value, PRIMARY KEY (release, name))"
            )
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {NOISE_VERSION}")
        marks = [
            database.execute(f"PRAGMA {mark}").fetchone()[0]
            for mark in ("application_id", "user_version")
        ]
        if marks != [_APPLICATION_ID, NOISE_VERSION]:
            raise InputError(f"{self.path} is not a noise file of version {NOISE_VERSION}")
        query = "SELECT name, value FROM entries WHERE release = ?"
        return dict(database.execute(query, (self.release,)).fetchall())

    def _write(
        self, database: sqlite3.Connection, texts: dict[str, str], stored: dict[str, str]
    ) -> None:
        for name, text in texts.items() - stored.items():
            database.execute("REPLACE INTO entries VALUES (?, ?, ?)", (self.release, name, text))
        for name in stored.keys() - texts.keys():
            query = "DELETE FROM entries WHERE release = ? AND name = ?"
            database.execute(query, (self.release, name))


def _parsed(texts: dict[str, str]) -> Entries:
    return {name: json.loads(text) for name, text in texts.items()}


def _written(entries: Entries) -> dict[str, str]:
    return {name: json.dumps(value) for name, value in entries.items()}
