"""Writing all that is known about a table as a schema file, which gives the same job when read."""

import json
import re
from collections.abc import Iterator, Sequence

from pdi.config.partner import Partner
from pdi.config.schema_file import SCHEMA_VERSION, Condition
from pdi.schema.cells import Cells
from pdi.schema.domains import Domain
from pdi.schema.inference import Inference
from pdi.tables.sentinels import suspected_codes

_LISTED_LABELS = 20
_HEAD = f"""\
# What each column of a table is. Edit this file, and give it to pdi with --schema.
# It holds some of the table's values, so keep it as private as the table.
#
# A [column.NAME] section may say:
#   kind             number, category, date, datetime, time, identifier or free text.
#                    Identifiers and free text are not filled.
#   exclude          true: neither fill the column nor use it.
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

# With false, only what stands in this file holds, so deleting a line undoes it.
# With true, whatever the file does not say is inferred from the table.
infer = false

# What holds in every row, such as "total = a + b", "bmi = kg / m^2", "start <= end" or
# "code determines label". A name that is not one word goes in `backticks`."""


def schema_text(inference: Inference) -> str:
    formulas = [f"    {_toml(str(relation))}," for relation in inference.relations]
    lines = [_HEAD, *(["relations = [", *formulas, "]"] if formulas else ["relations = []"])]
    partners = inference.table.sheet.reading.partners()
    for name, cells in inference.columns.items():
        lines += ["", f"[column.{_key(name)}]", *_column(inference, cells)]
        lines += _partner(partners.get(name, Partner()))
    return "\n".join(lines) + "\n"


def _column(inference: Inference, cells: Cells) -> Iterator[str]:
    name, column = cells.name, cells.column
    if column.kind is None:
        yield "# The column has no value."
    kind = cells.role or (column.kind and ("category" if column.categorical else column.kind))
    if kind := kind or inference.said(name).kind:
        yield f"kind = {_toml(kind)}"
    if name not in inference.used:
        yield "exclude = true"
    if codes := list(filter(None, dict.fromkeys((*inference.said(name).gap_codes, *column.marks)))):
        yield f"gap_codes = {_toml(codes)}"
    if suspected := suspected_codes(column):
        yield f"# If they mark gaps, add these to gap_codes: {_toml(suspected)}"
    domain = inference.domains.get(name, Domain())
    yield from (f"{key} = {_toml(own)}" for key, own in vars(domain).items() if own is not None)
    if not cells.role and column.kind and not domain.values:
        yield from _suggestions(cells, domain)
    if conditions := inference.conditions.get(name):
        blanks = f"{inference.ruled_out[name].sum():,} of {(~cells.known).sum():,} blanks"
        demands = ", ".join(f"{_key(own.column)} = {_demand(own)}" for own in conditions)
        yield f"applies_when = {{ {demands} }}  # rules out {blanks}"
    if name in inference.constants:
        yield "# It never changes within an ID, so a gap gets the value from the ID's other rows."


def _suggestions(cells: Cells, domain: Domain) -> Iterator[str]:
    """What Bob happens to have is no limit, since Alice's rows may go beyond it."""
    if cells.column.categorical and len(cells.distinct) <= _LISTED_LABELS:
        yield f"# values = {_toml(list(map(cells.scalar, cells.distinct.tolist())))}"
    elif not cells.column.categorical:
        for key, end in (("minimum", 0), ("maximum", -1)):
            if getattr(domain, key) is None:
                yield f"# {key} = {_toml(cells.scalar(cells.distinct[end]))}"


def _demand(condition: Condition) -> str:
    if condition.values:
        return _toml(condition.values)
    parts = {key: own for key, own in vars(condition).items() if key != "column"}
    return _inline(
        [(key, own) for key, own in parts.items() if own is not None and own is not False]
    )


def _partner(partner: Partner) -> Iterator[str]:
    if partner.name:
        yield f"partner_name = {_toml(partner.name)}"
    if partner.labels:
        hers: dict[str, list[str]] = {}
        for his, label in partner.labels:
            hers.setdefault(his, []).append(label)
        pairs = [(his, labels if labels[1:] else labels[0]) for his, labels in hers.items()]
        yield f"partner_labels = {_inline(pairs)}"
    if partner.unit:
        factor, offset = partner.unit
        yield f"partner_unit = {_toml(f'{factor:.15g}' + f'{offset:+.15g}' * bool(offset))}"


def _inline(pairs: Sequence[tuple[str, object]]) -> str:
    return f"{{ {', '.join(f'{_key(key)} = {_toml(own)}' for key, own in pairs)} }}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
