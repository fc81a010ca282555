"""Writing all that is known about a table as a schema file, which gives the same job when read."""

from collections.abc import Iterator
from typing import Any

import tomli_w

from pdi.config.partner import Partner
from pdi.config.schema_file import SCHEMA_VERSION, Condition
from pdi.schema.cells import Cells
from pdi.schema.domains import Domain
from pdi.schema.inference import Inference
from pdi.tables.sentinels import suspected_codes

_HEAD = f"""\
# What each column of a table is. Edit this file, and give it to pdi with --schema.
# It holds some of the table's values, so keep it as private as the table.
#
# A [column.NAME] section may say:
#   kind             number, category, date, datetime, time, identifier, free text or flag.
#                    The blanks of the last three stay empty.
#   exclude          true: neither fill the column nor use it.
#   leave_empty      a reason: use the column, but fill none of its blanks.
#   gap_codes        the texts that stand for a gap, such as ["NA", "999"].
#   values           the only values that a fill may take.
#   minimum, maximum the range of the fills.
#   step             fills differ from the column's values by multiples of this.
#   smallest_amount  a fill is either 0 or at least this.
#   applies_when     in any other row, a blank is no gap and stays empty. For example:
#                    {{ sex = ["F"], age = {{ minimum = 20 }}, job = {{ other_than = ["none"] }} }}
#   partner_name, partner_labels, partner_unit
#                    how Alice names, labels or measures it in a horizontal split. For example:
#                    "Sex", {{ yours = "hers" }}, and "1.8+32" for your value times 1.8 plus 32.

version = {SCHEMA_VERSION}

# With false, only what stands in this file holds, so deleting an entry undoes it.
# With true, whatever the file does not say is inferred from the table.
infer = false

# What holds in every row, such as "total = a + b", "y = ln(x)", "start <= end", "one of a, b, c"
# or "code determines label". A name that is not one word goes in `backticks`.
"""


def schema_text(inference: Inference) -> str:
    parts = [_HEAD + tomli_w.dumps({"relations": list(map(str, inference.relations))})]
    partners = inference.table.sheet.reading.partners()
    for name, cells in inference.columns.items():
        facts = _facts(inference, cells) | _partner(partners.get(name, Partner()))
        facts = {key: own for key, own in facts.items() if own is not None}
        # Comments must come before the tables, so that a line can be switched on where it stands.
        tables = {key: facts.pop(key) for key in list(facts) if isinstance(facts[key], dict)}
        comments = "".join(f"# {line}\n" for line in _comments(inference, cells))
        parts.append(tomli_w.dumps({"column": {name: facts}}) + comments)
        parts += [tomli_w.dumps({"column": {name: tables}})] * bool(tables)
    return "\n".join(parts)


def _facts(inference: Inference, cells: Cells) -> dict[str, Any]:
    name, column, said = cells.name, cells.column, inference.said(cells.name)
    kind = cells.role or (column.kind and ("category" if column.categorical else column.kind))
    conditions = inference.conditions.get(name, ())
    return {
        "kind": kind or said.kind,
        "exclude": name not in inference.used or None,
        "leave_empty": inference.unfilled.get(name),
        "gap_codes": list(filter(None, dict.fromkeys((*said.gap_codes, *column.marks)))) or None,
        **vars(inference.domains.get(name, Domain())),
        "applies_when": {own.column: _demand(own) for own in conditions} or None,
    }


def _demand(condition: Condition) -> object:
    parts = {key: own for key, own in vars(condition).items() if key != "column"}
    return condition.values or {k: v for k, v in parts.items() if v is not None and v is not False}


def _partner(partner: Partner) -> dict[str, Any]:
    hers: dict[str, list[str]] = {}
    for his, label in partner.labels:
        hers.setdefault(his, []).append(label)
    unit = partner.unit and "{:.15g}{:+.15g}".format(*partner.unit).removesuffix("+0")
    return {"partner_name": partner.name, "partner_labels": hers or None, "partner_unit": unit}


def _comments(inference: Inference, cells: Cells) -> Iterator[str]:
    """What Bob happens to have is no limit, since Alice's rows may go beyond it."""
    domain = inference.domains.get(cells.name, Domain())
    if cells.column.kind is None:
        yield "The column has no value."
    elif not (cells.role or cells.column.categorical or domain.values):
        for key, end in (("minimum", 0), ("maximum", -1)):
            if getattr(domain, key) is None:
                yield tomli_w.dumps({key: cells.scalar(cells.distinct[end])}).strip()
    if suspected := suspected_codes(cells.column):
        yield f"To fill the cells that hold {', '.join(map(repr, suspected))}, add to gap_codes."
    if cells.name in inference.constants:
        yield "It never changes within an ID, so a gap gets the value from the ID's other rows."
