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
from typing import TYPE_CHECKING, Any, cast

from pdi import cleanup
from pdi.cluster.pool import SHARED_SCRATCH, Pool, open_pool, publish
from pdi.config.choices import Split
from pdi.config.keys import Key
from pdi.config.reading import Reading
from pdi.errors import InputError, RefusedError
from pdi.hooks import PolicyHook
from pdi.job import api, private
from pdi.job.alice import in_thread
from pdi.job.driver import Partner
from pdi.job.merging import distinct_warnings
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.policy.guard import Guard
from pdi.policy.service import Service, only
from pdi.protocols.handshake import Agreement
from pdi.remote.blocks import MAX_BLOCKS, NEEDS_ID, Block, Host, Layout, hear
from pdi.tables.table import Kind, Table, read_table

if TYPE_CHECKING:  # a table in one file need not wait for Arrow and pandas
    from pdi.cluster.cutting import Pieces


@contextlib.contextmanager
def hosting(
    path: Path, split: Split, key: Key | None, reading: Reading, scheduler: str | None
) -> Iterator[tuple[Table, Host]]:
    """Yield the table and the host to give to `pdi.remote.server.serve`."""
    if scheduler is None and not path.is_dir():
        yield read_table(path, key, reading), Host()
        return
    with open_pool(scheduler) as pool, hosted(pool, path, split, key, reading) as found:
        yield found


@contextlib.contextmanager
def hosted(
    pool: Pool, path: Path, split: Split, key: Key | None, reading: Reading
) -> Iterator[tuple[Table, "PoolHost"]]:
    """Yield the host, and the table from which it makes its service: all, a sample or a block."""
    from pdi.cluster import cutting
    from pdi.cluster.directory import open_directory

    with cleanup.private_directory() as scratch:
        pool.require_visible(scratch, SHARED_SCRATCH)
        if not path.is_dir():
            yield read_table(path, key, reading), PoolHost(pool, scratch, [], {}, "")
            return
        directory = open_directory(pool, path, key, reading)
        count = cutting.blocks_for(directory)
        if count > 1 and split is Split.HORIZONTAL:
            first, *others = [cutting.sample(pool, directory, 2 * count, scratch)]
            part = f"; jobs use a sample of {first.rows:,}"
        elif count > 1 and key is None:
            raise InputError(NEEDS_ID)
        else:
            first, *others = cutting.cut(pool, directory, count, scratch)
            part = f", in {count:,} blocks"
        most = count * cutting.BLOCK_ROWS
        terms = {
            "Table": f"{path}, {directory.rows:,} rows, {split}{part}",
            "Size": f"it is public that there are {most // 2:,} to {most:,} rows",
        }
        (table,) = pool.map(_read_block, [first])
        stamps = directory.stamps
        yield table, PoolHost(pool, scratch, others, terms if count > 1 else {}, stamps)


class PoolHost(Host):
    def __init__(
        self,
        pool: Pool,
        scratch: Path,
        others: Sequence["Pieces"],
        terms: dict[str, str],
        stamps: str,
    ) -> None:
        """`others` are the blocks after the first. `stamps` change whenever a file does."""
        self._pool, self.terms, self._others, self._stamps = pool, terms, others, stamps
        self.blocks, self._paths = 1 + len(others), [scratch / "block-0.pickle"]

    def prepare(self, service: Service) -> None:
        table, paths = service.whole, self._paths
        service.digest += self._stamps
        _store(table, paths[0])
        if self._others and service.policy.exact:  # else any exact job is refused, on any block
            paths += [paths[0].with_stem(f"block-{number}") for number in range(1, self.blocks)]
            task = functools.partial(_store_block, _read_like(table))
            found = self._pool.map(task, list(zip(self._others, paths[1:], strict=True)))
            said = [*table.warnings, *service.warnings]
            service.warnings += distinct_warnings([said, *found])[len(set(said)) :]

    def serve(self, channel: Channel, guard: Guard, block: Block) -> None:
        if private.is_asked(channel):
            private.serve(channel, guard)
            return
        with self._pool.sharing(guard):
            self._pool.converse(channel, functools.partial(self._task(guard).serve, block))

    @contextlib.contextmanager
    def as_partner(
        self, service: Service, link: Link | None, warn: Callable[..., None]
    ) -> Iterator[Partner]:
        """Yield the Alice of `pdi run`. She serves each block in a thread beside Bob's task."""
        self.prepare(service)
        table, guard = service.whole, Guard(service)  # one counts for all blocks, as a ledger would
        attend = functools.partial(self._task(guard).attend, Layout(self.blocks, MAX_BLOCKS))
        try:
            with self._pool.sharing(guard):
                yield Partner(table.sheet.source, functools.partial(in_thread, attend, link))
        finally:
            said = dict.fromkeys([*table.warnings, *service.warnings])
            warn(*(warning for warning in said if warning not in table.absent.values()))

    def _task(self, guard: Guard) -> "_Task":
        return _Task(guard, self._paths, guard.service.split, self.is_whole)


@dataclass(frozen=True)
class _Task:
    """Alice as a worker has her. As a job's policy hook, it leaves every decision to the guard."""

    guard: Guard
    paths: list[Path]
    split: Split
    is_whole: bool

    def attend(self, layout: Layout, channel: Channel) -> None:
        """Do all that a server does with a connection. Bob opens a private job in her process."""
        if block := hear(channel, layout):
            if private.is_asked(channel):
                private.serve(channel, self.guard)
            else:
                self.serve(block, channel)

    def serve(self, block: Block, channel: Channel) -> None:
        table = pickle.loads(self.paths[block.number % len(self.paths)].read_bytes())
        api.serve(channel, table, self.split, cast(PolicyHook, self))

    def admit(self, asked: Agreement) -> Agreement:
        agreed = self.guard.admit(asked)
        if asked.by_radius and not self.is_whole:
            raise RefusedError(
                "the paper's rule needs all rows at once, and Alice's table is too large for that; "
                "leave out --radius, --search paper and any plan with radii"
            )
        return agreed

    def table_for(self, agreed: Agreement, table: Table) -> Table:
        return only(table, self.guard.columns_for(agreed))

    def __getattr__(self, method: str) -> Any:
        if method.startswith("_"):  # such as those that pickle looks for
            raise AttributeError(method)
        return getattr(self.guard, method)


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
