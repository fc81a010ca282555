"""Parquet: reading it as text, and setting cells while the schema stays."""

import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError, reason
from pdi.tables.column import key
from pdi.tables.sheet import Added, Fills, Format, Sheet, check_size
from pdi.tables.texts import Texts

_READABLE = (
    *(pa.types.is_null, pa.types.is_boolean, pa.types.is_integer, pa.types.is_floating),
    *(pa.types.is_decimal, pa.types.is_date, pa.types.is_time, pa.types.is_timestamp),
    *(pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view),
)
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}


def read_parquet(source: str, data: bytes, reading: Reading) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
        size = sum(group.total_byte_size for group in groups)
        check_size(source, file.metadata.num_rows, len(file.schema_arrow), size)
        table = file.read()
        usable = [_is_usable(field) for field in table.schema]
        cells = [
            _texts(column) if use else Texts.of([""] * len(table))
            for column, use in zip(table.columns, usable, strict=True)
        ]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read the Parquet file {source}: {reason(error)}") from error
    names = [tidy(name) * use for name, use in zip(table.column_names, usable, strict=True)]
    codec = groups[0].column(0).compression if groups and names else "SNAPPY"
    return Sheet(
        source=source,
        format=Format.PARQUET,
        names=names,
        cells=cells,
        places=np.arange(1, len(table) + 1),
        reading=reading,
        form={"compression": codec.lower()},
        warnings=[
            f"column {field.name!r} of {source} holds {field.type}, and is not used"
            for field in table.schema
            if not _is_readable(field.type)
        ],
        categories=frozenset(tidy(f.name) for f in table.schema if pa.types.is_dictionary(f.type)),
        original=ParquetFile(data, _CODECS.get(codec, codec)),
    )


def _value_type(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_readable(kind: Any) -> bool:
    return any(test(_value_type(kind)) for test in _READABLE)


def _is_usable(field: Any) -> bool:
    return _is_readable(field.type) and not field.name.startswith("__index_level_")


def _texts(column: Any) -> Texts:
    column = column.cast(_value_type(column.type))
    texts = column.cast(pa.large_string()).fill_null("").to_pylist()
    if pa.types.is_floating(column.type):  # a long ID is not to turn into 1.2e+11
        texts = [f"{Decimal(t):f}" if "e+" in t and abs(float(t)) < 2**53 else t for t in texts]
    return Texts.of(texts)


@dataclass(frozen=True)
class ParquetFile:
    data: bytes
    codec: str

    def rewritten(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        if not fills and not added:
            return self.data
        table = pq.ParquetFile(pa.BufferReader(self.data)).read()
        changes: defaultdict[int, dict[int, str]] = defaultdict(dict)
        for (row, index), text in sorted(fills.items()):
            changes[index][sheet.places[row] - 1] = text
        for index, texts in changes.items():
            column = _with_cells(table.column(index), texts)
            table = table.set_column(index, table.field(index).with_type(column.type), column)
        for name, cells in added.items():
            texts = dict(zip(sheet.places - 1, cells, strict=True))
            table = table.append_column(name, _with_cells(pa.nulls(len(table)), texts))
        return parquet_bytes(table, self.codec)


def parquet_bytes(table: Any, codec: str = "SNAPPY") -> bytes:
    output = io.BytesIO()
    pq.write_table(table, output, compression=codec)
    return output.getvalue()


def _with_cells(column: Any, texts: dict[int, str]) -> Any:
    """The type changes only if it cannot hold the values, as when the column was empty."""
    kind = _value_type(column.type)
    new = _first_fit(list(texts.values()), kind)
    old = column.cast(kind)
    old = pa.nulls(len(old), new.type) if old.null_count == len(old) else old.cast(new.type)
    rows = np.arange(len(old))
    rows[list(texts)] = len(old) + np.arange(len(new))
    chunks = getattr(old, "chunks", [old])
    merged = pa.chunked_array([*chunks, new]).take(rows).combine_chunks()
    if not pa.types.is_dictionary(column.type):
        return merged
    # The categories keep their order, and those that no row has.
    levels = [chunk.dictionary.cast(new.type) for chunk in column.chunks]
    dictionary = pc.unique(pa.chunked_array([*levels, new]))
    indices = pc.index_in(merged, dictionary)
    if len(dictionary) < 2 ** (column.type.index_type.bit_width - 1):
        indices = indices.cast(column.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=column.type.ordered)


def _first_fit(texts: Sequence[str], kind: Any) -> Any:
    wider = [pa.int64()] * (pa.types.is_integer(kind) or pa.types.is_null(kind))
    for candidate in (kind, *wider, pa.float64()):
        try:
            exact = candidate is not kind and pa.types.is_null(kind)
            plain = [(text if exact else _plain(text, candidate)) or None for text in texts]
            if pa.types.is_time(candidate):  # Arrow parses no time without a date
                plain = [f"1970-01-01 {text}" for text in texts]
                return pa.array(plain).cast(pa.timestamp("ns")).cast(candidate)
            return pa.array(plain, pa.string()).cast(candidate)
        except (pa.ArrowException, ArithmeticError, ValueError):
            continue
    return pa.array(texts, pa.string())


def _plain(text: str, kind: Any) -> str:
    if pa.types.is_integer(kind):
        return str(round(Decimal(text)))
    if pa.types.is_decimal(kind):
        return f"{Decimal(text):.{max(kind.scale, 0)}f}"
    return key(text) if pa.types.is_boolean(kind) else text
