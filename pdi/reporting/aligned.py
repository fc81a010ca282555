"""Tables as plain text. They are never cut to the terminal's width."""

from collections.abc import Container, Sequence

from pdi.errors import escaped


def aligned(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """`right` holds the numbers of the columns to align on the right."""
    rows = [list(map(escaped, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(widths[index]) if index in right else cell.ljust(widths[index])
            for index, cell in enumerate(row)
        ).rstrip()
        for row in rows
    )
