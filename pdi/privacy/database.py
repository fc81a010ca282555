"""SQLite files that survive a crash and can be shared by several servers."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from pdi.errors import InputError, reason


@contextlib.contextmanager
def transaction(
    path: Path, what: str, *, wait_seconds: float, create: bool = False
) -> Iterator[sqlite3.Connection]:
    """Lock the file, and have all of the block's changes on the disk when it ends, or none.

    Without `create`, a file that has gone is an error. `what` names the file in errors.
    """
    try:
        if create and not path.exists():
            path.touch(0o600)
        address = f"{path.absolute().as_uri()}?mode=rw"
        connection = sqlite3.connect(address, timeout=wait_seconds, uri=True)
        with contextlib.closing(connection) as database:
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.commit()
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot use the {what} {path}: {reason(error)}") from error
