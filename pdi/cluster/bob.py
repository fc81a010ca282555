"""Bob's side, for a table in a directory: cut it, run a job for each block, and write the files.

The first block runs alone. It settles the kinds of the columns and the plan, and the others then
run side by side. Every attempt at a block opens a new connection and starts a new session, and no
secret outlives a session, so a task that runs again reuses no oblivious transfer, mask or key.
"""

import contextlib
import functools
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pdi.cluster import cutting
from pdi.cluster.alice import NEEDS_ID
from pdi.cluster.cutting import Pieces
from pdi.cluster.directory import Directory
from pdi.cluster.pool import Pool
from pdi.cluster.report import combined, distinct_warnings
from pdi.cluster.results import Result, Results
from pdi.config.choices import Search, Split
from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.errors import InputError, PdiError, PeerError
from pdi.hooks import Checkpoint, Watcher
from pdi.job import api
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.remote import blocks, client
from pdi.remote.blocks import Block, Layout
from pdi.remote.credentials import Credentials

ATTEMPTS = 3
"""How often a block is tried when its connection breaks, as when Alice loses a worker."""
_PAUSE_SECONDS = 2
_BUSY_SECONDS = 3600
_FEWEST_ROWS, _ENOUGH_RECORDS = 1 / 500, 1 / 32
"""As shares of a full block. The second is about as many as a vertical regression trains on."""


class Partner(Protocol):
    def meet(self, block: Block) -> AbstractContextManager[Channel]:
        """Yield a new channel to an Alice who expects this block."""


@dataclass(frozen=True)
class RemoteAlice:
    """Only the names of the files travel to the workers, and never the key itself."""

    address: str
    key: Path
    cert: Path
    trust: tuple[Path, ...]
    names: tuple[str, ...]
    link: Link | None

    def inquire(self) -> tuple[Layout, str]:
        """Also return the hash of her key."""
        with self._connect() as channel:
            return blocks.ask_layout(channel), channel.alice.key_hash

    @contextlib.contextmanager
    def meet(self, block: Block) -> Iterator[Channel]:
        with self._connect() as channel:
            blocks.announce(channel, block)
            yield channel

    def _connect(self) -> AbstractContextManager[client.AliceChannel]:
        credentials = Credentials(self.key, self.cert, self.trust, self.names)
        return client.connect(self.address, credentials, self.link)


@dataclass(frozen=True)
class Job:
    pool: Pool
    directory: Directory
    options: Options
    partner: Partner
    layout: Layout
    scratch: Path
    watcher: Watcher

    def impute(self, results: Results) -> Result:
        """Run the blocks that `results` lacks, and return the whole job's result."""
        started, found, finished = time.perf_counter(), self._blocks(), results.finished()
        left = [own for own in found if own[0].number not in finished]
        task = functools.partial(_run_block, self.partner, self.options, results)
        step = functools.partial(self.watcher.advance, "filling blocks", total=len(found))
        if 0 not in finished:
            self.pool.map(functools.partial(task, None), [left.pop(0)], advance=step)
        self.pool.map(
            functools.partial(task, results.result(0)),
            left,
            at_once=self.layout.max_jobs,
            advance=lambda done: step(len(found) - len(left) + done),
        )
        parts = list(map(results.result, range(len(found))))
        report = combined([own.report for own in parts], self.layout.blocks)
        report["seconds"] = time.perf_counter() - started
        warnings = distinct_warnings([own.warnings for own in parts]) + _about_overlap(report)
        return Result(_merged([own.plan for own in parts]), report, warnings, parts[0].kinds)

    def preview(self) -> dict[str, Any]:
        """The counts are the first block's, times the number of blocks."""
        found = self._blocks()
        task = functools.partial(_preview_block, self.partner, self.options)
        (outlook,) = self.pool.map(task, found[:1])
        whole = combined([outlook] * len(found), self.layout.blocks)
        whole["rows"]["bob"] = self.directory.rows
        if len(found) > 1:
            whole["plan"] = [f"in the first of {len(found):,} blocks:", *outlook["plan"]]
        return whole

    def _blocks(self) -> list[tuple[Block, Pieces]]:
        count = max(cutting.blocks_for(self.directory), self.layout.blocks)
        if count > 1:
            self._check_divisible(count)
        files = len(self.directory.files)
        step = functools.partial(self.watcher.advance, "reading files", total=files)
        pieces = cutting.cut(self.pool, self.directory, count, self.scratch, step)
        if not all(own.rows for own in pieces):
            raise InputError(
                f"{self.directory.form.source} has too few distinct IDs for {count:,} blocks"
            )
        return [(Block(number, count), own) for number, own in enumerate(pieces)]

    def _check_divisible(self, count: int) -> None:
        options, source = self.options, self.directory.form.source
        plan = options.given_plan
        searches = [rule.SEARCH for rule in plan.rules.values()] if plan else [options.search]
        if options.exact_rule or Search.PAPER in searches:
            raise InputError(
                f"the paper's rule needs all rows at once, and this job has {count:,} blocks; "
                "leave out --radius, --search paper and any plan with radii"
            )
        if options.split is Split.VERTICAL and not self.directory.form.key:
            raise InputError(NEEDS_ID)
        if self.layout.once:
            raise InputError(
                f"each of the {count:,} blocks is a job, and Alice serves with --once, so only one"
            )
        if (rows := self.directory.rows // count) < _FEWEST_ROWS * cutting.BLOCK_ROWS:
            raise InputError(
                f"Alice's table has {count:,} blocks, each of which would meet about {rows:,} rows "
                f"of {source}, too few to learn from; ask her to serve a smaller part of her table"
            )


def _run_block(
    partner: Partner,
    options: Options,
    results: Results,
    first: Result | None,
    own: tuple[Block, Pieces],
) -> None:
    """A later block searches only for a column in which the first had no gap."""
    block, pieces = own
    table = pieces.table(first.kinds if first else None)
    if options.seed is not None and block.number:  # or all blocks would share their random numbers
        seed = np.random.SeedSequence([options.seed, block.number]).generate_state(1)[0]
        options = replace(options, seed=int(seed))
    plan = first.plan if first and not options.given_plan else None
    attempts, patient_until = 0, time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            with partner.meet(block) as channel:
                outcome = api.impute(channel, table, options, checkpoint=Checkpoint(plan))
            break
        except PeerError as error:
            if blocks.BUSY not in str(error) or time.monotonic() > patient_until:
                attempts += 1
                if attempts == ATTEMPTS or str(error).startswith("the peer refused"):
                    raise _naming(block, error) from error
        except InputError as error:
            raise _naming(block, error) from error
        time.sleep(_PAUSE_SECONDS)
    warnings = [*table.warnings, *outcome.warnings]
    result = Result(plan_text(outcome.plan), outcome.report, warnings, cutting.kinds_of(table))
    results.store(block.number, result, table.sheet, outcome.fills)


def _merged(plans: list[str]) -> str:
    """Each column has the rule of the first block that filled it."""
    first, *others = map(parse_plan, dict.fromkeys(plans))
    rules = dict(first.rules)
    for plan in others:
        rules |= {name: rule for name, rule in plan.rules.items() if name not in rules}
    return plan_text(replace(first, rules=rules))


def _preview_block(partner: Partner, options: Options, own: tuple[Block, Pieces]) -> dict[str, Any]:
    block, pieces = own
    table = pieces.table()
    with partner.meet(block) as channel:
        return api.preview(channel, table, options)


def _naming(block: Block, error: PdiError) -> PdiError:
    return type(error)(f"in {block}, {error}" if block.of > 1 else str(error))


def _about_overlap(report: dict[str, Any]) -> list[str]:
    count, shared = report["blocks"], report["rows"].get("shared")
    if count == 1 or shared is None or shared / count >= _ENOUGH_RECORDS * cutting.BLOCK_ROWS:
        return []
    return [
        f"each of the {count:,} blocks learnt from only about {shared // count:,} shared records; "
        "the fills would be better if both tables held fewer records that the other lacks"
    ]
