"""Writing and summarising Bob's result."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import typer

from pdi.config.choices import Access, Strategy
from pdi.config.files import Outputs
from pdi.config.options import MAX_DRAWS, PLAIN_WARNING, Options
from pdi.config.plan import plan_text
from pdi.errors import InputError
from pdi.job.model import save_model
from pdi.reporting.summary import summary
from pdi.runner import long_file
from pdi.runner.process import warn
from pdi.tables.table import Table
from pdi.tables.write import (
    Fills,
    alterations,
    check_destinations,
    check_format,
    render,
    write_atomically,
)

if TYPE_CHECKING:  # `check` comes before Alice is started, so it must not wait for these
    from pdi.cohort import CohortScore
    from pdi.job.outcome import Outcome

MATCHED = "row_matched"


def check(flags: Outputs, options: Options, inputs: Iterable[Path | None]) -> None:
    """Refuse or warn before any work."""
    if flags.long:
        if options.chosen_strategy is not Strategy.SAMPLE:
            raise InputError("--long writes the tables of a multiple imputation, so give --draws")
        if flags.out:
            long_file.check_destination(flags.out)
    if flags.save_plan and options.private:
        raise InputError("only an exact job has a plan; add --exact, or give --save-model")
    tables = table_paths(flags, options.draws)
    check_destinations([*tables, *flags.notes], inputs=filter(None, inputs))
    check_no_more_draws(flags, options.draws)
    if options.access is Access.PLAIN and options.by_radius:
        warn(PLAIN_WARNING)


def check_table(flags: Outputs, options: Options, table: Table) -> Table:
    """Refuse, before any work, what could not be written afterwards."""
    added = [_flag_name(c.name) for c in table.with_gaps(options.columns)] if flags.flags else []
    added += [MATCHED] * (flags.flags and not options.private)
    for name in filter(table.sheet.has, added):
        raise InputError(f"--flags would add {name!r}, which {table.sheet.source} already has")
    if flags.long:
        long_file.check_table(table, options.draws)
    for path in table_paths(flags, options.draws)[: not flags.long]:
        check_format(table.sheet, path, added)
    return table


def check_no_more_draws(flags: Outputs, draws: int) -> None:
    """A table of an earlier job would be pooled with the new ones."""
    if flags.out and draws > 1 and not flags.long:
        for path in filter(os.path.lexists, table_paths(flags, MAX_DRAWS)[draws:]):
            raise InputError(
                f"{path} is from a job with more draws, and would be taken for one of this job's; "
                "delete that job's tables, or choose another --out"
            )


def deliver(
    flags: Outputs,
    table: Table,
    options: Options,
    result: "Outcome",
    scores: Sequence["CohortScore"] = (),
) -> None:
    paths = write(flags, table, options, result)
    typer.echo(summary(result.report, scores))
    if written := paths or flags.notes[-1:]:
        typer.echo(f"\nWrote {written[0]}" + f" to {written[-1]}" * (len(written) > 1))


def write(flags: Outputs, table: Table, options: Options, result: "Outcome") -> list[Path]:
    """Return where the filled tables went."""
    if flags.save_model and result.model:  # first, so that no fault in a table can lose it
        save_model(result.model.with_rows(table, options), flags.save_model)
    outputs, warnings = {}, list(result.warnings)
    if flags.report:
        outputs[flags.report] = (json.dumps(result.report, indent=2) + "\n").encode()
    if flags.save_plan and result.plan:
        outputs[flags.save_plan] = plan_text(result.plan).encode()
    paths = table_paths(flags, len(result.draws))
    for path, fills in zip(paths, result.draws, strict=False):
        added = _flag_columns(table, result, fills) if flags.flags else None
        if flags.long:
            outputs[path] = long_file.long_file(table, result.draws, added or {}, path)
            continue
        outputs[path] = render(table.sheet, fills, path, added=added)
        warnings += alterations(table.sheet, fills, path)
    for warning in dict.fromkeys(warnings):
        warn(warning)
    if flags.page:
        from pdi.reporting import job_page

        outputs[flags.page] = job_page.of_outcome(table, result).encode()
    write_atomically(outputs)
    return paths


def table_paths(flags: Outputs, draws: int) -> list[Path]:
    if flags.out is None or flags.long or draws <= 1:
        return list(filter(None, [flags.out]))
    inner = flags.out.with_suffix("") if flags.out.suffix.lower() == ".gz" else flags.out
    ending = flags.out.name.removeprefix(inner.stem)
    return [flags.out.with_name(f"{inner.stem}.{n}{ending}") for n in range(1, draws + 1)]


def _flag_name(name: str) -> str:
    return f"{name}_filled"


def _flag_columns(table: Table, result: "Outcome", fills: Fills) -> dict[str, list[str]]:
    marks = {
        _flag_name(name): [(row, table.columns[name].index) in fills for row in range(table.rows)]
        for name in result.report["columns"]
    }
    if result.matched is not None:
        marks[MATCHED] = np.isin(np.arange(table.rows), result.matched).tolist()
    return {name: [str(int(mark)) for mark in own] for name, own in marks.items()}
