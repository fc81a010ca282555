"""Choosing how `pdi serve` holds its table. One file and no cluster need no further imports."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pdi.cluster.pool import open_pool
from pdi.config.choices import Split
from pdi.config.keys import Key
from pdi.config.reading import Reading
from pdi.remote.blocks import Host
from pdi.tables.table import Table, read_table


@contextlib.contextmanager
def hosting(
    path: Path, split: Split, key: Key | None, reading: Reading, scheduler: str | None
) -> Iterator[tuple[Table, Host]]:
    """Yield the table and the host to give to `pdi.remote.server.serve`."""
    if scheduler is None and not path.is_dir():
        yield read_table(path, key, reading), Host()
        return
    from pdi.cluster.alice import hosted

    with open_pool(scheduler) as pool, hosted(pool, path, split, key, reading) as found:
        yield found
