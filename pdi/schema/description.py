"""How a table was read and what is inferred about it, as plain data for `pdi inspect`."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pdi.schema.prepare import Prepared
from pdi.tables.kinds import Kind
from pdi.tables.numbers import NumberStyle
from pdi.tables.sentinels import suspected_codes
from pdi.tables.table import Column

DESCRIPTION_VERSION = 1
_EXAMPLES = 3


def description(prepared: Prepared) -> dict[str, Any]:
    table, sheet = prepared.inference.table, prepared.table.sheet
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
            _column(prepared, name)
            if name in table.columns
            else {"name": name, "kind": "id" if name else "unused"}
            for name in sheet.names
        ],
        "warnings": [*table.warnings, *prepared.doubts],
        "relations": list(map(str, prepared.inference.relations)),
    }


def _column(prepared: Prepared, name: str) -> dict[str, Any]:
    """`gaps` counts all its blanks, and `left_empty` those that are not to be filled."""
    inference, left = prepared.inference, prepared.left_empty.get(name)
    column, role = inference.columns[name].column, inference.columns[name].role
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
        "role": role and role.value,
        "left_empty": left and asdict(left),
        "allowed": str(inference.domains.get(name, "")) or None,
        "constant_within_id": name in inference.constants,
    }
    labels = column.labels
    if column.categorical:
        facts["commonest"] = [
            labels[i] for i in np.argsort(-column.counts, stable=True)[:_EXAMPLES]
        ]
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
