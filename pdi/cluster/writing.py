"""Giving Bob his directory back with the gaps filled: the same files, and all of them or none."""

import functools
import itertools
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa

from pdi import cleanup
from pdi.cluster import MATCHED
from pdi.cluster.directory import Directory, File, Form
from pdi.cluster.pool import Pool, publish
from pdi.cluster.results import Results
from pdi.errors import InputError, trying_to
from pdi.tables.parquet import converted_to, with_cells
from pdi.tables.sheet import by_column
from pdi.tables.write import defused

SHARED_OUTPUT = "--out must be on storage that all workers share"


def check_destination(out: Path, inputs: Iterable[Path]) -> None:
    """A directory is never replaced, since it may hold anything."""
    for table in inputs:
        if out.resolve().is_relative_to(table.resolve()):
            raise InputError(f"writing {out} would change {table}, which this job uses")
    with trying_to(f"write {out}"):
        if os.path.lexists(out) and not (out.is_dir() and not os.listdir(out)):
            raise InputError(f"{out} exists; the filled table needs a new or empty directory")
        with cleanup.private_directory(out.resolve().parent):
            pass


def write(
    pool: Pool, directory: Directory, results: Results, out: Path, flagged: dict[str, int]
) -> list[str]:
    """Return any warnings. `flagged` gives, for each flag to add, the column that it is about."""
    with trying_to(f"write {out}"), cleanup.private_directory(out.resolve().parent) as drafts:
        pool.require_visible(drafts, SHARED_OUTPUT)
        task = functools.partial(_write_file, directory.form, results, flagged)
        table = drafts / "table"
        changes = pool.map(functools.partial(task, table, {}), directory.files, "writing files")
        # All files must have one schema, so they are written again with the widest new types.
        if types := dict(sorted(itertools.chain(*changes), key=lambda own: _width(own[1]))):
            table = drafts / "widened"
            pool.map(functools.partial(task, table, types), directory.files, "widening types")
        for draft in table.rglob(".*.tmp"):  # which a lost worker has left
            draft.unlink()
        os.rename(table, out.resolve())
    return [
        f"column {n!r} could not hold its fills, and is now {kind}" for n, kind in types.items()
    ]


def _width(kind: pa.DataType) -> tuple[bool, ...]:
    return pa.types.is_string(kind), pa.types.is_floating(kind), pa.types.is_decimal(kind)


def _write_file(
    form: Form,
    results: Results,
    flagged: dict[str, int],
    root: Path,
    types: dict[str, pa.DataType],
    file: File,
) -> list[tuple[str, pa.DataType]]:
    """Return the columns whose type had to change, with their new types. `types` changes more."""
    original, own = file.open(), results.fills_in(file)
    rows, columns = own["row"].to_numpy() - file.first_row, own["column"].to_numpy()
    cells = zip(rows.tolist(), columns.tolist(), strict=True)
    pairs = zip(cells, own["text"].to_pylist(), strict=True)
    fills = {cell: text for cell, text in pairs if cell[1] != MATCHED}
    data, changes = original.data, []
    if fills or flagged or types:
        before = original.table()
        fills |= defused(fills, lambda index: form.sheet(before.select([index])).cells[0])
        table = with_cells(before, by_column(fills, np.arange(file.rows)))
        fields = zip(before.schema, table.schema, strict=True)
        changes = [(new.name, new.type) for old, new in fields if old.type != new.type]
        for name, kind in types.items():
            column = converted_to(table[name], kind)
            table = table.set_column(table.schema.get_field_index(name), name, column)
        for name, index in flagged.items():
            marks = np.bincount(rows[columns == index], minlength=file.rows)
            table = table.append_column(name, pa.array(marks))
        data = original.storing(table)
    root.mkdir(exist_ok=True)  # which fails if the job is over, and its drafts are gone
    (root / file.name).parent.mkdir(parents=True, exist_ok=True)
    publish(root / file.name, data)
    return changes
