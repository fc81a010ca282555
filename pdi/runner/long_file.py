"""All draws in one file, in the long format that R's `mice::as.mids` reads.

Bob's table comes first with its gaps, and then each filled table. The column `.imp` numbers the
tables from 0, and `.id` the rows from 1. Since R is to read it without further options, the file
has plain numbers and one mark for a missing value, whatever Bob's own file has.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdi.arrays import Array
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.tables.sentinels import with_codes
from pdi.tables.sheet import MAX_ROWS, Added, Fills, Format, Sheet, by_column
from pdi.tables.table import Column, Kind, Table
from pdi.tables.texts import Texts
from pdi.tables.write import render, suffix_of

_NUMBERING = (".imp", ".id")
_MISSING_BY_SUFFIX = {".csv": "NA", ".tsv": "NA", ".txt": "NA", ".parquet": "", ".pq": ""}


def check_destination(path: Path) -> None:
    if suffix_of(path) not in _MISSING_BY_SUFFIX:
        raise InputError(f"--long writes CSV, TSV or Parquet, so {path} must be named as one")


def check_table(table: Table, draws: int) -> None:
    for name in filter(table.sheet.has, _NUMBERING):
        raise InputError(f"--long would add {name!r}, which {table.sheet.source} already has")
    if table.rows * (draws + 1) > MAX_ROWS:
        raise InputError(
            f"--long would write {table.rows * (draws + 1):,} rows, and the limit is "
            f"{MAX_ROWS:,}; ask for fewer draws, or leave out --long"
        )


def long_file(table: Table, draws: Sequence[Fills], added: Added, path: Path) -> bytes:
    """`added` are further columns, which are the same in every table."""
    sheet, copies, missing = table.sheet, len(draws) + 1, _MISSING_BY_SUFFIX[suffix_of(path)]
    by_index = {column.index: column for column in table.columns.values()}
    kept = [index for index, name in enumerate(sheet.names) if name]
    numbering = np.indices((copies, table.rows)).reshape(2, -1) + np.array([[0], [1]])
    stacked = (np.tile(_cells(sheet, at, by_index.get(at), missing), copies) for at in kept)
    columns, texts = [*numbering.astype(str), *stacked], Fills()
    for number, fills in enumerate(draws, 1):
        for index, own in by_column(fills, number * table.rows + np.arange(table.rows)).items():
            place = len(_NUMBERING) + kept.index(index)
            if by_index[index].kind is Kind.NUMBER:
                columns[place][list(own)] = _plain(by_index[index], list(own.values()))
            else:  # `render` guards these against being taken for formulas
                texts |= {(row, place): text for row, text in own.items()}
    whole = Sheet(
        source=sheet.source,
        format=Format.TEXT,
        names=[*_NUMBERING, *(sheet.names[index] for index in kept)],
        cells=[Texts.of(own.tolist()) for own in columns],
        places=np.arange(copies * table.rows),
        reading=Reading(date_order=sheet.reading.date_order),
        form={},
    )
    return render(whole, texts, path, added={n: list(own) * copies for n, own in added.items()})


def _cells(sheet: Sheet, index: int, column: Column | None, missing: str) -> Array:
    """`column` is None for an ID."""
    if column is None:
        return np.array(sheet.cells[index].unpacked(), object)
    column = with_codes(column)
    return np.asarray(np.array([*_plain(column, column.labels), missing], object)[column.codes])


def _plain(column: Column, texts: Sequence[str]) -> list[str]:
    """Write numbers without a decimal comma, a unit or separators. Codes keep their spelling."""
    if column.kind is not Kind.NUMBER or column.categorical or column.limit_cells:
        return list(texts)
    return list(map(str, column.style.exact(Texts.of(texts))))
