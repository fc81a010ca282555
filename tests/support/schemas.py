"""Bob's tables with their inferences, and fills of the test's own choosing."""

from dataclasses import replace

from pdi.config.options import Options
from pdi.config.schema_file import parse_schema
from pdi.schema.prepare import prepare
from support.helpers import by_name, table_of


def holed(values, rows):
    rows = set(map(int, rows))
    return [None if row in rows else value for row, value in enumerate(list(values))]


def only_where(values, applies):
    return [value if keep else None for value, keep in zip(list(values), applies, strict=True)]


def prepared_of(columns, /, schema=None, **options):
    """`schema` is the text of a file, after its version."""
    table = table_of(columns)
    if schema is not None:
        reading = replace(table.sheet.reading, schema=parse_schema(f"version = 1\n{schema}"))
        table = replace(table, sheet=replace(table.sheet, reading=reading))
    return prepare(table, Options(**options))


def conformed(columns, guess, schema=None, **options):
    """Fill each gap with `guess(name, row)`. Return the corrected fills by (row, name)."""
    prepared = prepared_of(columns, schema, **options)
    fills = {
        (row, column.index): str(guess(name, row))
        for name, column in prepared.table.columns.items()
        for row in column.gaps.tolist()
    }
    columns_at = {column.index: column for column in prepared.table.columns.values()}
    result = prepared.conform({at: columns_at[at[1]].read([text])[0] for at, text in fills.items()})
    assert not result.warnings
    return by_name(columns, prepared.table.written(result.fills))


def rows_of(columns, fills):
    """Return the filled table's rows, each a dict of texts with None for a blank."""
    return [
        {
            name: fills.get((row, name)) if cell is None else str(cell)
            for name, cell in zip(columns, cells, strict=True)
        }
        for row, cells in enumerate(zip(*columns.values(), strict=True))
    ]
