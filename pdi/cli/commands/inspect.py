"""`pdi inspect`: how a file is read."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from pdi.cli.read_flags import ReadFlags
from pdi.runner.process import warn

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_LONGEST_EXAMPLE = 24


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table.", readable=False)],
    read_flags: ReadFlags,
    id_column: Annotated[
        str | None, typer.Option("--id", metavar="COLUMN", help="Check it as the ID column.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how a file is read: its form, and each column's kind and gaps. Nothing is sent."""
    reading = read_flags.reading()

    from pdi.config.values import tidy
    from pdi.tables.describe import describe
    from pdi.tables.table import read_table

    facts = describe(read_table(file, None if id_column is None else tidy(id_column), reading))
    typer.echo(json.dumps(facts, indent=2) if as_json else f"{_form(facts)}\n\n{_columns(facts)}")
    for warning in facts["warnings"]:
        warn(warning)


def _form(facts: Mapping[str, Any]) -> str:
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


def _columns(facts: Mapping[str, Any]) -> str:
    rows = [("Column", "Kind", "Gaps", "Written as", "Values")]
    for column in facts["columns"]:
        gaps = f"{column['gaps']:,}" if "gaps" in column else ""
        marks = ", ".join(_shown(mark) or "(empty)" for mark in column.get("marks", ()))
        name = _printable(column["name"]) or "(unnamed)"
        rows.append((name, column["kind"], gaps, marks, _values(column)))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(map("{:{}{}}".format, row, "<<><<", widths)).rstrip() for row in rows
    )


def _values(column: Mapping[str, Any]) -> str:
    if "range" in column:
        return " to ".join(map(_printable, column["range"]))
    common = column.get("commonest", [])
    more = column.get("distinct", 0) - len(common)
    return ", ".join(map(_shown, common)) + (f" and {more:,} more" if more else "")


def _shown(text: str) -> str:
    return _printable(
        text if len(text) <= _LONGEST_EXAMPLE else text[: _LONGEST_EXAMPLE - 3] + "..."
    )


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
