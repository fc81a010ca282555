"""SQLite files that survive a crash and can be shared by several servers."""

import contextlib
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pdi.errors import InputError, reason


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    version: int
    application_id: int = 0
    tables: tuple[str, ...]
    """Their definitions. Every file of this version has the first, and gets the others."""
    wait_seconds: float

    @contextlib.contextmanager
    def transaction(self, path: Path, *, create: bool = False) -> Iterator[sqlite3.Connection]:
        """Lock the file, and have all of the block's changes on the disk when it ends, or none.
        Without `create`, a file that has gone or is empty is an error."""
        try:
            if create and not path.exists():
                path.touch(0o600)
            address = f"{path.absolute().as_uri()}?mode=rw"
            connection = sqlite3.connect(address, timeout=self.wait_seconds, uri=True)
            with contextlib.closing(connection) as database:
                run = database.execute
                run("PRAGMA synchronous = EXTRA")
                run("BEGIN IMMEDIATE")
                marks = {"application_id": self.application_id, "user_version": self.version}
                tables = {name for (name,) in run("SELECT name FROM sqlite_master")}
                stored = {mark: run(f"PRAGMA {mark}").fetchone()[0] for mark in marks}
                if create and not tables:
                    for mark, value in marks.items():
                        run(f"PRAGMA {mark} = {value}")
                elif stored != marks or self.tables[0].split()[0] not in tables:
                    raise InputError(f"{path} is not a {self.name} of version {self.version}")
                for table in self.tables if create else ():
                    run(f"CREATE TABLE IF NOT EXISTS {table}")
                yield database
                database.commit()
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot use the {self.name} {path}: {reason(error)}") from error
