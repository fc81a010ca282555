"""What `pdi inspect` found, for a person."""

from collections.abc import Iterator, Mapping
from typing import Any

from pdi.reporting.aligned import aligned

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_LONGEST_EXAMPLE = 24
_LABELS = 6

Facts = Mapping[str, Any]


def inspection(facts: Facts) -> str:
    inferences: dict[str, list[tuple[str, ...]]] = {
        "Cells that are not plain values": list(_odd_cells(facts)),
        "Blanks that stay empty": list(_left_empty(facts)),
        "Values that fills keep to": list(_allowed(facts)),
        "Relations that fills keep": [(formula,) for formula in facts["relations"]],
    }
    paragraphs = [_form(facts), _columns(facts)]
    for heading, rows in inferences.items():
        if rows:
            indented = [("", *row) for row in rows]
            paragraphs.append(f"{heading}\n{aligned(indented, [2] * (len(rows[0]) > 2))}")
    return "\n\n".join(paragraphs)


def _odd_cells(facts: Facts) -> Iterator[tuple[str, ...]]:
    for column in filter(lambda column: "gaps" in column, facts["columns"]):
        codes, labels = column["suspected_codes"], column["value_labels"]
        notes = (
            column["at_limit"] and f"{column['at_limit']:,} at a limit, read as that limit",
            column["stray"] and f"{column['stray']:,} neither value nor gap, left as written",
            codes and f"{', '.join(codes)} may mark gaps",
            ", ".join(f"{code} = {_shown(label)}" for code, label in [*labels.items()][:_LABELS])
            + ", ..." * (len(labels) > _LABELS),
        )
        if any(notes):
            yield column["name"], "; ".join(filter(None, notes))


def _left_empty(facts: Facts) -> Iterator[tuple[str, ...]]:
    for column in facts["columns"]:
        if left := column.get("left_empty"):
            when = left["applies_when"] and f"applies only when {left['applies_when']}"
            yield column["name"], f"{left['cells']:,}", when or left["reason"]


def _allowed(facts: Facts) -> Iterator[tuple[str, ...]]:
    for column in facts["columns"]:
        rules = (column.get("allowed"), column.get("constant_within_id") and "one for each ID")
        if any(rules):
            yield column["name"], "; ".join(filter(None, rules))


def _form(facts: Facts) -> str:
    separator, mark = facts.get("separator"), facts.get("byte_order_mark")
    lines = {
        "File": facts["file"],
        "Format": ", ".join(filter(None, (facts["format"], facts.get("compression")))),
        "Sheet": facts.get("sheet"),
        "Encoding": facts.get("encoding", "") + (" with a byte-order mark" if mark else ""),
        "Separator": separator and f"{separator!r} ({_SEPARATORS.get(separator, 'as given')})",
        "Decimal mark": facts["decimal"] and repr(facts["decimal"]),
        "Line ends": facts.get("line_ends"),
        "Header row": "header_row" in facts and (facts["header_row"] or "none"),
        "Footnotes": facts.get("footnotes"),
        "Size": f"{facts['rows']:,} rows, {len(facts['columns'])} columns, {facts['gaps']:,} gaps",
    }
    return "\n".join(f"{name:<14}{value}" for name, value in lines.items() if value)


def _columns(facts: Facts) -> str:
    rows = [("Column", "Kind", "Gaps", "Written as", "Values")]
    for column in facts["columns"]:
        gaps = f"{column['gaps']:,}" if "gaps" in column else ""
        marks = ", ".join(_shown(mark) or "(empty)" for mark in column.get("marks", ()))
        name = column["name"] or "(unnamed)"
        rows.append((name, column.get("role") or column["kind"], gaps, marks, _values(column)))
    return aligned(rows, right=[2])


def _values(column: Facts) -> str:
    if "range" in column:
        return " to ".join(column["range"])
    common = column.get("commonest", [])
    more = column.get("distinct", 0) - len(common)
    return ", ".join(map(_shown, common)) + (f" and {more:,} more" if more else "")


def _shown(text: str) -> str:
    return text if len(text) <= _LONGEST_EXAMPLE else text[: _LONGEST_EXAMPLE - 3] + "..."
