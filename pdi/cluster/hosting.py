"""Alice's side, for a table in a directory or for jobs that run on a cluster.

Her own process keeps every decision: each call of a job's policy hook comes back to it, and with
that the ledger and the audit log. A worker only computes.

Horizontally, and wherever her table fits one block, she serves the table or a sample of it.
Vertically a larger table is cut once, at the start, by her own number of rows. Exact jobs read
their block from a scratch file. A private job needs no worker: her own process answers it from her
first block.
"""

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from pdi.cluster.pool import Pool, open_pool, publish
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.job import api
from pdi.job.alice import attend, in_thread
from pdi.job.driver import Partner
from pdi.job.merging import distinct_warnings
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols.handshake import Opening, Request, hear
from pdi.remote.blocks import Host
from pdi.tables.table import Kind, Table, read_table

if TYPE_CHECKING:  # a table in one file need not wait for Arrow and pandas
    from pdi.cluster.cutting import Pieces


@contextlib.contextmanager
def hosting(
    path: Path, job: Options, reading: Reading, scheduler: str | None = None
) -> Iterator[Host]:
    """`job` gives the split and the key."""
    if scheduler is None and not path.is_dir():
        yield Host(read_table(path, job.id_column, reading))
        return
    with open_pool(scheduler) as pool, hosted(pool, path, job, reading) as host:
        yield host


@contextlib.contextmanager
def hosted(pool: Pool, path: Path, job: Options, reading: Reading) -> Iterator["PoolHost"]:
    from pdi.cluster import cutting
    from pdi.cluster.directory import open_directory

    with pool.scratch() as scratch:
        host = functools.partial(PoolHost, pool=pool, paths=[scratch / "block-0.pickle"])
        if not path.is_dir():
            yield host(read_table(path, job.id_column, reading))
            return
        directory = open_directory(pool, path, job.id_column, reading)
        count = cutting.blocks_for(directory)
        if count > 1 and job.split is Split.HORIZONTAL:
            first, *others = [cutting.sample(pool, directory, 2 * count, scratch)]
            part = f"; jobs use a sample of {first.rows:,}"
        elif count > 1 and job.id_column is None:
            raise InputError(cutting.NEEDS_ID)
        else:
            first, *others = cutting.cut(pool, directory, count, scratch)
            part = f", in {count:,} blocks"
        most = count * cutting.BLOCK_ROWS
        terms = {
            "Table": f"{path}, {directory.rows:,} rows, {job.split}{part}",
            "Size": f"it is public that there are {most // 2:,} to {most:,} rows",
        }
        (table,) = pool.map(_read_block, [first], "reading Alice's table")
        terms = terms if count > 1 else {}
        yield host(table, 1 + len(others), terms, others=others, stamps=directory.stamps)


@dataclass(kw_only=True)
class PoolHost(Host):
    pool: Pool
    paths: list[Path]
    """Of each block's table, for the workers."""
    others: Sequence["Pieces"] = ()
    """The blocks after the first."""
    stamps: str = ""
    """They change whenever a file does."""

    def prepare(self, service: Service) -> None:
        table, paths = self.table, self.paths
        service.digest += self.stamps
        service.is_partial = bool(self.terms)
        _store(table, paths[0])
        if self.others and service.policy.exact:  # else any exact job is refused, on any block
            paths += [paths[0].with_stem(f"block-{number}") for number in range(1, self.blocks)]
            task = functools.partial(_store_block, _read_like(table))
            blocks = list(zip(self.others, paths[1:], strict=True))
            found = self.pool.map(task, blocks, "reading Alice's blocks")
            said = [*table.warnings, *service.warnings]
            service.warnings += distinct_warnings([said, *found])[len(set(said)) :]

    def serve(self, channel: Channel, guard: Guard, opening: Opening) -> None:
        if not isinstance(opening, Request):
            attend(channel, guard, opening)
            return
        task = functools.partial(_serve_block, self.paths, guard.service.split, guard, opening)
        with self.pool.sharing(guard):
            self.pool.converse(channel, task)

    @contextlib.contextmanager
    def as_partner(
        self, service: Service, link: Link | None, warn: Callable[..., None], *, private: bool
    ) -> Iterator[Partner]:
        """Yield the Alice of `pdi run`. She serves each block in a thread beside Bob's task."""
        self.prepare(service)
        table, guard = self.table, Guard(service)  # one counts for all blocks, as a ledger would
        exact = functools.partial(_serve_block, self.paths, service.split, guard, None)
        serve = functools.partial(attend, guard=guard) if private else exact
        try:
            with self.pool.sharing(guard):
                yield Partner(table.sheet.source, functools.partial(in_thread, serve, link))
        finally:
            said = dict.fromkeys([*table.warnings, *service.warnings])
            warn(*(warning for warning in said if warning not in table.absent.values()))


def _serve_block(
    paths: list[Path], split: Split, guard: Guard, request: Request | None, channel: Channel
) -> None:
    request = request or hear(channel, Request)
    table = pickle.loads(paths[request.block[0] % len(paths)].read_bytes())
    api.serve(channel, table, split, guard, request)


def _read_like(first: Table) -> Reading:
    """Return how to read a further block, so that its columns have the kinds of the first."""
    columns, reading = first.columns.values(), first.sheet.reading
    categorical = [own.name for own in columns if own.kind and own.categorical]
    numeric = [own.name for own in columns if own.kind is Kind.NUMBER and not own.categorical]
    return replace(reading, categorical=categorical, numeric=numeric)


def _read_block(pieces: "Pieces") -> Table:
    table = pieces.table()
    return replace(table, sheet=replace(table.sheet, cells=[]))


def _store_block(reading: Reading, block: tuple["Pieces", Path]) -> list[str]:
    """Return the warnings about it."""
    table = block[0].table(reading)
    table.require_distinct_ids()
    _store(table, block[1])
    return table.warnings


def _store(table: Table, path: Path) -> None:
    """Leave out the file's own cells, which Alice's jobs never read."""
    publish(path, pickle.dumps(replace(table, sheet=replace(table.sheet, cells=[], original=None))))
