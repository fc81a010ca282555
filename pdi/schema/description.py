"""How a table was read and what is inferred about it, as plain data for `pdi inspect`."""

from dataclasses import asdict
from typing import Any

from pdi.schema.prepare import Prepared
from pdi.tables.describe import describe


def description(prepared: Prepared) -> dict[str, Any]:
    """A column's `gaps` counts all its blanks, and `left_empty` those that are not to be filled."""
    inference = prepared.inference
    facts = describe(inference.with_columns(inference.columns))
    for column in facts["columns"]:
        if cells := inference.columns.get(name := column["name"]):
            left, domain = prepared.left_empty.get(name), inference.domains.get(name)
            column |= {
                "role": cells.role and cells.role.value,
                "left_empty": left and asdict(left),
                "allowed": str(domain) if domain else None,
                "constant_within_id": name in inference.constants,
            }
    return facts | {
        "relations": list(map(str, inference.relations)),
        "warnings": [*facts["warnings"], *prepared.doubts],
    }
