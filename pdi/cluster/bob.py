"""Bob's side, for a table in a directory: cut it into blocks, and give each to the driver.

The first block runs alone, and settles the schema for the whole table. In a private job it also
receives the evidence, from which the other blocks are filled without a partner. In an exact job it
settles the plan. The other blocks then run side by side.
"""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pdi.cluster import cutting
from pdi.cluster.cutting import Pieces
from pdi.cluster.directory import Directory
from pdi.cluster.pool import Pool
from pdi.cluster.results import Result, Results
from pdi.config.choices import Search, Split
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.config.schema_file import parse_schema
from pdi.errors import InputError, PeerError
from pdi.hooks import Checkpoint, Watcher
from pdi.job import driver, merging
from pdi.job.diagnosis import methods
from pdi.job.driver import Journal, Partner
from pdi.job.model import Model
from pdi.job.outcome import Outcome
from pdi.net.channel import Channel
from pdi.remote.blocks import NEEDS_ID, WHOLE, Block, Layout, announce
from pdi.schema.saving import schema_text

ATTEMPTS = 3
"""How often a block is tried when its connection breaks, as when Alice loses a worker."""
_FEWEST_ROWS, _ENOUGH_RECORDS = 1 / 500, 1 / 32
"""As shares of a full block. The second is about as many as a vertical regression trains on."""


@dataclass(frozen=True)
class Job:
    pool: Pool
    directory: Directory
    options: Options
    partners: Sequence[Partner]
    layouts: Sequence[Layout]
    """The partners'."""
    scratch: Path
    watcher: Watcher

    def run(self, results: Results, journal: Journal, model: Model | None) -> Outcome:
        """Run the blocks that `results` lacks. The fills stay there, and are not in the outcome."""
        started, blocks, finished = time.perf_counter(), self._blocks(), results.finished()
        filling = _Filling(self.options, self.partners, model, results)
        if self.partners and self.options.private:  # what her budget pays for is kept here
            model = filling.block(blocks[0], journal)
            filling = replace(filling, partners=[], model=model)
        elif 0 not in finished:
            self.pool.map(filling.block, blocks[:1], self._step("filling the first block"))
        self.pool.map(
            replace(filling, first=results.result(0)).block,
            [own for own in blocks[1:] if own.block.number not in finished],
            self._step("filling blocks"),
            at_once=min(own.max_jobs for own in self.layouts) if filling.partners else 0,
        )
        parts = list(map(results.result, range(len(blocks))))
        report = merging.of_blocks(
            [own.report for own in parts], [own.blocks for own in self.layouts]
        )
        report |= {"seconds": time.perf_counter() - started, "methods": methods(report)}
        warnings = merging.distinct_warnings([own.warnings for own in parts])
        plan = _merged([parse_plan(own.plan) for own in parts]) if parts[0].plan else None
        if model is None:
            kind, text = report["kind"], plan_text(plan) if plan else None
            model = Model(kind=kind, split=self.options.split, plan=text)
        return Outcome([], plan, report, warnings + _about_overlap(report), dict, model=model)

    def preview(self) -> dict[str, dict[str, Any]]:
        """The counts are the first block's, times the number of blocks."""
        first, *others = self._blocks()
        partners, count = _meeting(self.partners, self.options, first.block), 1 + len(others)
        outlooks = driver.Job(first.table(), self.options, partners).preview()
        for (name, outlook), layout in zip(outlooks.items(), self.layouts, strict=True):
            outlooks[name] = whole = merging.of_blocks([outlook] * count, [layout.blocks])
            whole["rows"]["bob"] = self.directory.rows
            whole["expected_bytes"] *= 1 if self.options.private else count
            if others:
                whole["plan"] = [f"in the first of {count:,} blocks:", *outlook["plan"]]
        return outlooks

    def _step(self, words: str) -> Callable[[int, int], None]:
        return functools.partial(self.watcher.advance, words)

    def _blocks(self) -> list[Pieces]:
        count = cutting.blocks_for(self.directory, self.layouts)
        if count > 1 and self.partners:
            self._check_divisible(count)
        step = self._step("reading files")
        return cutting.cut(self.pool, self.directory, count, self.scratch, step)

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
        if any(own.once for own in self.layouts) and not options.private:
            raise InputError(
                f"each of the {count:,} blocks is a job, and Alice serves with --once, so only one"
            )
        if (rows := self.directory.rows // count) < _FEWEST_ROWS * cutting.BLOCK_ROWS:
            raise InputError(
                f"Alice's table has {count:,} blocks, each of which would meet about {rows:,} rows "
                f"of {source}, too few to learn from; ask her to serve a smaller part of her table"
            )


@dataclass(frozen=True)
class _Filling:
    """What travels to a task with each block."""

    options: Options
    partners: Sequence[Partner]
    model: Model | None
    results: Results
    first: Result | None = None

    def block(self, pieces: Pieces, journal: Journal | None = None) -> Model | None:
        """Fill a block and store its result. Return what a private job received."""
        block, options, reading = pieces.block, self.options, pieces.form.reading
        journal = journal or Journal()
        if first := self.first:
            options = replace(options, seed=first.report.get("seed"))
            if first.schema:  # the release inferred one for each block
                reading = replace(reading, schema=parse_schema(first.schema))
            if self.partners:
                journal.starts = _starts(first, self.partners)
        try:
            table, partners = pieces.table(reading), _meeting(self.partners, options, block)
            outcome = (job := driver.Job(table, options, partners, journal)).run(self.model)
        except (InputError, PeerError) as error:
            raise type(error)(f"in {block}, {error}" if block.of > 1 else str(error)) from error
        plan = plan_text(outcome.plan) if outcome.plan else ""
        schema = "" if first or block.of == 1 else schema_text(job.prepared.inference)
        result = Result(plan, outcome.report, [*table.warnings, *outcome.warnings], schema)
        self.results.store(block.number, result, table.sheet, outcome)
        return outcome.model if self.partners and options.private else None


def _meeting(partners: Sequence[Partner], options: Options, block: Block) -> list[Partner]:
    """In a private horizontal job, Alice is not even told the number of blocks."""
    told = WHOLE if options.private and options.split is Split.HORIZONTAL else block
    return [Partner(own.name, functools.partial(_met, own, told), ATTEMPTS) for own in partners]


@contextlib.contextmanager
def _met(partner: Partner, block: Block) -> Iterator[Channel]:
    with partner.connect() as channel:
        announce(channel, block)
        yield channel


def _starts(first: Result, partners: Sequence[Partner]) -> dict[str, Checkpoint]:
    """Return the plan and edition of each partner who helped with the first block. A later block
    searches only for a column in which that one had no gap."""
    entries, plan = first.report.get("partners", [first.report]), parse_plan(first.plan)
    helped = [pair for pair in zip(partners, entries, strict=True) if not pair[1].get("failure")]
    return {
        partner.name: Checkpoint(
            plan_text(plan.for_partner(number, len(helped))), edition=own.get("edition", "")
        )
        for number, (partner, own) in enumerate(helped)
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
