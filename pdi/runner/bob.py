"""Bob's steps before he connects: checking what he asks for, and reading his table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from pdi.config.files import Outputs, Saved, settings_files
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.job.model import Model, read_model
from pdi.runner import outputs
from pdi.runner.process import warn
from pdi.tables.table import read_table

if TYPE_CHECKING:
    from pdi.job.driver import Job, Partner


@dataclass(frozen=True)
class Request:
    path: Path
    """Of Bob's table."""
    options: Options
    reading: Reading
    output: Outputs
    model: Model | None
    inputs: list[Path]
    """The other files that the job reads or keeps."""


def request(
    path: Path | None,
    options: Options,
    reading: Reading,
    saved: Saved,
    output: Outputs,
    inputs: Sequence[Path],
    partners: int,
    *,
    dry_run: bool = False,
) -> Request:
    """`path` is None for the built-in cohort. An exact job with no table to write only plans."""
    if model := read_model(saved.model) if saved.model else None:
        options = model.options_for(options, partners)
    if path and not (output.out or dry_run or options.private):
        options = replace(options, draws=0)
    read = [*inputs, *filter(None, [saved.model]), *settings_files(options, reading)]
    files = replace(output, out=None) if path and path.is_dir() else output
    outputs.check(files, options, [path, *read])
    return Request(path or Path(), options, reading, output, model, read)


def job_for(asked: Request, partners: Sequence["Partner"]) -> "Job":
    from pdi import jit
    from pdi.engines import backends
    from pdi.job.driver import Job

    options = asked.options
    table = read_table(asked.path, options.id_column, asked.reading)
    exposures = backends.exposures(options.backend, options.domain) if partners else []
    for warning in (*table.warnings, *exposures):
        warn(warning)
    outputs.check_table(asked.output, options, table)
    jit.start()
    return Job(table, options, partners)
