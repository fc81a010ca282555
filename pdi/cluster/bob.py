"""Bob's side, for a table in a directory: cut it into blocks, and give each to the driver.

The first block runs alone, and settles the schema for the whole table. In a private job it also
receives the evidence, from which the other blocks are filled without a partner. In an exact job it
settles the plan. The other blocks then run side by side.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pdi.cluster import cutting
from pdi.cluster.cutting import Pieces
from pdi.cluster.directory import Directory
from pdi.cluster.pool import Pool
from pdi.cluster.results import Result, Results
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.config.schema_file import parse_schema
from pdi.errors import InputError, PeerError
from pdi.hooks import Checkpoint
from pdi.job import driver, merging
from pdi.job.diagnosis import methods
from pdi.job.driver import Journal, Partner
from pdi.job.model import Model
from pdi.job.outcome import Outcome
from pdi.remote.blocks import Layout
from pdi.schema.saving import schema_text

_FEWEST_ROWS, _ENOUGH_RECORDS = 1 / 500, 1 / 32
"""As shares of a full block. The second is about as many as a vertical regression trains on."""


def cut(
    pool: Pool, directory: Directory, options: Options, layouts: Sequence[Layout], scratch: Path
) -> list[Pieces]:
    """Cut Bob's table to fit the partners' `layouts`, or say why the job cannot have blocks."""
    count = cutting.blocks_for(directory, layouts)
    if count > 1 and layouts:
        if options.needs_all_rows:
            raise InputError(f"{options.needs_all_rows}, and this job has {count:,} blocks")
        if options.split is Split.VERTICAL and not directory.form.key:
            raise InputError(cutting.NEEDS_ID)
        if any(own.once for own in layouts) and not options.private:
            raise InputError(
                f"each of the {count:,} blocks is a job, and Alice serves with --once, so only one"
            )
        if (rows := directory.rows // count) < _FEWEST_ROWS * cutting.BLOCK_ROWS:
            raise InputError(
                f"Alice's table has {count:,} blocks, each of which would meet about {rows:,} rows "
                f"of {directory.form.source}, too few to learn from; ask her to serve a smaller "
                "part of her table"
            )
    return cutting.cut(pool, directory, count, scratch)


@dataclass(frozen=True)
class Job:
    """It travels to a task with each block."""

    options: Options
    partners: Sequence[Partner]
    layouts: Sequence[Layout]
    """The partners'."""
    count: int
    """Of blocks."""
    results: Results
    model: Model | None
    first: Result | None = None

    def run(self, pool: Pool, blocks: Sequence[Pieces], journal: Journal) -> Outcome:
        """Run the blocks that `results` lacks. The fills stay there, and are not in the outcome."""
        started, job, results = time.perf_counter(), self, self.results
        finished = results.finished()
        if self.partners and self.options.private:  # what her budget pays for is kept here
            job = replace(self, partners=[], model=self._fill(blocks[0], journal))
        elif 0 not in finished:
            pool.map(self._fill, blocks[:1], "filling the first block")
        pool.map(
            replace(job, first=results.result(0))._fill,
            [own for own in blocks[1:] if own.number not in finished],
            "filling blocks",
            at_once=min(own.max_jobs for own in self.layouts) if job.partners else 0,
        )
        parts = list(map(results.result, range(self.count)))
        hers = [own.blocks for own in self.layouts]
        report = merging.of_blocks([own.report for own in parts], hers)
        report |= {"seconds": time.perf_counter() - started, "methods": methods(report)}
        warnings = merging.distinct_warnings([own.warnings for own in parts])
        plan = _merged([parse_plan(own.plan) for own in parts]) if parts[0].plan else None
        text = plan_text(plan) if plan else None
        model = job.model or Model(kind=report["kind"], split=self.options.split, plan=text)
        warnings += _about_overlap(report)
        return Outcome([], plan, report, warnings, lambda _: {}, model=model)

    def preview(self, blocks: Sequence[Pieces]) -> dict[str, dict[str, Any]]:
        """The counts are the first block's, times the number of blocks."""
        outlooks, count = self._driver(blocks[0], Journal()).preview(), self.count
        for (name, outlook), layout in zip(outlooks.items(), self.layouts, strict=True):
            outlooks[name] = whole = merging.of_blocks([outlook] * count, [layout.blocks])
            whole["rows"]["bob"] = sum(own.rows for own in blocks)
            whole["expected_bytes"] *= 1 if self.options.private else count
            if count > 1:
                whole["plan"] = [f"in the first of {count:,} blocks:", *outlook["plan"]]
        return outlooks

    def _driver(self, pieces: Pieces, journal: Journal) -> driver.Job:
        """Return one block's job, which goes by what the first block has settled."""
        options = replace(self.options, block=(pieces.number, self.count))
        reading = pieces.form.reading
        if first := self.first:
            options = replace(options, seed=first.report.get("seed"))
            if first.schema:  # the release inferred one for each block
                reading = replace(reading, schema=parse_schema(first.schema))
            if self.partners:
                journal.starts = _starts(first, self.partners)
        return driver.Job(pieces.table(reading), options, self.partners, journal)

    def _fill(self, pieces: Pieces, journal: Journal | None = None) -> Model | None:
        """Fill a block and store its result. Return what a private job received."""
        try:
            outcome = (job := self._driver(pieces, journal or Journal())).run(self.model)
        except (InputError, PeerError) as error:
            where = f"in block {pieces.number + 1:,} of {self.count:,}, " * (self.count > 1)
            raise type(error)(f"{where}{error}") from error
        plan = plan_text(outcome.plan) if outcome.plan else ""
        schema = "" if self.first or self.count == 1 else schema_text(job.prepared.inference)
        result = Result(plan, outcome.report, [*job.table.warnings, *outcome.warnings], schema)
        self.results.store(pieces.number, result, job.table.sheet, outcome)
        return outcome.model if self.partners and self.options.private else None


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
