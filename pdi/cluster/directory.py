"""A directory of Parquet files as one table. Its rows count through the files in order of name."""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pdi.cluster.pool import Pool
from pdi.config.keys import Key
from pdi.config.reading import Reading
from pdi.errors import InputError, trying_to
from pdi.tables.ids import key_indices
from pdi.tables.parquet import ParquetFile, arrow_sheet, is_readable
from pdi.tables.sheet import Sheet

_NOT_DATA = (".", "_")
"""Spark, Dask and Arrow begin the names of their own notes with these, as in _SUCCESS."""


@dataclass(frozen=True)
class File:
    path: Path
    """Absolute, since a worker has a working directory of its own."""
    name: str
    """Within the directory."""
    first_row: int
    rows: int
    stamp: tuple[int, int]

    def open(self) -> ParquetFile:
        with trying_to(f"read {self.path}"):
            data = self.path.read_bytes()
            if _stamp(self.path) != self.stamp:
                raise InputError(f"{self.path} has changed since the job began")
        return ParquetFile(str(self.path), data)

    def read(self) -> Any:
        """Return the rows in types that Arrow can reorder. A column that is not used is emptied."""
        table = self.open().table()
        for index, field in enumerate(table.schema):
            if not is_readable(field.type):
                table = table.set_column(index, field.name, pa.nulls(len(table), pa.binary()))
            elif pa.types.is_string_view(field.type):
                table = table.set_column(index, field.name, table[index].cast(pa.large_string()))
        return table


@dataclass(frozen=True)
class Form:
    """How any part of the table is read."""

    source: str
    reading: Reading
    key: tuple[int, ...] = ()
    """The positions of the key's columns."""

    def sheet(self, rows: Any) -> Sheet:
        return arrow_sheet(self.source, rows, self.reading)


@dataclass(frozen=True)
class Directory:
    form: Form
    files: list[File]

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files)

    @property
    def stamps(self) -> str:
        """Changes whenever a file does."""
        return repr([(file.name, file.stamp) for file in self.files])

    def head(self) -> Sheet:
        """Return the first row, for the names of the columns."""
        path = next(file.path for file in self.files if file.rows)
        with _reading(path), pq.ParquetFile(path) as file:
            return self.form.sheet(pa.table(next(file.iter_batches(1))))


def open_directory(pool: Pool, path: Path, key: Key | None, reading: Reading) -> Directory:
    """Only the files' footers and the first row are read."""
    paths = sorted(_files_in(path))
    if not paths:
        raise InputError(f"the directory {path} holds no Parquet file")
    pool.require_visible(path, "the table must be on storage that all workers share")
    counts, schemas, stamps = zip(*map(_footer, paths), strict=True)
    _check_alike(paths, schemas)
    if not sum(counts):
        raise InputError(f"the files in {path} have 0 rows")
    firsts = itertools.accumulate(counts, initial=0)
    files = [
        File(own.absolute(), own.relative_to(path).as_posix(), first, rows, stamp)
        for own, first, rows, stamp in zip(paths, firsts, counts, stamps, strict=False)
    ]
    directory = Directory(Form(str(path), reading.for_file(path)), files)
    if key is None:
        return directory
    return Directory(replace(directory.form, key=tuple(key_indices(directory.head(), key))), files)


def _files_in(directory: Path) -> Iterator[Path]:
    with trying_to(f"read {directory}"):
        names = os.listdir(directory)
    for path in (directory / name for name in names if not name.startswith(_NOT_DATA)):
        yield from _files_in(path) if path.is_dir() else [path]


def _footer(path: Path) -> tuple[int, Any, tuple[int, int]]:
    with _reading(path):
        stamp = _stamp(path)
        with pq.ParquetFile(path) as file:
            return file.metadata.num_rows, file.schema_arrow, stamp


def _check_alike(paths: Sequence[Path], schemas: Sequence[Any]) -> None:
    typed: dict[str, tuple[Path, Any]] = {}
    for path, schema in zip(paths, schemas, strict=True):
        if schema.names != schemas[0].names:
            odd = set(schema.names) ^ set(schemas[0].names)
            how = f"only one has {min(odd)!r}" if odd else "their order differs"
            raise InputError(f"{paths[0]} and {path} must have the same columns, but {how}")
        for field in (field for field in schema if not pa.types.is_null(field.type)):
            other, kind = typed.setdefault(field.name, (path, field.type))
            if kind != field.type:
                raise InputError(
                    f"column {field.name!r} holds {kind} in {other} and {field.type} in {path}; "
                    "write all the files with one schema"
                )


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _reading(path: Path) -> AbstractContextManager[None]:
    return trying_to(f"read {path} as a Parquet file", pa.ArrowException)
