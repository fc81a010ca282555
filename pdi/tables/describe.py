"""How a table was read, as plain data."""

from typing import Any

import numpy as np

from pdi.tables.kinds import Kind
from pdi.tables.numbers import NumberStyle
from pdi.tables.sentinels import suspected_codes
from pdi.tables.table import Column, Table

DESCRIPTION_VERSION = 1
_EXAMPLES = 3


def describe(table: Table) -> dict[str, Any]:
    sheet = table.sheet
    marks = {
        column.style.mark
        for column in table.columns.values()
        if column.kind is Kind.NUMBER and isinstance(column.style, NumberStyle)
    }
    return {
        "version": DESCRIPTION_VERSION,
        "file": sheet.source,
        "format": sheet.format.value,
        **sheet.form,
        "decimal": " and ".join(sorted(marks)) or None,
        "rows": table.rows,
        "gaps": sum(len(column.gaps) for column in table.columns.values()),
        "columns": [
            _column(table.columns[name])
            if name in table.columns
            else {"name": name, "kind": "id" if name else "unused"}
            for name in sheet.names
        ],
        "warnings": table.warnings,
    }


def _column(column: Column) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "name": column.name,
        "kind": _kind(column),
        "gaps": len(column.gaps),
        "marks": dict(column.marks),
        "distinct": len(column.labels),
        "at_limit": column.limit_cells,
        "stray": 0 if column.stray is None else int(column.stray.sum()),
        "suspected_codes": suspected_codes(column),
        "value_labels": dict(column.value_labels),
    }
    labels = list(column.labels)
    if column.categorical:
        counts = np.bincount(column.codes[column.known])
        facts["commonest"] = [labels[at] for at in np.argsort(-counts, kind="stable")[:_EXAMPLES]]
    elif labels and column.numbers is not None:
        rows = np.nanargmin(column.numbers), np.nanargmax(column.numbers)
        facts["range"] = [labels[column.codes[row]] for row in rows]
    return facts


def _kind(column: Column) -> str:
    if column.kind is None:
        return "empty"
    if column.boolean:
        return "boolean"
    if column.categorical:
        return "category" if column.kind is Kind.TEXT else "category code"
    return column.kind.value
