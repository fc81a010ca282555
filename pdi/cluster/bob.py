"""Bob's side, for a table in a directory: cut it into blocks, and give each to the driver.

A private job takes its evidence from the first block, and every block is then filled from that
without a partner. In an exact job the first block runs alone and settles the plan, and the others
then run side by side.
"""

import contextlib
import functools
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from pdi.cluster import cutting
from pdi.cluster.alice import NEEDS_ID
from pdi.cluster.cutting import Pieces
from pdi.cluster.directory import Directory
from pdi.cluster.pool import Pool
from pdi.cluster.report import combined, distinct_warnings
from pdi.cluster.results import Result, Results
from pdi.config.choices import Search, Split
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.errors import InputError, PeerError
from pdi.hooks import Checkpoint, Watcher
from pdi.job import driver
from pdi.job.fitted import seeded
from pdi.job.model import Model, Received
from pdi.net.channel import Channel
from pdi.net.link import Link
from pdi.remote import blocks, client
from pdi.remote.blocks import MAX_BLOCKS, WHOLE, Block, Layout
from pdi.remote.credentials import Credentials

ATTEMPTS = 3
"""How often a block is tried when its connection breaks, as when Alice loses a worker."""
_FEWEST_ROWS, _ENOUGH_RECORDS = 1 / 500, 1 / 32
"""As shares of a full block. The second is about as many as a vertical regression trains on."""


class Alice(Protocol):
    def meet(self, block: Block) -> AbstractContextManager[Channel]:
        """Yield a new channel to an Alice who expects this block."""


@dataclass(frozen=True)
class Met:
    """A partner whose layout is known."""

    name: str
    alice: Alice | None
    """None if a checkpoint has all that she gave."""
    layout: Layout
    key_hash: str | None = None
    """The Alice of `pdi run` has no key, and so no checkpoint."""

    def for_block(self, block: Block) -> driver.Partner:
        assert self.alice is not None
        return driver.Partner(self.name, functools.partial(self.alice.meet, block), ATTEMPTS)


@dataclass(frozen=True)
class RemoteAlice:
    """Only the names of the files travel to the workers, and never the key itself."""

    address: str
    key: Path
    cert: Path
    trust: tuple[Path, ...]
    names: tuple[str, ...]
    link: Link | None

    def inquire(self) -> Met:
        with self._connect() as channel:
            return Met(self.address, self, blocks.ask_layout(channel), channel.alice.key_hash)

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
    partners: Sequence[Met]
    scratch: Path
    watcher: Watcher
    journal: driver.Journal = field(default_factory=driver.Journal)

    def impute(self, results: Results, model: Model | None) -> tuple[Result, Model]:
        """Run the blocks that `results` lacks, and return the whole job's result."""
        started, found, finished = time.perf_counter(), self._blocks(), results.finished()
        options, partners, reused = seeded(self.options), self.partners, model is not None
        if 0 in finished:
            options = replace(options, seed=results.result(0).report.get("seed"))
        if model is None and (options.private or not partners):
            model, partners = self._first(found[0]).fit(), []
        left = [own for own in found if own[0].number not in finished]
        task = functools.partial(_run_block, partners, options, model, results)
        step = functools.partial(self.watcher.advance, "filling blocks", total=len(found))
        if 0 not in finished:
            self.pool.map(functools.partial(task, None), [left.pop(0)], advance=step)
        self.pool.map(
            functools.partial(task, results.result(0)),
            left,
            at_once=min((own.layout.max_jobs for own in partners), default=MAX_BLOCKS),
            advance=lambda done: step(len(found) - len(left) + done),
        )
        parts = list(map(results.result, range(len(found))))
        report = combined([own.report for own in parts], self._layouts)
        report |= {"seconds": time.perf_counter() - started, "from_model": reused and not partners}
        warnings = distinct_warnings([own.warnings for own in parts]) + _about_overlap(report)
        plan = _merged([parse_plan(own.plan) for own in parts]) if partners else None
        if model is None:
            assert plan is not None
            received = {
                name: Received(report={}, plan=start.plan)
                for name, start in _starts(plan, report, partners).items()
            }
            model = Model(kind="exact", split=options.split, partners=received)
        return Result(plan_text(plan) if plan else "", report, warnings, parts[0].kinds), model

    def preview(self) -> dict[str, dict[str, Any]]:
        """The counts are the first block's, times the number of blocks."""
        found = self._blocks()
        outlooks = self._first(found[0]).preview()
        for name, outlook in outlooks.items():
            outlooks[name] = whole = combined([outlook] * len(found), {"": self._layouts[name]})
            whole["rows"]["bob"] = self.directory.rows
            if len(found) > 1:
                whole["plan"] = [f"in the first of {len(found):,} blocks:", *outlook["plan"]]
        return outlooks

    @property
    def _layouts(self) -> dict[str, int]:
        return {own.name: own.layout.blocks for own in self.partners}

    def _first(self, first: tuple[Block, Pieces]) -> driver.Job:
        """In a private horizontal job, Alice is not even told the number of blocks."""
        block, pieces = first
        silent = self.options.private and self.options.split is Split.HORIZONTAL
        partners = [own.for_block(WHOLE if silent else block) for own in self.partners]
        return driver.Job(pieces.table(), self.options, partners, self.journal, self.watcher)

    def _blocks(self) -> list[tuple[Block, Pieces]]:
        count = max([cutting.blocks_for(self.directory), *self._layouts.values()])
        if count > 1 and self.partners:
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
        rules = options.plan.rules.values() if options.plan else ()
        if options.by_radius or any(rule.SEARCH is Search.PAPER for rule in rules):
            raise InputError(
                f"the paper's rule needs all rows at once, and this job has {count:,} blocks; "
                "leave out --radius, --search paper and any plan with radii"
            )
        if options.split is Split.VERTICAL and not self.directory.form.key:
            raise InputError(NEEDS_ID)
        if any(own.layout.once for own in self.partners) and not options.private:
            raise InputError(
                f"each of the {count:,} blocks is a job, and Alice serves with --once, so only one"
            )
        if (rows := self.directory.rows // count) < _FEWEST_ROWS * cutting.BLOCK_ROWS:
            raise InputError(
                f"Alice's table has {count:,} blocks, each of which would meet about {rows:,} rows "
                f"of {source}, too few to learn from; ask her to serve a smaller part of her table"
            )


def _run_block(
    partners: Sequence[Met],
    options: Options,
    model: Model | None,
    results: Results,
    first: Result | None,
    own: tuple[Block, Pieces],
) -> None:
    """A later block searches only for a column in which the first had no gap."""
    block, pieces = own
    table, journal = pieces.table(first.kinds if first else None), driver.Journal()
    if first and partners:
        journal.starts = _starts(parse_plan(first.plan), first.report, partners)
    job = driver.Job(table, options, [met.for_block(block) for met in partners], journal)
    try:
        outcome = job.run(model)
    except (InputError, PeerError) as error:
        raise type(error)(f"in {block}, {error}" if block.of > 1 else str(error)) from error
    plan, warnings = plan_text(outcome.plan) if outcome.plan else "", outcome.warnings
    result = Result(plan, outcome.report, [*table.warnings, *warnings], cutting.kinds_of(table))
    results.store(block.number, result, table.sheet, outcome)


def _starts(plan: Plan, report: dict[str, Any], partners: Sequence[Met]) -> dict[str, Checkpoint]:
    """Return the plan and edition of each partner who helped."""
    entries = report.get("partners", [report | {"name": partners[0].name, "failure": None}])
    helped = [own for own in entries if not own["failure"]]
    return {
        own["name"]: Checkpoint(
            plan_text(plan.for_partner(number, len(helped))), edition=own.get("edition", "")
        )
        for number, own in enumerate(helped)
    }


def _merged(plans: Sequence[Plan]) -> Plan:
    """Each column has the rule of the first block that filled it."""
    first, rules = plans[0], dict(plans[0].rules)
    alike = [plan for plan in plans if len(plan.further) == len(first.further)]
    for plan in alike:
        rules |= {name: rule for name, rule in plan.rules.items() if name not in rules}
    further = zip(*(plan.further for plan in alike), strict=True)
    return replace(first, rules=rules, further=tuple(map(_merged, further)))


def _about_overlap(report: dict[str, Any]) -> list[str]:
    count, shared = report["blocks"], report["rows"].get("shared")
    if count == 1 or shared is None or shared / count >= _ENOUGH_RECORDS * cutting.BLOCK_ROWS:
        return []
    return [
        f"each of the {count:,} blocks learnt from only about {shared // count:,} shared records; "
        "the fills would be better if both tables held fewer records that the other lacks"
    ]
