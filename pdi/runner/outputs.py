"""Writing and summarising Bob's result."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from pdi.arrays import Rows
from pdi.cluster import MATCHED
from pdi.config.choices import Strategy
from pdi.config.files import Outputs
from pdi.config.options import MAX_DRAWS, Options
from pdi.config.plan import plan_text
from pdi.errors import InputError
from pdi.job.model import save_model
from pdi.reporting import dry_run
from pdi.reporting.summary import Scores, summary
from pdi.runner import long_file, process
from pdi.tables.sheet import Fills, Sheet
from pdi.tables.table import Table
from pdi.tables.write import alterations, check_format, render, write_atomically

if TYPE_CHECKING:  # `check` comes before Alice is started, so it must not wait for this
    from pdi.job.outcome import Outcome

Flagged = dict[str, int]
"""For each column of flags, the position of the column that it is about, or `MATCHED`."""


def check(flags: Outputs, options: Options) -> list[Path]:
    """Refuse outputs that do not go with the job, and return where the filled tables will go."""
    if flags.long:
        if options.chosen_strategy is not Strategy.SAMPLE:
            raise InputError("--long writes the tables of a multiple imputation, so give --draws")
        if flags.out:
            long_file.check_destination(flags.out)
    if flags.save_plan and options.private:
        raise InputError("only an exact job has a plan; add --exact, or give --save-model")
    if flags.out and options.draws > 1 and not flags.long:
        for path in filter(os.path.lexists, _table_paths(flags, MAX_DRAWS)[options.draws :]):
            raise InputError(
                f"{path} is from a job with more draws, and would be taken for one of this job's; "
                "delete that job's tables, or choose another --out"
            )
    return _table_paths(flags, options.draws)


def check_table(flags: Outputs, options: Options, table: Table) -> None:
    """Refuse, before any work, what could not be written afterwards."""
    names = [column.name for column in table.with_gaps(options.columns)]
    added = flag_columns(flags, table.sheet, names, matches=not options.private)
    if flags.long:
        long_file.check_table(table, options.draws)
    for path in _table_paths(flags, options.draws)[: not flags.long]:
        check_format(table.sheet, path, list(added))


def flag_columns(flags: Outputs, sheet: Sheet, names: Iterable[str], *, matches: bool) -> Flagged:
    """Return what `--flags` adds for these columns, and for the rows that Alice `matches`."""
    added: Flagged = {f"{name}_filled": sheet.names.index(name) for name in names}
    added = {} if not flags.flags else added | {"row_matched": MATCHED} if matches else added
    for name in filter(sheet.has, added):
        raise InputError(f"--flags would add {name!r}, which {sheet.source} already has")
    return added


def write(
    flags: Outputs,
    table: Table,
    options: Options,
    result: "Outcome",
    warn: Callable[..., None] = process.warn,
) -> list[Path]:
    """Return where the filled tables went."""
    if flags.save_model and result.model:  # first, so that no fault in a table can lose it
        save_model(result.model.with_rows(table, options), flags.save_model)
    outputs, warnings = notes(flags, result), list(result.warnings)
    names, matches = result.report["columns"], result.matched is not None
    flagged = flag_columns(flags, table.sheet, names, matches=matches)
    paths = _table_paths(flags, len(result.draws))
    for path, fills in zip(paths, result.draws, strict=False):
        added = _marks(flagged, table.rows, result.matched, fills)
        if flags.long:
            outputs[path] = long_file.long_file(table, result.draws, added, path)
            continue
        outputs[path] = render(table.sheet, fills, path, added=added)
        warnings += alterations(table.sheet, fills, path)
    warn(*dict.fromkeys(warnings))
    if flags.page:
        from pdi.reporting import job_page

        outputs[flags.page] = job_page.of_outcome(table, result).encode()
    write_atomically(outputs)
    return paths


def notes(flags: Outputs, result: "Outcome") -> dict[Path, bytes]:
    """Return the report and the plan, as far as they are wanted."""
    plan = plan_text(result.plan) if result.plan else ""
    texts = {flags.report: json.dumps(result.report, indent=2) + "\n", flags.save_plan: plan}
    return {path: text.encode() for path, text in texts.items() if path}


def announce(
    flags: Outputs, result: "Outcome", tables: Sequence[Path], scores: Scores = ()
) -> None:
    """Print the summary or, if a job only plans and has nowhere to write its plan, that."""
    if result.plan and not (result.report["draws"] or flags.save_plan or flags.save_model):
        typer.echo(plan_text(result.plan), nl=False)
        return
    typer.echo(summary(result.report, scores))
    if written := tables or flags.notes[-1:]:
        typer.echo(f"\nWrote {written[0]}" + f" to {written[-1]}" * (len(written) > 1))


def show_outlooks(flags: Outputs, outlooks: dict[str, dict[str, object]]) -> None:
    """Print and write what a dry run found, by partner."""
    listed = [{"name": peer} | outlook for peer, outlook in outlooks.items()]
    document = {"version": listed[0]["version"], "partners": listed}
    text = "\n\n".join(f"Partner {own['name']}\n{dry_run.as_text(own)}" for own in listed)
    if len(listed) == 1:
        (document,) = outlooks.values()
        text = dry_run.as_text(document)
    if flags.report:
        write_atomically({flags.report: (json.dumps(document, indent=2) + "\n").encode()})
    typer.echo(text)


def _table_paths(flags: Outputs, draws: int) -> list[Path]:
    if flags.out is None or flags.long or draws <= 1:
        return list(filter(None, [flags.out]))
    inner = flags.out.with_suffix("") if flags.out.suffix.lower() == ".gz" else flags.out
    ending = flags.out.name.removeprefix(inner.stem)
    return [flags.out.with_name(f"{inner.stem}.{n}{ending}") for n in range(1, draws + 1)]


def _marks(flagged: Flagged, rows: int, matched: Rows | None, fills: Fills) -> dict[str, list[str]]:
    cells = {*fills, *((row, MATCHED) for row in (() if matched is None else matched.tolist()))}
    return {
        name: [str(int((row, index) in cells)) for row in range(rows)]
        for name, index in flagged.items()
    }
