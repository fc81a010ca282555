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
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pdi.arrays import Rows, Words, ceil_div
from pdi.cluster.directory import Directory, File, Form, joined
from pdi.cluster.pool import Pool, publishing
from pdi.errors import InputError
from pdi.remote.blocks import MAX_BLOCKS
from pdi.tables.ids import read_part
from pdi.tables.sheet import Sheet
from pdi.tables.table import Kind, Table, table_from
from pdi.tables.texts import END, Texts, factorised

BLOCK_ROWS = 500_000
_SPELLING = re.compile(rf"[^\w{END}]|[_0]")
_ROW = "__pdi_row__"

Kinds = Mapping[str, tuple[Kind, bool]]
"""For each column that has values, its kind and whether it is categorical."""


def blocks_for(directory: Directory) -> int:
    count = 1 << (ceil_div(directory.rows, BLOCK_ROWS) - 1).bit_length()
    if count > MAX_BLOCKS:
        raise InputError(
            f"{directory.form.source} has more than {MAX_BLOCKS * BLOCK_ROWS:,} rows, "
            "which is the limit"
        )
    return count


@dataclass(frozen=True)
class Pieces:
    """Where one block's rows are: in some row group of each of several scratch files."""

    form: Form
    groups: list[tuple[Path, int]]
    rows: int

    def table(self, kinds: Kinds | None = None) -> Table:
        """Its sheet's places are row numbers in the whole table. `kinds` overrules its guesses."""
        rows = joined([pq.ParquetFile(path).read_row_group(group) for path, group in self.groups])
        sheet = self.form.sheet(rows.drop_columns(_ROW))
        sheet = replace(sheet, places=rows.column(_ROW).to_numpy() + 1)
        key = [sheet.names[index] for index in self.form.key] or None
        table = table_from(sheet, key)
        if kinds and (odd := _unlike(table, kinds)):
            table = table_from(_declared(sheet, {name: kinds[name] for name in odd}), key)
            for name in _unlike(table, kinds):
                raise InputError(
                    f"column {name!r} of {sheet.source} is read as {kinds[name][0]} in some rows "
                    f"and as {table.columns[name].kind} in others; give it one type in the files, "
                    "or name the texts that mark gaps with --na"
                )
        return table


def kinds_of(table: Table) -> Kinds:
    return {name: (c.kind, c.categorical) for name, c in table.columns.items() if c.kind}


def cut(
    pool: Pool,
    directory: Directory,
    count: int,
    scratch: Path,
    advance: Callable[[int], None] = lambda done: None,
) -> list[Pieces]:
    return _spread(pool, directory, _by_record, count, count, scratch, advance)


def sample(pool: Pool, directory: Directory, one_in: int, scratch: Path) -> Pieces:
    """Each row is taken or left by a hash of its own values. So the same table always gives the
    same sample, and a row more or less in the table is at most a row more or less in the sample,
    which is what differential privacy needs."""
    return _spread(pool, directory, _by_values, one_in, 1, scratch, lambda done: None)[0]


def hashed_ids(parts: Iterable[Texts]) -> Words:
    """Hash the IDs, given each column of the key. Only letters and the digits 1 to 9 count, in any
    case, so two IDs that match have the same hash, with or without --loose-ids."""
    folded = (unicodedata.normalize("NFKC", part.packed).casefold() for part in parts)
    return _hashed(Texts(_SPELLING.sub("", packed)) for packed in folded)


Hash = Callable[[Form, File, pa.Table], Words]


def _spread(
    pool: Pool,
    directory: Directory,
    hashing: Hash,
    count: int,
    kept: int,
    scratch: Path,
    advance: Callable[[int], None],
) -> list[Pieces]:
    """Return the first `kept` of `count` blocks."""
    pool.require_visible(scratch, "set TMPDIR to a directory that all workers share")
    files = [file for file in directory.files if file.rows]
    task = functools.partial(_cut_file, directory.form, hashing, count, kept, scratch)
    sizes = np.array(pool.map(task, files, advance=advance))
    groups, paths = np.cumsum(sizes > 0, axis=1) - 1, [_scratch_file(scratch, f) for f in files]
    return [
        Pieces(
            directory.form,
            [(paths[at], int(groups[at, block])) for at in np.flatnonzero(sizes[:, block])],
            int(sizes[:, block].sum()),
        )
        for block in range(kept)
    ]


def _cut_file(form: Form, hashing: Hash, count: int, kept: int, scratch: Path, file: File) -> Rows:
    """Write a row group for each block that has rows in this file, and return the blocks' sizes."""
    rows = file.read()
    blocks = np.zeros(file.rows, np.int64)
    if count > 1:
        blocks = (hashing(form, file, rows) % np.uint64(count)).astype(np.int64)
    sizes = np.bincount(blocks, minlength=count)[:kept]
    rows = rows.append_column(_ROW, pa.array(file.first_row + np.arange(file.rows)))
    by_block = np.split(np.argsort(blocks, kind="stable"), np.cumsum(sizes))[:kept]
    with (
        publishing(_scratch_file(scratch, file)) as draft,
        pq.ParquetWriter(draft, rows.schema, compression="lz4", write_statistics=False) as writer,
    ):
        for own in filter(len, by_block):
            writer.write_table(rows.take(own), row_group_size=len(own))
    return sizes


def _scratch_file(scratch: Path, file: File) -> Path:
    return scratch / f"rows-{file.first_row}.parquet"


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


def _unlike(table: Table, kinds: Kinds) -> list[str]:
    return [name for name, own in kinds_of(table).items() if own != kinds.get(name, own)]


def _declared(sheet: Sheet, kinds: Kinds) -> Sheet:
    reading = sheet.reading
    categorical = [name for name, (_, coded) in kinds.items() if coded]
    numeric = [name for name, own in kinds.items() if own == (Kind.NUMBER, False)]
    reading = replace(
        reading,
        categorical=(*reading.categorical, *categorical),
        numeric=(*reading.numeric, *numeric),
    )
    return replace(sheet, reading=reading)
