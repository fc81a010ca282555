"""Alice's side, for a table in a directory or for jobs that run on a cluster.

Her own process keeps every decision: each call of a job's policy hook comes back to it, and with
that the ledger and the audit log. A worker only computes.

Horizontally, and wherever her table fits one block, her process holds the table or a sample of it,
and hands each exact job its table. Vertically a larger table is cut once, at the start, by her own
number of rows, and workers store the columns that exact jobs may use. A private job needs no
worker: her own process answers it from her first block.
"""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from pdi import cleanup
from pdi.cluster import cutting
from pdi.cluster.cutting import Kinds, Pieces
from pdi.cluster.directory import Directory, open_directory
from pdi.cluster.pool import Pool, publishing
from pdi.cluster.report import distinct_warnings
from pdi.config.choices import Split
from pdi.config.keys import Key
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError, RefusedError
from pdi.hooks import PolicyHook
from pdi.job import api, private
from pdi.job.alice import in_thread
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.policy.guard import Guard
from pdi.policy.service import Service, only
from pdi.privacy.ledger import Ledger
from pdi.protocols.handshake import Agreement
from pdi.remote.blocks import Block, Host
from pdi.tables.table import Table, read_table

NEEDS_ID = "a vertical table of several blocks is cut by its IDs, so name their column with --id"


@contextlib.contextmanager
def hosted(
    pool: Pool, path: Path, split: Split, key: Key | None, reading: Reading
) -> Iterator[tuple[Table, "PoolHost"]]:
    """Yield the host, and the table from which it makes its service: all, a sample or a block."""
    if not path.is_dir():
        yield read_table(path, key, reading), PoolHost(pool)
        return
    directory = open_directory(pool, path, key, reading)
    count = cutting.blocks_for(directory)
    with cleanup.private_directory() as scratch:
        if count > 1 and split is Split.HORIZONTAL:
            pieces = [cutting.sample(pool, directory, 2 * count, scratch)]
        elif count > 1 and key is None:
            raise InputError(NEEDS_ID)
        else:
            pieces = cutting.cut(pool, directory, count, scratch)
        if not all(own.rows for own in pieces):
            raise InputError(f"the IDs of {path} are too alike to be cut into blocks")
        (table,) = pool.map(_read_block, pieces[:1])
        yield table, _DirectoryHost(pool, directory, pieces, scratch)


class PoolHost(Host):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def decisions(self, guard: Guard) -> "Decisions":
        return Decisions(guard, [], whole=True)

    def serve(self, channel: Channel, guard: Guard, block: Block) -> None:
        if private.is_asked(channel):
            serve_privately(guard, block, channel)
            return
        with self._pool.sharing(self.decisions(guard)) as decisions:
            self._pool.converse(channel, functools.partial(serve_block, decisions, block))


class _DirectoryHost(PoolHost):
    def __init__(
        self, pool: Pool, directory: Directory, pieces: list[Pieces], scratch: Path
    ) -> None:
        super().__init__(pool)
        self._directory, self._pieces, self.blocks = directory, pieces, len(pieces)
        self._stored = [scratch / f"block-{n}.pickle" for n in range(self.blocks)]
        self._sampled = self.blocks == 1 and pieces[0].rows < directory.rows
        self.is_whole = pieces[0].rows == directory.rows
        self._terms: dict[str, str] = {}

    def service(
        self,
        policy: Policy,
        table: Table,
        split: Split,
        noise_file: Path | None = None,
        ledger: Ledger | None = None,
    ) -> Service:
        service = Service(policy, table, split, noise_file, ledger)
        service.digest += repr([(file.name, file.stamp) for file in self._directory.files])
        self._describe(service)
        if self.blocks > 1 and service.policy.exact:
            _store(only(table, service.open), self._stored[0])
            task = functools.partial(_prepare_block, service.open, cutting.kinds_of(table))
            found = self._pool.map(task, [*zip(self._pieces, self._stored, strict=True)][1:])
            said = [*table.warnings, *service.warnings]
            service.warnings += distinct_warnings([said, *found])[len(set(said)) :]
        return service

    def decisions(self, guard: Guard) -> "Decisions":
        if self.blocks > 1:
            return Decisions(guard, self._stored, whole=False)
        return Decisions(guard, [], whole=not self._sampled)

    def terms(self) -> dict[str, str]:
        return self._terms

    def _describe(self, service: Service) -> None:
        directory = self._directory
        size = f"{directory.form.source}, {directory.rows:,} rows, {service.split}"
        most = cutting.blocks_for(directory) * cutting.BLOCK_ROWS
        if self.blocks > 1:
            self._terms = {"Table": f"{size}, in {self.blocks:,} blocks"}
        elif self._sampled:
            self._terms = {"Table": f"{size}; jobs use a sample of {service.table.rows:,}"}
        if self._terms:
            self._terms["Size"] = f"it is public that there are {most // 2:,} to {most:,} rows"


class Decisions:
    """What a job asks of Alice's own process, from wherever it runs."""

    def __init__(self, guard: Guard, stored: list[Path], *, whole: bool) -> None:
        self._guard, self._stored, self._whole = guard, stored, whole
        self._lock = threading.Lock()

    def outline(self) -> tuple[Table, Split]:
        """The table has no values, and only tells the handshake whether there are IDs."""
        service = self._guard.service
        ids: list[str] | None = None if service.table.ids is None else []
        return replace(_bare(service.table), columns={}, ids=ids), service.split

    def call(self, method: str, *arguments: Any) -> Any:
        with self._lock:
            return getattr(self._guard, method)(*arguments)

    def admit(self, request: Agreement) -> Agreement:
        agreed: Agreement = self.call("admit", request)
        if request.by_radius and not self._whole:
            raise RefusedError(
                "the paper's rule needs all rows at once, and Alice's table is too large for that; "
                "leave out --radius, --search paper and any plan with radii"
            )
        return agreed

    def table_for(self, request: Agreement, block: Block) -> Table | tuple[Path, list[str]]:
        """Return the table to serve, or the file that holds it and the columns for this peer."""
        table = self.call("table_for", request, self._guard.service.table)
        if not self._stored:
            return _bare(table)
        return self._stored[block.number % len(self._stored)], list(table.columns)


@dataclass(frozen=True)
class LocalAlice:
    """The Alice of `pdi run`. She serves each block in a thread beside Bob's task."""

    serve: Callable[[Block, Channel], None]
    link: Link | None

    def meet(self, block: Block) -> contextlib.AbstractContextManager[Channel]:
        return in_thread(functools.partial(self.serve, block), self.link)


class _Hook:
    """A policy hook that leaves everything to Alice's own process."""

    def __init__(self, decisions: Decisions, block: Block) -> None:
        self._decisions, self._block = decisions, block

    def admit(self, request: Agreement) -> Agreement:
        return self._decisions.admit(request)

    def table_for(self, request: Agreement, table: Table) -> Table:
        served = self._decisions.table_for(request, self._block)
        if isinstance(served, Table):
            return served
        return only(pickle.loads(served[0].read_bytes()), served[1])

    def __getattr__(self, method: str) -> Any:
        return functools.partial(self._decisions.call, method)


def serve_block(decisions: Decisions, block: Block, channel: Channel) -> None:
    table, split = decisions.outline()
    hook = cast(PolicyHook, _Hook(decisions, block))
    api.serve(channel, table, split, hook)


def serve_privately(guard: Guard, block: Block, channel: Channel) -> None:
    private.serve(channel, guard)


def _read_block(pieces: Pieces) -> Table:
    table = pieces.table()
    return replace(table, sheet=replace(table.sheet, cells=[]))


def _prepare_block(names: list[str], kinds: Kinds, block: tuple[Pieces, Path]) -> list[str]:
    """Store the named columns, and return the warnings."""
    table = block[0].table(kinds)
    table.require_distinct_ids()
    _store(only(table, names), block[1])
    return table.warnings


def _store(table: Table, path: Path) -> None:
    with publishing(path) as draft:
        draft.write_bytes(pickle.dumps(_bare(table)))


def _bare(table: Table) -> Table:
    """Return it without the file's own cells, which Alice's jobs never read."""
    return replace(table, sheet=replace(table.sheet, cells=[], original=None), warnings=[])
