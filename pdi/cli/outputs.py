"""Writing and summarising Bob's result."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import typer

from pdi import api
from pdi.cli.job_flags import OutputFlags
from pdi.cli.process import warn
from pdi.cli.summary import summary
from pdi.cohort import Score
from pdi.options import Access, Options
from pdi.protocols.disclosure import PLAIN_WARNING
from pdi.tables.table import Table
from pdi.tables.write import check_destinations, render, write_atomically


def check(flags: OutputFlags, options: Options, inputs: Iterable[Path | None]) -> None:
    """Refuse or warn before any work."""
    check_destinations(filter(None, (flags.out, flags.report)), inputs=filter(None, inputs))
    if options.access is Access.PLAIN:
        warn(PLAIN_WARNING)


def deliver(
    flags: OutputFlags, table: Table, result: api.Result, scores: Sequence[Score] = ()
) -> None:
    for warning in result.warnings:
        warn(warning)
    outputs = {}
    if flags.report:
        outputs[flags.report] = (json.dumps(result.report, indent=2) + "\n").encode()
    if flags.out:
        outputs[flags.out] = render(table.sheet, result.fills, flags.out)
    write_atomically(outputs)
    typer.echo(summary(result.report, scores))
    if flags.out:
        typer.echo(f"\nWrote {flags.out}")
