"""Writing a table in the forms in which people save it, without pdi's help."""

import csv
import gzip
import io
import unicodedata
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import strategies as st

from pdi.config.reading import Reading
from pdi.tables.table import read_table


def read_content(directory, content, id_column=None, **reading):
    path = directory / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, id_column, Reading(**reading))


def plain_fills(table):
    """Give each gap its column's mean, or its first label if it has categories."""
    fills = {}
    for column in table.columns.values():
        text = column.labels[0]
        if not column.categorical:
            values = column.exact_values()
            known = [values[code] for code in column.codes[column.known]]
            step = Decimal(1).scaleb(min(value.as_tuple().exponent for value in values))
            text = column.style.spell((sum(known) / len(known)).quantize(step))
        fills |= {(row, column.index): text for row in column.gaps.tolist()}
    return fills


@dataclass(frozen=True)
class Text:
    encoding: str = "utf-8"
    separator: str = ","
    decimal: str = "."
    thousands: bool = False
    line_end: str = "\n"
    gap: str = ""
    dates: str = "%Y-%m-%d"
    decomposed: bool = False
    quote_all: bool = False
    padded: bool = False
    titles: tuple = ()
    footnotes: tuple = ()
    blank_line: bool = False
    short_rows: bool = False
    trailing_separator: bool = False
    index: bool = False
    header: bool = True
    gzipped: bool = False

    @property
    def suffix(self):
        return ".csv.gz" if self.gzipped else ".csv"

    def reading(self, columns):
        return Reading(names=None if self.header else [""] * self.index + list(columns))

    def cell(self, value):
        if isinstance(value, Decimal):
            spacer = {".": ",", ",": "."}[self.decimal] * self.thousands
            return f"{value:,f}".translate({ord(","): spacer, ord("."): self.decimal})
        text = value.strftime(self.dates) if isinstance(value, date) else value
        text = self.gap if value is None else str(text)
        return unicodedata.normalize("NFD", text) if self.decomposed else text

    def line(self, cells):
        while self.short_rows and not cells[-1]:
            cells.pop()
        fields = []
        for cell in cells:
            output = io.StringIO()
            quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
            csv.writer(output, delimiter=self.separator, quoting=quoting).writerow([cell])
            field = output.getvalue()[:-2] if cell else ""
            fields.append(f" {field} " if self.padded else field)
        return self.separator.join(fields + [""] * self.trailing_separator)

    def write(self, columns):
        rows = [list(map(self.cell, row)) for row in zip(*columns.values(), strict=True)]
        lines = [self.line([str(at)] * self.index + row) for at, row in enumerate(rows)]
        lines[2:2] = [""] * self.blank_line
        head = [self.line([""] * self.index + list(map(self.cell, columns)))] * self.header
        text = self.line_end.join([*self.titles, *head, *lines, *self.footnotes, ""])
        data = text.encode(self.encoding)
        return gzip.compress(data, mtime=7) if self.gzipped else data


@dataclass(frozen=True)
class Workbook:
    titled: bool = False
    suffix = ".xlsx"

    def reading(self, columns):
        return Reading()

    def write(self, columns):
        book = openpyxl.Workbook()
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        for row in [["Ward report"], [], *rows, [], ["Source: the ward"]] if self.titled else rows:
            book.active.append(row)
            for value, cell in zip(row, book.active[book.active.max_row], strict=False):
                if isinstance(value, Decimal):
                    cell.number_format = "0.00"
        output = io.BytesIO()
        book.save(output)
        return output.getvalue()


@dataclass(frozen=True)
class Parquet:
    suffix = ".parquet"

    def reading(self, columns):
        return Reading()

    def write(self, columns):
        output = io.BytesIO()
        pq.write_table(pa.table(columns), output)
        return output.getvalue()


texts = st.builds(
    Text,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    gap=st.sampled_from(["", "NA", "N/A", "NaN", "NULL", "?", ".", "---", "***"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]),
    titles=st.sampled_from([(), ("Ward report",), ("Ward 3, March 2024", ""), ("# a", "# b: c")]),
    footnotes=st.sampled_from([(), ("Source: the ward",), ("", "Counted by hand, in March")]),
    **dict.fromkeys(
        (
            *("thousands", "decomposed", "quote_all", "padded", "blank_line", "short_rows"),
            *("trailing_separator", "index", "header", "gzipped"),
        ),
        st.booleans(),
    ),
).filter(lambda form: not (form.decomposed and form.encoding == "cp1252"))
others = st.sampled_from([Workbook(), Workbook(titled=True), Parquet()])
forms = st.integers(0, 7).flatmap(lambda draw: others if draw == 7 else texts)
