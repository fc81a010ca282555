"""Cutting a directory's table into blocks, or drawing a sample of it.

The number of blocks is the smallest power of two that leaves `BLOCK_ROWS` rows or fewer in each, on
average. A record's block is a public hash of its ID or, with no key, of its row number, so every
block is like the whole table however the files are sorted. One task per file writes that file's
share of each block to a scratch file, and a block is then read from all of those.
"""

import functools
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pdi.arrays import Rows, Words, ceil_div
from pdi.cluster.directory import Directory, File, Form
from pdi.cluster.pool import Pool, publish
from pdi.config.options import MAX_BLOCKS
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.remote.blocks import Layout
from pdi.tables.ids import read_part
from pdi.tables.parquet import arrow_sheet
from pdi.tables.table import Table, table_from
from pdi.tables.texts import END, Texts, factorised

BLOCK_ROWS = 500_000
NEEDS_ID = "a vertical table of several blocks is cut by its IDs, so name their column with --id"
_SPELLING = re.compile(rf"[^\w{END}]|[_0]")
_ROW = "__pdi_row__"

Hash = Callable[[Form, File, pa.Table], Words]


def blocks_for(directory: Directory, partners: Iterable[Layout] = ()) -> int:
    """Bob takes his own number or a partner's, whichever is larger."""
    count = 1 << (ceil_div(directory.rows, BLOCK_ROWS) - 1).bit_length()
    if count > MAX_BLOCKS:
        raise InputError(
            f"{directory.form.source} has more than {MAX_BLOCKS * BLOCK_ROWS:,} rows, "
            "which is the limit"
        )
    return max([count, *(own.blocks for own in partners)])


@dataclass(frozen=True)
class Pieces:
    """Where one block's rows are: in the row group of its number, in each of the scratch files."""

    form: Form
    paths: list[Path]
    number: int
    """From 0."""
    rows: int

    def table(self, reading: Reading | None = None) -> Table:
        """Its sheet's places are row numbers in the whole table."""
        parts = [pq.ParquetFile(path).read_row_group(self.number) for path in self.paths]
        # A file in which a column is empty may have given it no type.
        rows = pa.concat_tables(parts, promote_options="permissive")
        sheet = arrow_sheet(self.form.source, rows.drop_columns(_ROW), reading or self.form.reading)
        sheet = replace(sheet, places=rows.column(_ROW).to_numpy() + 1)
        return table_from(sheet, [sheet.names[index] for index in self.form.key] or None)


def cut(
    pool: Pool, directory: Directory, count: int, scratch: Path, hashing: Hash | None = None
) -> list[Pieces]:
    """With a `hashing` in place of that of the IDs, only the first block is kept."""
    form, kept = directory.form, 1 if hashing else count
    files = {scratch / f"rows-{own.first_row}.parquet": own for own in directory.files if own.rows}
    task = functools.partial(_cut_file, form, hashing or _by_record, count, kept)
    sizes = np.sum(pool.map(task, list(files.items()), "reading files"), axis=0).tolist()
    if not all(sizes):
        raise InputError(f"{form.source} has too few distinct IDs for {count:,} blocks")
    return [Pieces(form, list(files), at, rows) for at, rows in enumerate(sizes)]


def sample(pool: Pool, directory: Directory, one_in: int, scratch: Path) -> Pieces:
    """Each row is taken or left by a hash of its own values. So the same table always gives the
    same sample, and a row more or less in the table is at most a row more or less in the sample,
    which is what differential privacy needs."""
    return cut(pool, directory, one_in, scratch, hashing=_by_values)[0]


def hashed_ids(parts: Iterable[Texts]) -> Words:
    """Hash the IDs, given each column of the key. Only letters and the digits 1 to 9 count, in any
    case, so two IDs that match have the same hash, with or without --loose-ids."""
    folded = (unicodedata.normalize("NFKC", part.packed).casefold() for part in parts)
    return _hashed(Texts(_SPELLING.sub("", packed)) for packed in folded)


def _cut_file(form: Form, hashing: Hash, count: int, kept: int, own: tuple[Path, File]) -> Rows:
    """Write a row group for each of the first `kept` blocks, and return their sizes."""
    path, file = own
    rows, blocks = file.read(), np.zeros(file.rows, np.int64)
    if count > 1:
        blocks = (hashing(form, file, rows) % np.uint64(count)).astype(np.int64)
    sizes = np.bincount(blocks, minlength=count)[:kept]
    rows = rows.append_column(_ROW, pa.array(file.first_row + np.arange(file.rows)))
    data = pa.BufferOutputStream()
    with pq.ParquetWriter(data, rows.schema, compression="lz4", write_statistics=False) as writer:
        for places in np.split(np.argsort(blocks, kind="stable"), np.cumsum(sizes))[:kept]:
            writer.write_table(rows.take(places), row_group_size=file.rows)
    publish(path, data.getvalue())
    return sizes


def _by_record(form: Form, file: File, rows: pa.Table) -> Words:
    by_position = _mixed((file.first_row + np.arange(file.rows)).astype(np.uint64))
    if not form.key:
        return by_position
    sheet = form.sheet(rows.select(form.key))
    parts = [read_part(sheet, index) for index in range(len(form.key))]
    for name, part in zip(sheet.names, parts, strict=True):
        if part.ambiguous:  # another file may show the order, and would then be cut differently
            raise InputError(
                f"the dates in column {name!r} of {file.path} may have the day or the month "
                "first; say which with --date-order"
            )
    blank = np.any([part.blank for part in parts], axis=0)
    return np.where(blank, by_position, hashed_ids(Texts.of(part.texts) for part in parts))


def _by_values(form: Form, file: File, rows: pa.Table) -> Words:
    """Rows that are alike are told apart by their file, and by how many came before them in it."""
    columns = form.sheet(rows).cells
    codes = pd.DataFrame({at: factorised(texts)[0] for at, texts in enumerate(columns)})
    earlier = np.asarray(codes.groupby(list(codes.columns), sort=False).cumcount(), np.uint64)
    salt = np.uint64(zlib.crc32(file.name.encode(errors="surrogatepass")))
    return _mixed(_mixed(_hashed(columns) ^ salt) + earlier)


def _hashed(columns: Iterable[Texts]) -> Words:
    """Nothing secret rests on this hash. It only has to spread the rows evenly."""
    hashes = np.zeros(1, np.uint64)
    for texts in columns:
        cells = texts.packed.encode(errors="surrogatepass").split(END.encode())
        hashes = _mixed(hashes + np.fromiter(map(zlib.crc32, cells), np.uint64, len(texts)))
    return hashes


def _mixed(words: Words) -> Words:
    """The output function of SplitMix64 (Steele, Lea and Flood), a bijection on 64 bits."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words
