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
from pdi.cluster.pool import SHARED_SCRATCH, Pool, open_pool, publishing
from pdi.config.choices import Split
from pdi.config.keys import Key
from pdi.config.policy import Policy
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
            yield read_table(path, key, reading), PoolHost(pool, scratch, split, [], {}, "")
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
        yield table, PoolHost(pool, scratch, split, others, terms if count > 1 else {}, stamps)


@contextlib.contextmanager
def local_partner(
    table: Table, host: "PoolHost", policy: Policy, link: Link | None, warn: Callable[[str], None]
) -> Iterator[Partner]:
    """Yield the Alice of `pdi run`. She serves each block in a thread beside Bob's task."""
    host.prepare(service := Service(policy, table, host.stored.split))
    guard = Guard(service)  # one counts for all the blocks, as a server's ledger would
    serve = functools.partial(_serve_locally, host.stored, guard, Layout(host.blocks, MAX_BLOCKS))
    try:
        with host.pool.sharing(guard):
            yield Partner(table.sheet.source, functools.partial(in_thread, serve, link))
    finally:
        for warning in dict.fromkeys([*table.warnings, *service.warnings]):
            if warning not in table.absent.values():
                warn(warning)


@dataclass(frozen=True)
class Stored:
    """Alice's blocks, as a task finds them."""

    paths: list[Path]
    split: Split
    is_whole: bool

    def serve(self, guard: Guard, block: Block, channel: Channel) -> None:
        if private.is_asked(channel):
            private.serve(channel, guard)
            return
        table = pickle.loads(self.paths[block.number % len(self.paths)].read_bytes())
        api.serve(channel, table, self.split, cast(PolicyHook, _BlockHook(guard, self.is_whole)))


class PoolHost(Host):
    def __init__(
        self,
        pool: Pool,
        scratch: Path,
        split: Split,
        others: Sequence["Pieces"],
        terms: dict[str, str],
        stamps: str,
    ) -> None:
        """`others` are the blocks after the first. `stamps` change whenever a file does."""
        self.pool, self.terms, self._others, self._stamps = pool, terms, others, stamps
        self.blocks, self.is_whole = 1 + len(others), not terms
        self.stored = Stored([scratch / "block-0.pickle"], split, self.is_whole)

    def prepare(self, service: Service) -> None:
        table, paths = service.whole, self.stored.paths
        service.digest += self._stamps
        _store(table, paths[0])
        if self._others and service.policy.exact:  # else any exact job is refused, on any block
            paths += [paths[0].with_stem(f"block-{number}") for number in range(1, self.blocks)]
            task = functools.partial(_store_block, _read_like(table))
            found = self.pool.map(task, list(zip(self._others, paths[1:], strict=True)))
            said = [*table.warnings, *service.warnings]
            service.warnings += distinct_warnings([said, *found])[len(set(said)) :]

    def serve(self, channel: Channel, guard: Guard, block: Block) -> None:
        if private.is_asked(channel):
            private.serve(channel, guard)
            return
        with self.pool.sharing(guard):
            self.pool.converse(channel, functools.partial(self.stored.serve, guard, block))


@dataclass(frozen=True)
class _BlockHook:
    """A policy hook that leaves every decision to the guard, and keeps the table where it is."""

    guard: Guard
    is_whole: bool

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
        return getattr(self.guard, method)


def _serve_locally(stored: Stored, guard: Guard, layout: Layout, channel: Channel) -> None:
    if block := hear(channel, layout):
        stored.serve(guard, block, channel)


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
    with publishing(path) as draft:
        bare = replace(table, sheet=replace(table.sheet, cells=[], original=None))
        draft.write_bytes(pickle.dumps(bare))
