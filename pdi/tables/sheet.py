"""A table's cells as text, whatever form they came in, and the limits on their number and size."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Protocol, TypeVar

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.tables.texts import END, Texts

MAX_ROWS = 10_000_000
MAX_COLUMNS = 10_000
MAX_BYTES = 4 << 30
LONGEST_CELL = 100_000
_TOO_LONG = re.compile(f"{END}[^{END}]{{{LONGEST_CELL + 1}}}")
MAX_EXPANSION = 100
"""How many times its own size a file may grow to when it is read, beyond `SMALL_TABLE` bytes."""
SMALL_TABLE = 32 << 20
_CELLS_PER_BYTE = 8
"""A cell takes some 20 bytes of memory however short it is, so cells are counted too. Beyond
`SMALL_TABLE` of them, a file must spend a bit on each."""

Fills = dict[tuple[int, int], str]
"""The new text for each (row, column index)."""
Fill = TypeVar("Fill")
Added = Mapping[str, Sequence[str]]
"""Further columns by name, each with a text for every row."""


class Format(StrEnum):
    TEXT = "delimited text"
    XLSX = "xlsx"
    PARQUET = "Parquet"
    SPSS = "SPSS"
    STATA = "Stata"
    SAS = "SAS"
    SAS_TRANSPORT = "SAS transport"
    FRAME = "DataFrame"

    @property
    def written(self) -> "Format":
        """The format in which a file of this one is given back."""
        return Format.SAS_TRANSPORT if self is Format.SAS else self


STATS_FORMATS = (Format.SPSS, Format.STATA, Format.SAS, Format.SAS_TRANSPORT)


class Original(Protocol):
    """The file from which a sheet was read."""

    @property
    def data(self) -> bytes: ...

    def rewritten(self, sheet: "Sheet", fills: Fills, added: Added) -> bytes:
        """Return it, uncompressed, with nothing else changed."""


@dataclass(frozen=True)
class Declared:
    """What a statistics package's file says about the texts of one column."""

    labels: Mapping[str, str]
    """What each code means that is not missing."""
    missing: frozenset[str]
    """The codes that are declared as missing."""
    inapplicable: frozenset[str]
    """Those of them that mean that the question does not apply, so that they are no gaps."""


@dataclass(frozen=True)
class Sheet:
    source: str
    format: Format
    names: list[str]
    """A column that is kept but not used has the name ''."""
    cells: list[Texts]
    """By column."""
    places: Rows
    """Each row's line or row number in a file, from 1, or its position in a DataFrame."""
    reading: Reading
    form: Mapping[str, str | int | None] = field(default_factory=dict)
    """What was found out about the file, for `pdi inspect`."""
    warnings: Sequence[str] = ()
    categories: frozenset[str] = frozenset()
    """The columns that the source itself declares to be categorical."""
    declared: Mapping[str, Declared] = field(default_factory=dict)
    stored: Mapping[str, type] = field(default_factory=dict)
    """The columns that the source stores as `str`, `bool` or `timedelta`, which their texts do not
    show. A duration's text is its number of seconds."""
    unread: Sequence[str] = ()
    """The columns whose values `cells` lacks, so that only the source's format can keep them."""
    original: Original | None = None

    def __post_init__(self) -> None:
        check_size(self.source, len(self.places), len(self.names))
        if not len(self.places):
            raise InputError(f"{self.source} has 0 rows; pdi needs 1 to {MAX_ROWS:,}")
        for name, count in Counter(filter(None, self.names)).items():
            if count > 1:
                remedy = "; name all its columns with --names, or give --header-row"
                raise InputError(
                    f"{self.source} has {count} columns named {name!r}"
                    + remedy * (self.format in (Format.TEXT, Format.XLSX))
                )
        for index, cells in enumerate((Texts.of(self.names), *self.cells)):
            if found := _TOO_LONG.search(END + cells.packed):
                place = (
                    self.place(cells.packed.count(END, 0, found.start())) if index else "the header"
                )
                raise InputError(
                    f"{place} of {self.source} has a cell of more than {LONGEST_CELL:,} "
                    "characters, which is the limit"
                )

    def has(self, name: str) -> bool:
        return bool(name) and name in self.names

    def place(self, row: int) -> str:
        return f"{unit(self.format)} {self.places[row]}"

    def where(self, row: int) -> str:
        return f"{self.place(row)} of {self.source}"

    def only(self, rows: Mask) -> "Sheet":
        return replace(self, cells=[c.where(rows) for c in self.cells], places=self.places[rows])

    def empty_cells(self, index: int) -> Mask:
        return ~np.fromiter(map(bool, self.cells[index].tidied()), bool)

    def lacks(self, name: str) -> str:
        return f"{self.source} has no column {name!r}{suggestion(name, self.names)}"


def by_column(
    fills: Mapping[tuple[int, int], Fill], places: Rows | None = None
) -> dict[int, dict[int, Fill]]:
    """Return the fills by column, and in each by their row or its entry in `places`."""
    columns: dict[int, dict[int, Fill]] = {}
    for (row, index), fill in fills.items():
        columns.setdefault(index, {})[row if places is None else int(places[row])] = fill
    return columns


def unit(form: Format) -> str:
    return "line" if form is Format.TEXT else "row"


def suggestion(name: str, names: Iterable[str]) -> str:
    by_folded = {other.casefold(): other for other in names}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def check_size(source: str, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for count, most, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (size, MAX_BYTES, "bytes when unpacked"),
    ):
        if count > most:
            raise InputError(f"{source} has more than {most:,} {what}, which is the limit")


def check_expansion(source: str, file_size: int, size: int, remedy: str, cells: int = 0) -> None:
    """Refuse a small file that would fill the memory. `size` is that of its content so far."""
    for count, per_byte, what in ((size, MAX_EXPANSION, ""), (cells, _CELLS_PER_BYTE, " cells")):
        if count > (most := max(SMALL_TABLE, per_byte * file_size)):
            raise InputError(
                f"{source} has {file_size:,} bytes but expands to more than {most:,}{what}, which "
                f"is the limit for such a file; {remedy}"
            )
    check_size(source, size=size)
