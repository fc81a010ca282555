"""Workbooks and Parquet files come back as they were, but for the filled cells."""

import io
import zipfile
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support.forms import Parquet, plain_fills, read_content

from pdi.errors import InputError
from pdi.tables.table import Kind
from pdi.tables.write import render

XLSX, PARQUET = Path("out.xlsx"), Path("out.parquet")


def workbook(*rows, prepare=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    prepare(book)
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def parts(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(data, old, new):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, content in parts(data).items():
            archive.writestr(name, content.replace(old, new))
    return output.getvalue()


def page_of(data):
    return openpyxl.load_workbook(io.BytesIO(data)).worksheets[-1]


def test_a_workbook_keeps_its_other_parts_and_its_cell_types(tmp_path):
    def prepare(book):
        book.epoch = CALENDAR_MAC_1904
        page, chart = book.active, BarChart()
        page["A2"].number_format, page["B2"].number_format = "000", "0.00"
        chart.add_data(Reference(page, 2, 2, 2, 3))
        page.add_chart(chart)
        book.create_sheet("Notes", 0).append(["Read me"])

    names = ["id", "dose", "seen", "at", "ok", "zip"]
    full = [7, 1.5, datetime(2024, 1, 31), time(8, 30), True, "01067"]
    data = workbook(names, full, [8, "NA"], prepare=prepare)
    table = read_content(tmp_path, data, "id")
    assert table.ids == ["007", "8"]
    assert "'Sheet' is read, unless you give --sheet" in table.warnings[0]
    fills = plain_fills(table)
    assert fills[1, 1] == "1.50"
    filled = render(table.sheet, fills, XLSX, added={"filled": ["0", "5"]})
    page = page_of(filled)
    assert list(page.values) == [(*names, "filled"), (*full, 0), (8, *full[1:], 5)]
    assert page["B3"].number_format == "0.00"
    before, after = parts(data), parts(filled)
    assert "xl/charts/chart1.xml" in after
    assert [name for name in before if before[name] != after[name]] == ["xl/worksheets/sheet2.xml"]
    with pytest.raises(InputError, match="no sheet 'Data'; it has 'Notes', 'Sheet'"):
        read_content(tmp_path, data, sheet="Data")


@pytest.mark.parametrize(
    "source", [workbook(["k", "y"], [1, "a"], [2]), "k,y\n1,a\n2,\n"], ids=type
)
@pytest.mark.parametrize("label", ["=1+1", "+cmd", "-x", "@SUM(A1)", "#REF!", "<&>"])
def test_a_label_stays_text_in_a_workbook(tmp_path, source, label):
    cell = page_of(render(read_content(tmp_path, source).sheet, {(1, 1): label}, XLSX))["B3"]
    assert (cell.value, cell.data_type) == (label, "s")


def test_formulas(tmp_path):
    data = workbook(["k", "y"], [1, "=A2"], [2, "=A3"])
    with pytest.raises(InputError, match=r"cell B2 .* never calculated"):
        read_content(tmp_path, data)
    shared = b'<c r="B2" t="e"><f t="shared" ref="B2:B3" si="0">A2</f><v>#N/A</v>'
    data = edited(data, b'<c r="B2"><f>A2</f><v></v>', shared)
    data = edited(data, b"<f>A3</f><v></v>", b'<f t="shared" si="0"/><v>2</v>')
    data = edited(
        data, b"</Types>", b'<Override PartName="/xl/calcChain.xml" ContentType="x"/></Types>'
    )
    data = edited(data, b' fullCalcOnLoad="1"', b"")
    table = read_content(tmp_path, data)
    assert table.column("y").gaps.tolist() == [0]
    filled = render(table.sheet, {(0, 1): "2"}, XLSX)
    assert list(page_of(filled).values)[1:] == [(1, 2), (2, "=A3")]
    assert b"calcChain" not in parts(filled)["[Content_Types].xml"]
    assert b'fullCalcOnLoad="1"' in parts(filled)["xl/workbook.xml"]
    assert read_content(tmp_path, filled).column("y").numbers.tolist() == [2, 2]


def test_an_empty_row_of_a_workbook_is_filled_only_if_it_can_be_a_record(tmp_path):
    assert read_content(tmp_path, workbook(["x", "y"], [5, 2], [], [3])).rows == 2
    table = read_content(tmp_path, workbook(["x", "y"], [None, 2], [], [3]))
    filled = render(table.sheet, {(1, 1): "2", (1, 0): "3"}, XLSX)
    assert list(page_of(filled).values)[1:] == [(None, 2), (3, 2), (3, None)]


def test_conversion_changes_no_cell(tmp_path):
    table = read_content(tmp_path, "a,b,c\n007,1.50,12345678901234567\n8,2,1\n")
    page = page_of(render(table.sheet, {}, XLSX))
    assert list(page.values)[1] == ("007", 1.5, "12345678901234567")
    assert page["B2"].number_format == "0.00"


def test_parquet_keeps_its_schema(tmp_path):
    moment = datetime(2024, 7, 1, 12, 30, 5, tzinfo=UTC)
    typed = [
        (5, pa.int8()),
        (0.1, pa.float32()),
        (1e-30, pa.float64()),
        (Decimal("1.50"), pa.decimal128(5, 2)),
        (True, pa.bool_()),
        ("007", pa.large_string()),
        (date(2024, 1, 31), pa.date32()),
        (time(8, 30), pa.time64("us")),
        (moment, pa.timestamp("ns", "Europe/Berlin")),
        (datetime(2024, 1, 31), pa.timestamp("ms")),
    ]
    columns = {str(kind): pa.array([value, None], kind) for value, kind in typed}
    columns["level"] = pa.DictionaryArray.from_arrays(pa.array([1, None], pa.int8()), ["lo", "hi"])
    columns["list"] = pa.array([[1], [2]])
    data = Parquet().write(columns)
    table = read_content(tmp_path, data)
    assert table.column("timestamp[ns, tz=Europe/Berlin]").numbers[0] == moment.timestamp()
    assert table.column("timestamp[ms]").kind is Kind.DATE
    assert "'list'" in table.warnings[0]
    filled = render(table.sheet, plain_fills(table), PARQUET)
    before, after = (pq.read_table(io.BytesIO(each)) for each in (data, filled))
    assert after.schema == before.schema
    first = before.slice(0, 1).to_pylist()[0]
    assert after.to_pylist() == [first, first | {"list": [2]}]
    assert after["level"].chunk(0).dictionary.to_pylist() == ["lo", "hi"]


def test_a_parquet_type_gives_way_only_to_a_value_it_cannot_hold(tmp_path):
    small = pa.array([1, None], pa.int8())
    columns = {"id": [7.0, 123456789012.0], "a": small, "b": small, "c": pa.nulls(2)}
    table = read_content(
        tmp_path, Parquet().write(columns | {"d": pa.nulls(2, pa.float64())}), "id"
    )
    assert table.ids == ["7", "123456789012"]
    fills = {(1, 1): "2.6", (1, 2): "300", (1, 3): "2.5", (1, 4): "Ulm"}
    filled = pq.read_table(io.BytesIO(render(table.sheet, fills, PARQUET, added={"e": "01"})))
    assert list(filled.to_pylist()[1].values())[1:] == [3, 300, 2.5, "Ulm", 1]
    assert filled["a"].type == pa.int8()


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    def prepare(book):
        for cells in ("A1:C1", "B3:B5", "B6:B7", "A9:C9"):
            book.active.merge_cells(cells)

    records = [[n, {1: "North"}.get(n), 10 * n] for n in range(1, 6)]
    rows = ["Ward report"], ["id", "clinic", "x"], *records, [], ["Source: the ward"]
    table = read_content(tmp_path, workbook(*rows, prepare=prepare), "id")
    assert table.column("clinic").gaps.tolist() == [3, 4]
    fills = {(3, 1): "South", (4, 1): "East"}
    lines = render(table.sheet, fills, Path("out.csv")).decode().splitlines()
    assert [line.split(",")[1] for line in lines[1:]] == ["North"] * 3 + ["South", "East"]
    page = page_of(render(table.sheet, fills, XLSX))
    assert set(map(str, page.merged_cells)) == {"A1:C1", "B3:B5", "A9:C9"}
    assert [cell.value for cell in page["B"][2:7]] == ["North", None, None, "South", "East"]


def test_a_number_that_is_formatted_as_an_impossible_date_is_no_gap(tmp_path):
    def prepare(book):
        book.active["B2"].number_format = "yyyy-mm-dd"

    with pytest.raises(InputError, match="cell B2 is marked as a date"):
        read_content(tmp_path, workbook(["k", "y"], [1, 20240131], prepare=prepare))


def int96(columns):
    output = io.BytesIO()
    pq.write_table(
        pa.table(columns), output, use_deprecated_int96_timestamps=True, store_schema=False
    )
    return output.getvalue()


@pytest.mark.parametrize(
    ("unit", "ticks"), [("us", 253_402_214_400_000_000), ("ns", 1_700_000_000_123_456_789)]
)
def test_sparks_timestamps_keep_their_values_and_their_type(tmp_path, unit, ticks):
    until = pa.array([ticks, 0], pa.timestamp(unit))
    table = read_content(tmp_path, int96({"until": until, "x": [1.5, None]}))
    filled = io.BytesIO(render(table.sheet, {(1, 1): "2"}, PARQUET))
    file = pq.ParquetFile(filled, coerce_int96_timestamp_unit=unit)
    assert file.schema.column(0).physical_type == "INT96"
    assert file.read()["until"].combine_chunks() == until


def test_string_views_and_wide_decimals_take_their_fills(tmp_path):
    columns = {
        "town": pa.array(["Ulm", None], pa.string_view()),
        "dose": pa.array([Decimal("0.10"), None], pa.decimal128(3, 2)),
    }
    sheet = read_content(tmp_path, Parquet().write(columns)).sheet
    filled = pq.read_table(io.BytesIO(render(sheet, {(1, 0): "Bonn", (1, 1): "12.5"}, PARQUET)))
    assert filled["town"].type == pa.string_view()
    assert filled.to_pydict() == {
        "town": ["Ulm", "Bonn"],
        "dose": [Decimal("0.1"), Decimal("12.5")],
    }


def test_pandas_reads_a_column_whose_type_had_to_change(tmp_path):
    columns = {"a": pd.array([1, None], "Int8"), "b": pd.array([None, None], "Float64")}
    frame = pd.DataFrame(columns | {"c": pd.array([5, None], "Int16")}, index=["p", "q"])
    sheet = read_content(tmp_path, frame.to_parquet()).sheet
    filled = pd.read_parquet(io.BytesIO(render(sheet, {(1, 0): "300", (1, 1): "Ulm"}, PARQUET)))
    assert filled.loc["q"].tolist()[:2] == [300, "Ulm"]
    assert filled["c"].dtype == "Int16"
