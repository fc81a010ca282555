"""Giving Bob his directory back with the gaps filled: the same files, and all of them or none."""

import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pdi import cleanup
from pdi.cluster.directory import Directory, File
from pdi.cluster.pool import Pool, publishing
from pdi.cluster.results import Results
from pdi.errors import InputError, reason
from pdi.tables.parquet import ParquetFile
from pdi.tables.sheet import Sheet

SHARED_OUTPUT = "--out must be on storage that all workers share"
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}


def check_destination(out: Path, inputs: Iterable[Path]) -> None:
    """A directory is never replaced, since it may hold anything."""
    for table in inputs:
        if out.resolve().is_relative_to(table.resolve()):
            raise InputError(f"writing {out} would change {table}, which this job uses")
    try:
        if os.path.lexists(out) and not (out.is_dir() and not os.listdir(out)):
            raise InputError(f"{out} exists; the filled table needs a new or empty directory")
        with cleanup.private_directory(out.resolve().parent):
            pass
    except OSError as error:
        raise InputError(f"cannot write {out}: {reason(error)}") from error


def write(
    pool: Pool,
    directory: Directory,
    results: Results,
    blocks: int,
    out: Path,
    flagged: dict[str, int],
    advance: Callable[[int], None],
) -> list[str]:
    """Return any warnings. `flagged` gives, for each flag to add, the column that it is about."""
    try:
        with cleanup.private_directory(out.resolve().parent) as drafts:
            pool.require_visible(drafts, SHARED_OUTPUT)
            for folder in {(drafts / "table" / file.name).parent for file in directory.files}:
                folder.mkdir(parents=True, exist_ok=True)
            task = functools.partial(
                _write_file, directory.head(), results, blocks, drafts, flagged
            )
            changes = pool.map(task, directory.files, advance=advance)
            os.rename(drafts / "table", out.resolve())
    except OSError as error:
        raise InputError(f"cannot write {out}: {reason(error)}") from error
    return [
        f"column {name!r} could not hold its fills, and is {kind} in the files where it has any"
        for name, kind in dict.fromkeys(change for own in changes for change in own)
    ]


def _write_file(
    head: Sheet, results: Results, blocks: int, drafts: Path, flagged: dict[str, int], file: File
) -> list[tuple[str, str]]:
    """Return the columns whose type had to change, with their new types."""
    data, own = file.data(), results.fills_in(file, blocks)
    rows, columns = own["row"].to_numpy() - file.first_row, own["column"].to_numpy()
    cells = zip(rows.tolist(), columns.tolist(), strict=True)
    fills = dict(zip(cells, own["text"].to_pylist(), strict=True))
    before = pq.ParquetFile(pa.BufferReader(data))
    codec = before.metadata.row_group(0).column(0).compression if file.rows else "SNAPPY"
    codec = _CODECS.get(codec, codec)
    if fills:
        sheet = replace(head, cells=[], places=np.arange(1, file.rows + 1))
        data = ParquetFile(data, codec).rewritten(sheet, fills, {})
    with publishing(drafts / "table" / file.name, drafts) as draft, open(draft, "wb") as output:
        if flagged:
            table = pq.ParquetFile(pa.BufferReader(data)).read()
            for name, index in flagged.items():
                marks = np.bincount(rows[columns == index], minlength=file.rows)
                table = table.append_column(name, pa.array(marks))
            pq.write_table(table, output, compression=codec)
        else:
            output.write(data)
    after = pq.read_schema(pa.BufferReader(data))
    pairs = zip(before.schema_arrow, after, strict=True)
    return [(new.name, str(new.type)) for old, new in pairs if old.type != new.type]
