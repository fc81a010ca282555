"""The files of SPSS, Stata and SAS."""

import sys
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pytest
from support.helpers import write_csv

from pdi.errors import InputError
from pdi.tables.table import Kind, read_table
from pdi.tables.write import check_format, render

pyreadstat = pytest.importorskip("pyreadstat")

SMOKER = {1: "Never", 2: "Former", 5: "Täglich"}
DESCRIBED = {"smoker": "Smoking status"}


def survey(refused, inapplicable):
    return pd.DataFrame(
        {
            "id": [10_000_000_001.0, 2, 3, 4],
            "smoker": [1, 5, refused, None],
            "weight": [70.5, inapplicable, 80.25, None],
            "town": ["Köln", "", "Ulm", "Ulm"],
            "born": [date(1980, 1, 31), None, date(1990, 5, 1), date(2000, 2, 29)],
            "seen": [datetime(2024, 1, 1, 8, 30), None, datetime(2024, 1, 2), datetime(2024, 1, 3)],
            "woke": [time(6, 30), None, time(7), time(8)],
        }
    )


def write_sav(path):
    pyreadstat.write_sav(
        survey(9, -1),
        path,
        column_labels=DESCRIBED,
        variable_value_labels={"smoker": SMOKER | {9: "Refused"}, "weight": {-1: "Not applicable"}},
        missing_ranges={"smoker": [9], "weight": [{"lo": -9, "hi": -1}]},
    )
    return pyreadstat.read_sav


def write_dta(path):
    pyreadstat.write_dta(
        survey("r", "n"),
        path,
        column_labels=DESCRIBED,
        variable_value_labels={
            "smoker": SMOKER | {"r": "Refused"},
            "weight": {"n": "Not applicable"},
        },
        missing_user_values={"smoker": ["r"], "weight": ["n"]},
    )
    return pyreadstat.read_dta


def write_xpt(path):
    pyreadstat.write_xport(survey(None, None), path, column_labels=DESCRIBED)
    return pyreadstat.read_xport


FILLS = {
    (2, 1): "2",
    (3, 2): "75.38",
    (1, 3): "Frankfurt am Main",
    (1, 4): "1985-06-15",
    (1, 5): "2024-01-01 12:00:00",
    (1, 6): "07:15:00",
}


@pytest.mark.parametrize("write", [write_sav, write_dta])
def test_labels_and_declared_missing_values_say_what_a_column_is(tmp_path, write):
    write(tmp_path / "survey")
    table = read_table(tmp_path / "survey", "id")
    smoker, weight = table.column("smoker"), table.column("weight")
    assert (smoker.categorical, smoker.gaps.tolist()) == (True, [2, 3])
    assert smoker.value_labels == {str(code): label for code, label in SMOKER.items()}
    assert (weight.categorical, weight.gaps.tolist(), weight.known.sum()) == (False, [3], 2)
    assert (table.ids[0], table.column("born").kind, table.warnings) == (
        "10000000001",
        Kind.DATE,
        [],
    )


@pytest.mark.parametrize("write", [write_sav, write_dta, write_xpt])
def test_only_the_filled_cells_change(tmp_path, write):
    read, out = write(tmp_path / "survey"), tmp_path / "out"
    sheet = read_table(tmp_path / "survey", "id").sheet
    assert render(sheet, {}, out) == (tmp_path / "survey").read_bytes()
    out.write_bytes(render(sheet, FILLS, out, added={"flag": ["0", "1", "1", "1"]}))
    expected = [list(cells) for cells in sheet.cells] + [["0", "1", "1", "1"]]
    for (row, index), text in FILLS.items():
        expected[index][row] = text
    filled = read_table(out, "id").sheet
    assert filled.cells == expected
    assert all(filled.declared[name].labels == own.labels for name, own in sheet.declared.items())
    assert filled.declared["weight"] == sheet.declared["weight"]
    assert read(out)[1].column_names_to_labels["smoker"] == "Smoking status"


def test_labels_pass_from_one_package_to_another(tmp_path):
    write_sav(tmp_path / "survey.sav")
    out = tmp_path / "out.dta"
    out.write_bytes(render(read_table(tmp_path / "survey.sav", "id").sheet, FILLS, out))
    with pd.read_stata(out, iterator=True) as file:  # another reader than the one that wrote it
        frame, described = file.read(), file.variable_labels()
    assert frame["smoker"].tolist()[:3] == ["Never", "Täglich", "Former"]
    assert np.array_equal(frame["weight"], [70.5, np.nan, 80.25, 75.38], equal_nan=True)
    assert described["smoker"] == "Smoking status"


def test_statas_single_precision_gains_no_false_digits(tmp_path):
    pd.DataFrame({"x": np.float32([1.1, 2.3, np.nan])}).to_stata(tmp_path / "t", write_index=False)
    assert read_table(tmp_path / "t", None).column("x").labels == ["1.1", "2.3"]


@pytest.mark.parametrize(
    ("name", "complaint"), [("out.sas7bdat", "Name the output .xpt"), ("out.dta", "body mass")]
)
def test_what_cannot_be_written_is_refused_before_any_work(tmp_path, name, complaint):
    sheet = read_table(write_csv(tmp_path / "t.csv", {"body mass": [1], "x": [2]}), None).sheet
    with pytest.raises(InputError, match=complaint):
        check_format(sheet, tmp_path / name)


def test_a_damaged_file_and_a_missing_library_are_explained(tmp_path, monkeypatch):
    write_sav(path := tmp_path / "survey.sav")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot read the SPSS file"):
        read_table(path, None)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"pip install 'pdi\[stats\]'"):
        read_table(path, None)


def one_variable(path, numbers, form, **settings):
    name = {".sav": "sav", ".dta": "dta", ".xpt": "xport", ".sas7bdat": "sas7bdat"}[path.suffix]
    frame = pd.DataFrame({"id": np.arange(len(numbers), dtype=float), "x": numbers})
    getattr(pyreadstat, f"write_{name}")(frame, path, variable_format={"x": form}, **settings)
    return read_table(path, "id"), getattr(pyreadstat, f"read_{name}")


SPSS_2020 = 13_797_216_000.0
"""1 January 2020, which is 159,690 days after 14 October 1582."""


@pytest.mark.parametrize(
    ("suffix", "form", "number", "text"),
    [
        (".dta", "%tdDD/NN/CCYY", 21915, "2020-01-01"),
        (".dta", "%-dD_m_Y", -1, "1959-12-31"),
        (".dta", "%td", 21915.5, "2020-01-01 12:00:00"),
        (".dta", "%tw", 3121, "2020-01-08"),
        (".dta", "%tmMon_CCYY", 721, "2020-02-01"),
        (".dta", "%tq", -1, "1959-10-01"),
        (".dta", "%th", 121, "2020-07-01"),
        (".dta", "%ty", 2020, "2020"),
        (".dta", "%tcDDmonCCYY_HH:MM", 21915 * 864e5 + 250, "2020-01-01 00:00:00.250000"),
        (".dta", "%tC", 21915 * 864e5 + 27_000, "2020-01-01 00:00:00"),
        (".dta", "%tchh:MM_am", 9e6, "02:30:00"),
        (".dta", "%tcHH:MM", 21915 * 864e5 + 9e6, "2020-01-01 02:30:00"),
        (".dta", "%td", 1e9, "1000000000"),
        (".sav", "MOYR8", SPSS_2020, "2020-01-01"),
        (".sav", "QYR8", SPSS_2020, "2020-01-01"),
        (".sav", "EDATE10", SPSS_2020 + 60, "2020-01-01 00:01:00"),
        (".sav", "DATETIME24.3", SPSS_2020 + 0.123, "2020-01-01 00:00:00.123000"),
        (".sav", "TIME8", 9000, "02:30:00"),
        (".sav", "TIME8", 180_000, "180000"),
        (".sav", "DTIME11", 9000, "9000"),
        (".xpt", "MONYY7.", 21915, "2020-01-01"),
        (".xpt", "WORDDATE18.", 21915, "2020-01-01"),
        (".xpt", "DTDATE9.", 21915 * 86400, "2020-01-01 00:00:00"),
        (".xpt", "TIME8.", -60, "-60"),
        (".xpt", "YEARCAT.", 3, "3"),
    ],
)
def test_the_format_says_what_a_number_is(tmp_path, suffix, form, number, text):
    table, read = one_variable(path := tmp_path / f"t{suffix}", [float(number), None], form)
    assert table.sheet.cells[1] == [text, ""]
    formats = read(path, metadataonly=True)[1].original_variable_types
    path.write_bytes(render(table.sheet, {(1, 1): text}, path))
    frame, metadata = read(path, disable_datetime_conversion=True)
    assert (frame["x"].tolist(), metadata.original_variable_types) == ([number] * 2, formats)


def test_a_fill_among_months_is_the_nearest_month(tmp_path):
    table, _ = one_variable(path := tmp_path / "t.dta", [720.0, None, None], "%tm")
    path.write_bytes(render(table.sheet, {(1, 1): "2020-03-10", (2, 1): "2020-12-20"}, path))
    assert pd.read_stata(path)["x"].astype(str).tolist()[1:] == ["2020-03-01", "2021-01-01"]


def test_a_duration_is_written_in_hours(tmp_path):
    table, _ = one_variable(tmp_path / "t.sav", [180_000.0, -90.5, None, None], "DTIME11")
    written = render(table.sheet, {(2, 1): "3600"}, tmp_path / "out.csv")
    assert written == b"id,x\n0,50:00:00\n1,-00:01:30.5\n2,01:00:00\n3,\n"


def test_a_date_that_is_declared_missing_is_a_gap(tmp_path):
    numbers, missing = [SPSS_2020, 86_400.0, -9.0, 9e15], {"x": [86_400.0, -9.0, 9e15]}
    table, _ = one_variable(tmp_path / "t.sav", numbers, "DATE11", missing_ranges=missing)
    assert (table.column("x").gaps.tolist(), table.column("x").labels) == (
        [1, 2, 3],
        ["2020-01-01"],
    )


def test_sas_keeps_its_special_missing_values_and_formats_in_a_transport_file(tmp_path):
    numbers, letters = ["A", 1.5, "_", "A"], {"x": ["A", "_"]}
    table, _ = one_variable(
        tmp_path / "t.sas7bdat", numbers, "DOLLAR8.2", missing_user_values=letters
    )
    out = tmp_path / "out.xpt"
    for fills, cells in (
        ({}, [".A", "1.5", "._", ".A"]),
        ({(3, 1): "2"}, [".A", "1.5", "._", "2"]),
    ):
        out.write_bytes(render(table.sheet, fills, out))
        table = read_table(out, "id")
        assert table.sheet.cells[1] == cells
        frame, metadata = pyreadstat.read_xport(out)
        assert frame["x"].isna().tolist() == [cell[0] == "." for cell in cells]
        assert metadata.original_variable_types["x"] == "DOLLAR8.2"


def test_a_word_among_the_fills_loses_no_known_number(tmp_path):
    path, missing = tmp_path / "t.sav", {"x": [9.0]}
    table, read = one_variable(path, [1.5, None], "F8.2", missing_ranges=missing)
    path.write_bytes(render(table.sheet, {(1, 1): "high"}, path))
    assert read(path)[0]["x"].tolist() == ["1.5", "high"]


def test_digits_stay_text_with_their_named_format(tmp_path):
    table, _ = one_variable(tmp_path / "t.sas7bdat", ["1", "2", ""], "$SEX.")
    (out := tmp_path / "out.xpt").write_bytes(render(table.sheet, {(2, 1): "1"}, out))
    frame, metadata = pyreadstat.read_xport(out)
    assert frame["x"].tolist() == ["1", "2", "1"]
    assert metadata.original_variable_types["x"].startswith("$SEX")
