"""Writing and summarising Bob's result."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from pdi.config.choices import Access, Strategy
from pdi.config.files import Outputs
from pdi.config.options import PLAIN_WARNING, Options
from pdi.config.plan import plan_text
from pdi.errors import InputError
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
    from pdi.job.api import Outcome


def check(flags: Outputs, options: Options, inputs: Iterable[Path | None]) -> None:
    """Refuse or warn before any work."""
    if flags.long:
        if options.chosen_strategy is not Strategy.SAMPLE:
            raise InputError("--long writes the tables of a multiple imputation, so give --draws")
        if flags.out:
            long_file.check_destination(flags.out)
    outputs = (*_table_paths(flags, options.draws), flags.report, flags.save_plan)
    check_destinations(filter(None, outputs), inputs=filter(None, (*inputs, options.plan_file)))
    if options.access is Access.PLAIN:
        warn(PLAIN_WARNING)


def check_table(flags: Outputs, options: Options, table: Table) -> Table:
    """Refuse, before any work, what could not be written afterwards."""
    added = [_flag_name(c.name) for c in table.with_gaps(options.columns)] if flags.flags else []
    for name in filter(table.sheet.has, added):
        raise InputError(f"--flags would add {name!r}, which {table.sheet.source} already has")
    if flags.long:
        long_file.check_table(table, options.draws)
    for path in _table_paths(flags, options.draws)[: not flags.long]:
        check_format(table.sheet, path, added)
    return table


def deliver(
    flags: Outputs, table: Table, result: "Outcome", scores: Sequence["CohortScore"] = ()
) -> None:
    paths = write(flags, table, result)
    typer.echo(summary(result.report, scores))
    if paths:
        typer.echo(f"\nWrote {paths[0]}" + f" to {paths[-1]}" * (len(paths) > 1))
    elif flags.save_plan:
        typer.echo(f"\nWrote {flags.save_plan}")


def write(flags: Outputs, table: Table, result: "Outcome") -> list[Path]:
    """Return where the filled tables went."""
    outputs, warnings = {}, list(result.warnings)
    if flags.report:
        outputs[flags.report] = (json.dumps(result.report, indent=2) + "\n").encode()
    if flags.save_plan:
        outputs[flags.save_plan] = plan_text(result.plan).encode()
    for path, fills in zip(
        paths := _table_paths(flags, len(result.draws)), result.draws, strict=False
    ):
        added = _flag_columns(table, result.report["columns"], fills) if flags.flags else None
        if flags.long:
            outputs[path] = long_file.long_file(table, result.draws, added or {}, path)
            continue
        outputs[path] = render(table.sheet, fills, path, added=added)
        warnings += alterations(table.sheet, fills, path)
    for warning in dict.fromkeys(warnings):
        warn(warning)
    write_atomically(outputs)
    return paths


def _table_paths(flags: Outputs, draws: int) -> list[Path]:
    if flags.out is None or flags.long or draws <= 1:
        return list(filter(None, [flags.out]))
    inner = flags.out.with_suffix("") if flags.out.suffix.lower() == ".gz" else flags.out
    ending = flags.out.name.removeprefix(inner.stem)
    return [flags.out.with_name(f"{inner.stem}.{n}{ending}") for n in range(1, draws + 1)]


def _flag_name(name: str) -> str:
    return f"{name}_filled"


def _flag_columns(table: Table, names: Iterable[str], fills: Fills) -> dict[str, list[str]]:
    return {
        _flag_name(name): [
            str(int((row, table.columns[name].index) in fills)) for row in range(table.rows)
        ]
        for name in names
    }
