"""Bob's steps in `pdi impute` before he connects: checking the job and reading his table."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from pdi import jit
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.engines import backends
from pdi.runner import outputs
from pdi.runner.process import warn
from pdi.tables.table import Table, read_table


def prepare(
    file: Path,
    options: Options,
    reading: Reading,
    output: Outputs,
    *,
    key_files: Iterable[Path],
    dry_run: bool,
) -> tuple[Table, Options]:
    """Return Bob's table and options. With no table to write, the job ends after its search."""
    options = options if output.out or dry_run else replace(options, draws=0)
    outputs.check(output, options, (file, *key_files))
    table = read_table(file, options.id_column, reading)
    for warning in (*table.warnings, *backends.exposures(options.backend, options.domain)):
        warn(warning)
    table = outputs.check_table(output, options, table)
    if not dry_run:
        jit.start()
    return table, options
