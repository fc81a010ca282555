"""What each peer has asked for, and which noise was served, across jobs, servers and restarts."""

import json
import secrets
import sqlite3
from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import astuple
from pathlib import Path

from pdi.errors import InputError
from pdi.policy.guard import check_limit
from pdi.privacy.database import transaction
from pdi.privacy.store import Sighting
from pdi.remote.identity import Identity

LEDGER_VERSION = 1
_LOCK_SECONDS = 60
_COUNTS = {"cells": ("spent", "cells"), "IDs": ("submitted", "ids")}
"""For each unit, its table and its column."""


class Ledger:
    """An SQLite file. A peer is its public key, so a renewed certificate gets no new budget."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._transaction(create=True) as database:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if tables and (version != LEDGER_VERSION or "spent" not in tables):
                raise InputError(f"{path} is not a ledger of version {LEDGER_VERSION}")
            for layout in (
                *(f"{table} (key_hash PRIMARY KEY, name, {n})" for table, n in _COUNTS.values()),
                "releases (file, digest, release, token, changes, UNIQUE (digest, token))",
                "noised (file PRIMARY KEY, columns)",
                "editions (digest PRIMARY KEY, token)",
            ):
                database.execute(f"CREATE TABLE IF NOT EXISTS {layout}")
            database.execute(f"PRAGMA user_version = {LEDGER_VERSION}")

    def charge(self, peer: Identity, amount: int, limit: int | None, unit: str = "cells") -> int:
        """Count the whole amount, durably, or refuse and count none. Return the peer's total."""
        table, column = _COUNTS[unit]
        with self._transaction() as database:
            query = f"SELECT coalesce(sum({column}), 0) FROM {table} WHERE key_hash = ?"
            spent: int = database.execute(query, (peer.key_hash,)).fetchone()[0]
            check_limit(unit, amount, spent, limit)
            row = (peer.key_hash, peer.name, spent + amount)
            database.execute(f"REPLACE INTO {table} VALUES (?, ?, ?)", row)
        return spent + amount

    def counts(self, unit: str) -> dict[str, tuple[str, int]]:
        """Return each peer's name and count, by the hash of its key."""
        with self._transaction() as database:
            rows = database.execute(f"SELECT * FROM {_COUNTS[unit][0]}")
            return {key_hash: (name, count) for key_hash, name, count in rows}

    def edition(self, digest: str) -> str:
        """Return a random token that stands for the digest, which a peer could test guesses on."""
        with self._transaction() as database:
            row = (digest, secrets.token_hex(16))
            database.execute("INSERT OR IGNORE INTO editions VALUES (?, ?)", row)
            query = "SELECT token FROM editions WHERE digest = ?"
            return str(database.execute(query, (digest,)).fetchone()[0])

    def sightings(self, file: str, table: str, release: int) -> list[Sighting]:
        query = "SELECT * FROM releases WHERE (file = ? OR digest = ?) AND release = ?"
        with self._transaction() as database:
            return [Sighting(*row) for row in database.execute(query, (file, table, release))]

    def remember(self, sighting: Sighting) -> None:
        with self._transaction() as database:
            database.execute(
                "INSERT INTO releases VALUES (?, ?, ?, ?, ?) ON CONFLICT (digest, token) DO "
                "UPDATE SET file = excluded.file, changes = max(changes, excluded.changes)",
                astuple(sighting),
            )

    def remember_columns(self, noise_file: Path, names: Collection[str]) -> None:
        with self._transaction() as database:
            row = (str(noise_file.resolve()), json.dumps(list(names)))
            database.execute("REPLACE INTO noised VALUES (?, ?)", row)

    def noise_for_similar(self, names: Collection[str], release: int) -> Path | None:
        """Return the noise file of an earlier table that shares most of its columns with these, and
        was served in this release or a later one."""
        query = "SELECT * FROM noised WHERE file IN (SELECT file FROM releases WHERE release >= ?)"
        with self._transaction() as database:
            for file, listed in database.execute(query, (release,)):
                earlier = set(json.loads(listed))
                if 2 * len(earlier.intersection(names)) > min(len(earlier), len(names)):
                    return Path(file)
        return None

    def _transaction(self, *, create: bool = False) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self.path, "ledger", wait_seconds=_LOCK_SECONDS, create=create)
