"""No known cell changes, whichever format comes in and goes out.

The files are written and read with other libraries' own types, and never with pdi's.
"""

import csv
import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pdi.errors import InputError
from pdi.tables.table import read_table
from pdi.tables.write import check_format, render

pyreadstat = pytest.importorskip("pyreadstat")

HOUR = timedelta(hours=1)
VALUES = {
    "digits": ["1", "2", "30", "1e3", "1.50"],
    "padded": ["007", "12", "0"],
    "price": ["$1,200", "-$5.50", "$3"],
    "share": ["12%", "0.5%"],
    "isodate": ["2024-01-31", "2023-02-28"],
    "words": ["Köln", "東京", "=1+1", "a;b,c", 'say "x"', "two\nlines", "x\ry", "TRUE", "w" * 300],
    "whole": [0, -1, 7, 2**31, 20240131, 2**53 - 1],
    "real": [0.1 + 0.2, 123456.125, -1e-30, 2.5e22, 1 / 3, 0.0012345678901234567],
    "halves": [123456.125, 0.5, 1234567.375],
    "flag": [True, False],
    "day": [date(1899, 12, 31), date(1959, 12, 31), date(2024, 2, 29), date(9999, 12, 31)],
    "moment": [
        *(datetime(2024, 1, 31), datetime(1950, 6, 1, 23, 59, 59)),
        *(datetime(2024, 3, 31, 2, 30, 0, 123_000), datetime(9999, 12, 31, 23, 59, 59)),
    ],
    "clock": [time(0), time(8, 30), time(23, 59, 59, 500_000)],
    "stay": [50 * HOUR, 24 * HOUR, HOUR / 2, 1000 * HOUR + timedelta(seconds=1.5)],
}
DURATION_FORMATS = {".sav": "DTIME14", ".xpt": "TIME12", ".sas7bdat": "TIME12"}
WRITERS = {".sav": "sav", ".dta": "dta", ".xpt": "xport", ".sas7bdat": "sas7bdat"}


def write(path, columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    if path.suffix == ".csv":
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell in (cell for row in book.active.rows for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
        book.save(path)
    elif path.suffix == ".parquet":
        pq.write_table(pa.table(columns), path, use_deprecated_int96_timestamps="96" in path.name)
    else:
        frame = pd.DataFrame({name: pd.Series(own, dtype=object) for name, own in columns.items()})
        frame["stay"] = pd.to_timedelta(frame["stay"]).dt.total_seconds()
        frame = frame.astype({"whole": float, "flag": float})
        writer = getattr(pyreadstat, f"write_{WRITERS[path.suffix]}")
        writer(frame, path, variable_format={"stay": DURATION_FORMATS.get(path.suffix)})


def read(path):
    if path.suffix == ".parquet":
        return pq.read_table(path, coerce_int96_timestamp_unit="us").to_pydict()
    if path.suffix == ".csv":
        with open(path, newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
    elif path.suffix == ".xlsx":
        names, *rows = openpyxl.load_workbook(path).active.values
    else:
        reader = getattr(pyreadstat, f"read_{WRITERS[path.suffix]}")
        raw, _ = reader(path, output_format="dict", disable_datetime_conversion=True)
        return reader(path, output_format="dict")[0] | {"stay": raw["stay"]}
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def meaning(name, cell):
    """Return a cell as the type of its column, whether it is stored so or spelled out."""
    example = VALUES[name][0]
    if isinstance(example, str):
        return cell
    if isinstance(example, bool):
        return {"true": True, "false": False, "1": True, "0": False}[
            str(cell).lower().removesuffix(".0")
        ]
    if isinstance(example, date):
        moment = datetime.fromisoformat(str(cell))
        # pyreadstat's own conversion may be some microseconds off.
        return round((moment - datetime(1970, 1, 1)) / timedelta(milliseconds=1))
    if isinstance(example, time):
        return time.fromisoformat(str(cell))
    if isinstance(example, timedelta):
        clock = isinstance(cell, str) and ":" in cell
        return (
            pd.Timedelta(cell.replace(",", ""))
            if clock
            else pd.to_timedelta(cell if isinstance(cell, timedelta) else float(cell) * 1e9)
        )
    return Decimal(str(cell))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "name",
    ["t.csv", "t.xlsx", "t.parquet", "int96.parquet", "t.sav", "t.dta", "t.xpt", "t.sas7bdat"],
)
def test_no_known_cell_changes(tmp_path, name, seed):
    chance, source = random.Random(f"{name} {seed}"), tmp_path / name
    columns = {name: [*chance.choices(pool, k=3), None] for name, pool in VALUES.items()}
    if source.suffix == ".csv":  # where nothing tells a text from a number or a date
        columns = {name: own for name, own in columns.items() if name not in ("digits", "isodate")}
        columns["padded"][0] = "007"
    if source.suffix == ".xlsx":
        columns["day"] = [day and max(day, date(1900, 3, 1)) for day in columns["day"]]
    write(source, {"id": ["a", "b", "c", "d"]} | columns)
    before, sheet = read(source), read_table(source, "id").sheet
    fills = {(3, index): sheet.cells[index][0] for index in range(1, len(sheet.names))}
    for suffix in (".csv", ".xlsx", ".parquet", ".sav", ".dta", ".xpt"):
        check_format(sheet, out := tmp_path / f"out{suffix}")
        out.write_bytes(render(sheet, fills, out))
        after = read(out)
        for column in columns:
            expected = [meaning(column, cell) for cell in before[column][:3]]
            found = [meaning(column, cell) for cell in after[column]]
            assert found == [*expected, expected[0]], (suffix, column)


def test_a_fill_with_many_digits_leaves_a_column_numeric(tmp_path):
    write(source := tmp_path / "t.parquet", {"x": [0.0012345678901234567, 9.5, None]})
    sheet, out = read_table(source, None).sheet, tmp_path / "out.xlsx"
    out.write_bytes(render(sheet, {(2, 0): "4.7506172839450617284"}, out))
    assert read(out)["x"] == (0.0012345678901234567, 9.5, 4.7506172839450617284)


@pytest.mark.parametrize("suffix", [".xlsx", ".sav", ".dta", ".xpt", ".parquet"])
def test_what_a_type_cannot_hold_is_stored_as_text(tmp_path, suffix):
    columns = {
        "fine": ["2024-01-31 08:30:00.123456789"],
        "digits": ["123456789012345678901"],
        "zoned": ["08:30:00+01:00"],
    }
    write(source := tmp_path / "t.csv", columns | {"stay": ["x"]})
    out = source.with_suffix(suffix)
    out.write_bytes(render(read_table(source, None).sheet, {}, out))
    assert {name: list(read(out)[name]) for name in columns} == columns


@pytest.mark.parametrize(
    ("cells", "suffix", "complaint"),
    [
        ([[1, 2]], ".csv", "only a Parquet file can hold column 'c'"),
        (["a\0b"], ".csv", "only a Parquet file can hold column 'c'"),
        (["a\x1bb"], ".xlsx", "no control characters"),
        ([1e100], ".xpt", "cannot hold column 'c'"),
    ],
)
def test_what_would_be_lost_is_refused_before_any_work(tmp_path, cells, suffix, complaint):
    write(source := tmp_path / "t.parquet", {"x": [1], "c": cells})
    sheet = read_table(source, None).sheet
    check_format(sheet, source)
    with pytest.raises(InputError, match=complaint):
        check_format(sheet, source.with_suffix(suffix))


def test_the_names_of_added_columns_are_tried_too(tmp_path):
    write(source := tmp_path / "t.csv", {"x" * 30: [1], "y": [2]})
    sheet = read_table(source, None).sheet
    check_format(sheet, tmp_path / "out.dta")
    with pytest.raises(InputError, match="Stata"):
        check_format(sheet, tmp_path / "out.dta", ["x" * 30 + "_filled"])


def test_an_index_of_pandas_is_not_dropped(tmp_path):
    pd.DataFrame({"x": [1, 2]}, index=["p", "q"]).to_parquet(source := tmp_path / "t.parquet")
    assert render(read_table(source, None).sheet, {}, tmp_path / "t.csv") == b"x,\n1,p\n2,q\n"
