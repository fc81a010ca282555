"""Giving Bob his directory back with the gaps filled: the same files, and all of them or none."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pdi import cleanup
from pdi.cluster.directory import Directory, File
from pdi.cluster.pool import Pool, publishing
from pdi.errors import InputError, reason
from pdi.tables.parquet import ParquetFile
from pdi.tables.sheet import Fills, Sheet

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


def store_fills(path: Path, sheet: Sheet, fills: Fills) -> None:
    """Keep a block's fills, in the order of their rows in the whole table."""
    rows, columns = np.array(list(fills), np.int64).reshape(-1, 2).T
    texts = pa.array(list(fills.values()), pa.large_string())
    table = pa.table({"row": sheet.places[rows] - 1, "column": columns, "text": texts})
    with publishing(path) as draft, pa.ipc.new_file(draft, table.schema) as writer:
        writer.write_table(table.sort_by("row"))


def write(
    pool: Pool,
    directory: Directory,
    fills: Sequence[Path],
    out: Path,
    flagged: dict[str, int],
    advance: Callable[[int], None],
) -> list[str]:
    """Return any warnings. `flagged` gives, for each flag to add, the column that it is about."""
    try:
        with cleanup.private_directory(out.resolve().parent) as drafts:
            pool.require_visible(drafts, "--out must be on storage that all workers share")
            for folder in {(drafts / "table" / file.name).parent for file in directory.files}:
                folder.mkdir(parents=True, exist_ok=True)
            task = functools.partial(_write_file, directory.head(), fills, drafts, flagged)
            changes = pool.map(task, directory.files, advance=advance)
            os.rename(drafts / "table", out.resolve())
    except OSError as error:
        raise InputError(f"cannot write {out}: {reason(error)}") from error
    return [
        f"column {name!r} could not hold its fills, and is {kind} in the files where it has any"
        for name, kind in dict.fromkeys(change for own in changes for change in own)
    ]


def _write_file(
    head: Sheet, stored: Sequence[Path], drafts: Path, flagged: dict[str, int], file: File
) -> list[tuple[str, str]]:
    """Return the columns whose type had to change, with their new types."""
    data, own = file.data(), pa.concat_tables([_fills_in(file, path) for path in stored])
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
        output.flush()
        os.fsync(output.fileno())
    after = pq.read_schema(pa.BufferReader(data))
    pairs = zip(before.schema_arrow, after, strict=True)
    return [(new.name, str(new.type)) for old, new in pairs if old.type != new.type]


def _fills_in(file: File, path: Path) -> Any:
    fills = pa.ipc.open_file(pa.memory_map(str(path))).read_all()
    ends = [file.first_row, file.first_row + file.rows]
    start, stop = np.searchsorted(fills["row"].to_numpy(), ends).tolist()
    return fills.slice(start, stop - start)
