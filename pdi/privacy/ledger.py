"""What each peer has asked for, and which noise was served, across jobs, servers and restarts."""

import json
import secrets
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from pdi.errors import RefusedError
from pdi.privacy.database import Format

_FORMAT = Format(
    name="ledger",
    version=1,
    tables=(
        "spent (key_hash PRIMARY KEY, name, cells)",
        "submitted (key_hash PRIMARY KEY, name, ids)",
        "releases (file, digest, release, token, changes, UNIQUE (digest, token))",
        "noised (file PRIMARY KEY, columns)",
        "editions (digest PRIMARY KEY, token)",
    ),
    wait_seconds=60,
)
_TABLES = {"cells": "spent", "IDs": "submitted"}


class Sighting(NamedTuple):
    """How far a release of noise had got when a server last used it."""

    file: str
    table: str
    """The table's fingerprint."""
    release: int
    token: str
    """Random, and drawn with the release."""
    changes: int


class Ledger:
    """An SQLite file. A peer is its public key, so a renewed certificate gets no new budget."""

    def __init__(self, path: Path) -> None:
        with _FORMAT.transaction(path, create=True):
            self.path = path

    def charge(self, key_hash: str, name: str, unit: str, amount: int, limit: int | None) -> int:
        """Count so many "cells" or "IDs", durably, or refuse and count none. Return the total."""
        with _FORMAT.transaction(self.path) as database:
            rows = database.execute(f"SELECT * FROM {_TABLES[unit]} WHERE key_hash = ?", [key_hash])
            total = added(unit, amount, sum(count for _, _, count in rows), limit)
            row = key_hash, name, total
            database.execute(f"REPLACE INTO {_TABLES[unit]} VALUES (?, ?, ?)", row)
        return total

    def counts(self, unit: str) -> list[tuple[str, str, int]]:
        """Return each peer's hash of its key, name and count."""
        return self._run(f"SELECT * FROM {_TABLES[unit]}")

    def edition(self, digest: str) -> str:
        """Return a random token that stands for the digest, which a peer could test guesses on."""
        self._run("INSERT OR IGNORE INTO editions VALUES (?, ?)", digest, secrets.token_hex(16))
        return str(self._run("SELECT token FROM editions WHERE digest = ?", digest)[0][0])

    def sightings(self, file: str, table: str, release: int) -> list[Sighting]:
        """Return those of this release that concern either this file or this table."""
        query = "SELECT * FROM releases WHERE (file = ? OR digest = ?) AND release = ?"
        return [Sighting(*row) for row in self._run(query, file, table, release)]

    def remember(self, sighting: Sighting) -> None:
        self._run(
            "INSERT INTO releases VALUES (?, ?, ?, ?, ?) ON CONFLICT (digest, token) DO "
            "UPDATE SET file = excluded.file, changes = max(changes, excluded.changes)",
            *sighting,
        )

    def remember_columns(self, noise: Path, names: Collection[str]) -> None:
        self._run("REPLACE INTO noised VALUES (?, ?)", str(noise.resolve()), json.dumps([*names]))

    def noise_for_similar(self, names: Collection[str], release: int) -> Path | None:
        """Return the noise file of an earlier table that shares most of its columns with these, and
        was served in this release or a later one."""
        query = "SELECT * FROM noised WHERE file IN (SELECT file FROM releases WHERE release >= ?)"
        for file, listed in self._run(query, release):
            earlier = set(json.loads(listed))
            if 2 * len(earlier.intersection(names)) > min(len(earlier), len(names)):
                return Path(file)
        return None

    def _run(self, query: str, *values: object) -> list[Any]:
        with _FORMAT.transaction(self.path) as database:
            return database.execute(query, values).fetchall()


def added(unit: str, amount: int, spent: int, limit: int | None) -> int:
    """Return the new total, or refuse."""
    if limit is not None and amount > (left := max(limit - spent, 0)):
        raise RefusedError(
            f"the job asks for {amount:,} more {unit}, and {left:,} are left of the {limit:,} that "
            "Alice allows this peer"
        )
    return spent + amount
