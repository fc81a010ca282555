"""How many cells each peer has asked for, across jobs, servers and restarts."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from pdi.errors import InputError, RefusedError, reason
from pdi.remote.identity import Identity

LEDGER_VERSION = 1
_LOCK_SECONDS = 60


class Ledger:
    """An SQLite file. A peer is its public key, so a renewed certificate gets no new budget."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._transaction(create=True) as database:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.execute("CREATE TABLE spent (key_hash PRIMARY KEY, name, cells)")
                database.execute(f"PRAGMA user_version = {LEDGER_VERSION}")
            elif version != LEDGER_VERSION:
                raise InputError(f"{path} is not a ledger of version {LEDGER_VERSION}")

    def charge(self, peer: Identity, cells: int, limit: int | None) -> int:
        """Count all the cells, durably, or refuse and count none. Return the peer's new total."""
        with self._transaction() as database:
            query = "SELECT coalesce(sum(cells), 0) FROM spent WHERE key_hash = ?"
            spent: int = database.execute(query, (peer.key_hash,)).fetchone()[0]
            if limit is not None and cells > (left := max(limit - spent, 0)):
                raise RefusedError(
                    f"the job asks for {cells:,} more cells, and {left:,} are left of the "
                    f"{limit:,} that Alice allows this peer"
                )
            row = (peer.key_hash, peer.name, spent + cells)
            database.execute("REPLACE INTO spent VALUES (?, ?, ?)", row)
        return spent + cells

    @contextlib.contextmanager
    def _transaction(self, *, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            if create and not self.path.exists():
                self.path.touch(0o600)
            address = f"{self.path.absolute().as_uri()}?mode=rw"
            with contextlib.closing(sqlite3.connect(address, _LOCK_SECONDS, uri=True)) as database:
                database.execute("PRAGMA synchronous = EXTRA")
                database.execute("BEGIN IMMEDIATE")
                yield database
                database.commit()
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot use the ledger {self.path}: {reason(error)}") from error
