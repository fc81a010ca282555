"""Parquet: reading it as text, and setting cells while the schema stays."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import trying_to
from pdi.tables.column import key
from pdi.tables.sheet import Added, Fills, Format, Sheet, by_column, check_expansion, check_size
from pdi.tables.texts import END, Texts

_STORED = {
    **dict.fromkeys((pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view), str),
    pa.types.is_boolean: bool,
    pa.types.is_duration: timedelta,
}
_READABLE = (
    *(pa.types.is_null, pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal),
    *(pa.types.is_date, pa.types.is_time, pa.types.is_timestamp, *_STORED),
)
_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}
"""Those that Arrow's reader and writer name differently."""
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


def read_parquet(source: str, data: bytes, reading: Reading) -> Sheet:
    file = ParquetFile(source, data)
    sheet = arrow_sheet(source, file.table(), reading)
    return replace(sheet, form={"compression": file.codec().lower()}, original=file)


def arrow_sheet(source: str, table: Any, reading: Reading) -> Sheet:
    """An unnamed pandas index and a column of lists or bytes are kept, but not used."""
    names, cells, stored, unread, warnings = [], [], {}, [], []
    for field, column in zip(table.schema, table.columns, strict=True):
        name, kind = tidy(field.name), _value_type(field.type)
        readable = is_readable(kind)
        texts = _texts(column.cast(kind)) if readable else [""] * len(table)
        names.append(name if readable and not name.startswith("__index_level_") else "")
        cells.append(Texts.of(texts))
        if own := next((own for test, own in _STORED.items() if test(kind)), None):
            stored[name] = own
        if not readable or ("\ufffd" in cells[-1].packed and END in "".join(texts)):
            unread.append(name)
        if not readable:
            warnings.append(
                f"column {name!r} of {source} holds no numbers, text or dates, and is not used"
            )
    return Sheet(
        source=source,
        format=Format.PARQUET,
        names=names,
        cells=cells,
        places=np.arange(1, len(table) + 1),
        reading=reading,
        warnings=warnings,
        categories=frozenset(tidy(f.name) for f in table.schema if pa.types.is_dictionary(f.type)),
        stored=stored,
        unread=unread,
    )


def is_readable(kind: Any) -> bool:
    return any(test(_value_type(kind)) for test in _READABLE)


def _value_type(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _texts(column: Any) -> list[str]:
    kind = column.type
    if pa.types.is_duration(kind):
        column = column.cast(pa.int64())
    texts: list[str] = column.cast(pa.large_string()).fill_null("").to_pylist()
    if pa.types.is_duration(kind):
        return [t and f"{Decimal(t).scaleb(-_DECIMALS[kind.unit]).normalize():f}" for t in texts]
    if pa.types.is_floating(kind):  # a long ID is not to turn into 1.2e+11
        return [f"{Decimal(t):f}" if "e+" in t and abs(float(t)) < 2**53 else t for t in texts]
    return texts


@dataclass(frozen=True)
class ParquetFile:
    source: str
    data: bytes

    def table(self) -> Any:
        with trying_to(f"read the Parquet file {self.source}", pa.ArrowException):
            self._check_size()
            return self._with_timestamps(self._open().read())

    def codec(self) -> str:
        footer = self._open().metadata
        empty = not (footer.num_row_groups and footer.num_columns)
        return "SNAPPY" if empty else str(footer.row_group(0).column(0).compression)

    def rewritten(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        table = with_cells(self.table(), by_column(fills, sheet.places - 1))
        for name, cells in added.items():
            texts = dict(zip(sheet.places - 1, cells, strict=True))
            table = table.append_column(name, _with_cells(pa.nulls(len(table)), texts))
        return self.storing(table)

    def storing(self, table: Any) -> bytes:
        """Return a file like this one that holds another table."""
        file, codec = self._open(), self.codec()
        types = {field.name: field.type for field in file.schema_arrow}
        changed = {field.name for field in table.schema if field.type != types.get(field.name)}
        # Arrow writes either all timestamps as INT96, or none.
        int96 = [leaf for leaf in file.schema if leaf.physical_type == "INT96"]
        others = [leaf for leaf in file.schema if leaf.logical_type.type == "TIMESTAMP"]
        return parquet_bytes(
            table.replace_schema_metadata(_still_true(table.schema.metadata or {}, changed)),
            compression=_CODECS.get(codec, codec),
            use_deprecated_int96_timestamps=bool(int96 and not others),
        )

    def _open(self, unit: str = "us", **settings: Any) -> Any:
        return pq.ParquetFile(
            pa.BufferReader(self.data), coerce_int96_timestamp_unit=unit, **settings
        )

    def _with_timestamps(self, table: Any) -> Any:
        """Spark's INT96 timestamps have nanoseconds and any year, and Arrow has no type for both.

        `table` has them in microseconds. A column whose further digits are not 0 gets them back.
        """
        file = self._open("ns")
        for name in {leaf.path for leaf in file.schema if leaf.physical_type == "INT96"}:
            if (index := table.schema.get_field_index(name)) < 0:
                continue
            fine, coarse = file.read([name])[name], table[name].cast(pa.int64())
            # Outside the years 1677 to 2262, both sides overflow alike.
            if pc.any(pc.not_equal(fine.cast(pa.int64()), pc.multiply(coarse, 1000))).as_py():
                table[name].cast(fine.type)  # raises if there is such a year too
                table = table.set_column(index, table.field(index).with_type(fine.type), fine)
        return table

    def _check_size(self) -> None:
        """A file stores a repeated text once, so the texts are measured before they are copied."""
        plain = self._open()
        footer, size, cells = plain.metadata, 0, 0
        check_size(self.source, footer.num_rows, len(plain.schema_arrow))
        coded = self._open(read_dictionary=range(footer.num_columns))
        for group, index in np.ndindex(footer.num_row_groups, footer.num_columns):
            cells += footer.row_group(group).column(index).num_values
            for more in _sizes(plain, coded, group, index):
                size += more
                check_expansion(self.source, len(self.data), size, "save it as CSV", cells)


def _sizes(plain: Any, coded: Any, group: int, index: int) -> Iterator[int]:
    """Yield the bytes that a row group's column takes, piece by piece. `coded` is the file opened
    so that it reads texts as dictionaries."""
    leaf, chunk = plain.schema.column(index), plain.metadata.row_group(group).column(index)
    yield max(chunk.total_uncompressed_size, chunk.num_values * max(leaf.length, 2))
    if leaf.physical_type != "BYTE_ARRAY":
        return
    if any(name.startswith("DELTA") for name in chunk.encodings):  # those give no dictionary
        batches = plain.iter_batches(256, [group], [leaf.path])
    else:
        batches = coded.read_row_group(group, [leaf.path]).to_batches()
    yield from (sum(map(_copied_size, batch.columns)) for batch in batches)


def _copied_size(array: Any) -> int:
    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_copied_size, array.flatten()))
    return _copied_size(array.values) if pa.types.is_nested(array.type) else int(array.nbytes)


def _still_true(notes: Mapping[bytes, bytes], changed: set[str]) -> dict[bytes, bytes]:
    """pandas and Spark note each column's type, and trust that note over the file's schema."""
    notes = dict(notes)
    if changed:
        notes.pop(_SPARK_SCHEMA, None)
    if changed and b"pandas" in notes:
        frame = json.loads(notes[b"pandas"])
        frame["columns"] = [own for own in frame["columns"] if own.get("field_name") not in changed]
        notes[b"pandas"] = json.dumps(frame).encode()
    return notes


def parquet_bytes(table: Any, **settings: Any) -> bytes:
    output = io.BytesIO()
    pq.write_table(table, output, **settings)
    return output.getvalue()


def with_cells(table: Any, changes: Mapping[int, Mapping[int, str]]) -> Any:
    """`changes` has the new texts by column and row."""
    for index, texts in changes.items():
        column = _with_cells(table.column(index), texts)
        table = table.set_column(index, table.field(index).with_type(column.type), column)
    return table


def _with_cells(column: Any, texts: Mapping[int, str]) -> Any:
    """The type changes only if it cannot hold the values, as when the column was empty."""
    kind = _value_type(column.type)
    if pa.types.is_string_view(kind):  # Arrow cannot take rows of these
        return _with_cells(column.cast(pa.large_string()), texts).cast(kind)
    new = _first_fit(list(texts.values()), kind)
    old = converted_to(column.cast(kind), new.type)
    rows = np.arange(len(old))
    rows[list(texts)] = len(old) + np.arange(len(new))
    merged = pa.chunked_array([*getattr(old, "chunks", [old]), new]).take(rows).combine_chunks()
    if not pa.types.is_dictionary(column.type):
        return merged
    # The categories keep their order, and those that no row has.
    levels = [chunk.dictionary.cast(new.type) for chunk in column.chunks]
    dictionary = pc.unique(pa.chunked_array([*levels, new]))
    indices = pc.index_in(merged, dictionary)
    if len(dictionary) < 2 ** (column.type.index_type.bit_width - 1):
        indices = indices.cast(column.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=column.type.ordered)


def converted_to(column: Any, kind: Any) -> Any:
    """An empty column can become any type, which is more than Arrow's casts allow."""
    return pa.nulls(len(column), kind) if column.null_count == len(column) else column.cast(kind)


def _first_fit(texts: Sequence[str], kind: Any) -> Any:
    """Return the texts as `kind`, or else in the first type that also holds all values of that."""
    if pa.types.is_null(kind):
        candidates = [pa.int64(), pa.float64()]
    elif pa.types.is_integer(kind):
        candidates = [kind, *[pa.int64()] * (kind != pa.uint64()), pa.decimal128(38)]
    else:
        candidates = [kind, pa.decimal128(38, kind.scale) if pa.types.is_decimal(kind) else "f8"]
    for candidate in map(pa.lib.ensure_type, candidates):
        try:
            plain = [_plain(text, kind) if text else None for text in texts]
            if pa.types.is_time(candidate):  # Arrow parses no time without a date
                plain = [f"1970-01-01 {text}" for text in texts]
                return pa.array(plain).cast(pa.timestamp("ns")).cast(candidate)
            if pa.types.is_duration(candidate):
                return pa.array(plain).cast(pa.int64()).cast(candidate)
            return pa.array(plain, pa.string()).cast(candidate)
        except (pa.ArrowException, ArithmeticError, ValueError):
            continue
    return pa.array(texts, pa.string())


def _plain(text: str, kind: Any) -> str:
    """Return the text as Arrow parses it, rounded to what the type holds."""
    if pa.types.is_integer(kind):
        return str(round(Decimal(text)))
    if pa.types.is_duration(kind):
        return str(round(Decimal(text).scaleb(_DECIMALS[kind.unit])))
    if pa.types.is_decimal(kind):
        return f"{Decimal(text):.{max(kind.scale, 0)}f}"
    return key(text) if pa.types.is_boolean(kind) else text
