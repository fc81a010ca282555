"""Cells that are not what they seem: marks of gaps, codes, limits and stray words."""

from decimal import Decimal

import numpy as np
import pytest
from support.helpers import impute, table_of, write_csv

from pdi.config.choices import Split
from pdi.config.reading import Reading
from pdi.config.schema_file import read_schema
from pdi.errors import InputError
from pdi.tables.sentinels import suspected_codes
from pdi.tables.table import Kind, read_table
from pdi.tables.write import render

pytestmark = pytest.mark.usefixtures("reused_base_ots")

AGES = list(range(18, 80)) * 3
SCALE = [1, 2, 3, 4, 5] * 20


def column_of(cells):
    table = table_of({"id": range(len(cells)), "y": cells})
    return table.column("y"), table.warnings


@pytest.mark.parametrize(
    "mark", ["#DIV/0!", "#VALUE!", "#WERT!", "Err:502", ".a", ".Z", "._", "\\N", "#NULL!", "NASK"]
)
def test_other_programs_marks_are_gaps_among_numbers(mark):
    column, warnings = column_of([1.5, mark, 2.5])
    assert (column.kind, column.gaps.tolist(), warnings) == (Kind.NUMBER, [1], [])


def test_among_labels_a_mark_is_a_gap_if_certain_and_is_otherwise_warned_of():
    column, (warning,) = column_of(["low", "\\N", "#NULL!", "high", ".a", ".b"])
    assert column.gaps.tolist() == [1, 2]
    assert warning.endswith("give --na y=.a --na y=.b")


def test_a_zero_date_is_a_gap():
    column, _ = column_of(["2024-01-31", "0000-00-00", "2024-02-01"])
    assert (column.kind, column.gaps.tolist()) == (Kind.DATE, [1])


def test_full_width_digits_are_read_as_their_value():
    column, _ = column_of(["\uff17\uff12\uff0e\uff15", "72.5", "60"])
    assert column.numbers.tolist() == [72.5, 72.5, 60]


@pytest.mark.parametrize("odd", ["see note", "7..5", "72 kg", "-", "2024-01-31"])
def test_one_odd_cell_stays_as_written_and_is_neither_used_nor_filled(odd):
    column, (warning,) = column_of([1.5, odd, 2.5, None, 4.5])
    assert (column.kind, column.gaps.tolist(), column.known.sum()) == (Kind.NUMBER, [3], 3)
    assert repr(odd) in warning
    assert "--na" in warning


def test_one_odd_cell_among_dates():
    column, _ = column_of(["2024-01-31", "pending", "2024-02-01", "2024-02-02"])
    assert (column.kind, column.gaps.tolist()) == (Kind.DATE, [])


@pytest.mark.parametrize(
    "cells",
    [["2", "3", "4", "5more"] * 10, ["<=50K", ">50K"], ["<50", ">=50"], ["1", "2", ">2"] * 5],
)
def test_classes_that_begin_like_numbers_stay_categories(cells):
    assert column_of(cells)[0].kind is Kind.TEXT


def test_numbers_at_a_limit_count_as_the_limit():
    column, warnings = column_of(["<0.5", "0.7", "> 100", "\u22640.5", None])
    assert column.numbers[:4].tolist() == [0.5, 0.7, 100, 0.5]
    assert (column.limit_cells, column.gaps.tolist(), warnings) == (3, [4], [])


def test_a_lab_value_below_its_limit_stays_and_the_gaps_get_means():
    alice = {"id": range(5), "x": [1, 1, 1, 9, 9]}
    bob = {"id": range(5), "crp": ["<0.5", "1.5", None, "20.0", None]}
    fills, _ = impute(alice, bob, radii={"x": 1})
    assert fills == {(2, "crp"): "1.0", (4, "crp"): "20.0"}


def test_limits_and_odd_cells_survive_a_change_of_format(tmp_path):
    columns = {"a": ["<0.5", "1.5", "2.5", "3.5"], "b": ["1", "oops", "2", "3"]}
    sheet = read_table(write_csv(tmp_path / "t.csv", columns), None).sheet
    (path := tmp_path / "t.parquet").write_bytes(render(sheet, {}, path))
    assert read_table(path, None).sheet.cells == list(columns.values())


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGES, [997, 998]),
        (AGES, [888888, 988888]),
        (AGES, [97, 98, 99]),
        (AGES, [-3, -1]),
        (AGES, [-99, 999]),
        (AGES, [-2147483648]),
        (AGES, [7777, 9999]),
        (list(range(31)) * 3, [77, 88, 99]),
        ([0, 1, 2, 3] * 20, [-9, -8]),
        (SCALE, [8, 9]),
        ([1, 2] * 20, [7, 9]),
        ([f"2021-03-{day:02}" for day in range(1, 29)], ["1900-01-01", "9999-12-31"]),
    ],
)
def test_one_warning_names_all_the_codes_of_a_column(values, codes):
    _, (warning,) = column_of(values + codes * 4)
    assert warning.endswith("give " + " ".join(f"--na y={code}" for code in codes))


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (AGES, 997),
        (AGES[:30], -1),
        (SCALE[:30], 9),
        (["yes", "no"] * 5, "Refused"),
        (["2021-03-01", "2021-04-01"], "1900-01-01"),
    ],
)
def test_a_suspected_code_is_kept_but_is_neither_a_value_nor_a_gap(values, code):
    column, (warning,) = column_of([code, None, *values])
    assert (column.gaps.tolist(), column.known.sum()) == ([1], len(values))
    assert str(code) not in column.labels
    assert f"--not-na y={code}" in warning


def test_codes_at_either_party_bend_no_fill_but_the_papers():
    alice = {"x": [1] * 40, "y": [*range(60, 80), *[997] * 20]}
    bob = {"x": [1] * 41, "y": [None, *range(60, 80), *[997] * 20]}
    assert 60 <= int(impute(alice, bob, split=Split.HORIZONTAL)[0][0, "y"]) < 80
    assert impute(alice, bob, split=Split.HORIZONTAL, radii={"x": 1})[0] == {(0, "y"): "533"}


def test_read_cell_by_cell_no_row_changes_anothers_value():
    def read(weight, time):
        table = table_of(
            {"w": [*AGES, 997, 997, -9, -9, weight], "t": [*["23:00", "01:00"] * 95, time]}
        )
        return [own.numbers[186:190].tolist() for own in table.cell_by_cell().columns.values()]

    for row in ((50, "23:00"), (600, "12:00")):
        assert np.array_equal(read(*row), [[np.nan] * 2 + [-9] * 2, [82800, 90000] * 2], True)


def test_partial_and_impossible_dates_stay_as_written():
    odd = [*(f"20{year:02}-01" for year in range(12)), "1996", "UN-JAN-2013", "2023-02-30"]
    column, (warning,) = column_of([*odd, None, *(f"2013-03-{day:02}" for day in range(1, 29))])
    assert (column.kind, column.gaps.tolist(), column.stray.sum()) == (Kind.DATE, [15], 15)
    assert "and 10 more are not read as values" in warning


@pytest.mark.parametrize(
    "values",
    [
        list(range(101)),
        list(range(1, 10)) * 5,
        [-3, -2, -1, 0, 1, 2, 3] * 10,
        [-2, -1, 1, 2] * 10,
        list(range(-4, 30)) * 3,
        [3, 4, 5, 6, 8] * 10,
        [-10, -8, -7, -6, -5] * 10 + [8],
        [0, 0, *[round(right / 0.13, 1) for right in range(3, 14)] * 9],
        [1.5, 2e10, 1.8e30],
        ["DE", "DK", "FR"],
        [0] * 70 + list(range(400, 700, 10)),
        [0] * 50 + [1] * 20 + [2] * 9 + [3] * 3 + [4, 7],
    ],
)
def test_ordinary_values_are_not_suspected(values):
    assert suspected_codes(column_of(values)[0]) == []


def test_columns_with_the_same_doubt_share_one_warning():
    cells = {"01/02/2024": "--date-order", "1,234": "--decimal", -999: "--na c12=-999"}
    for cell, option in cells.items():
        rest = [5, 6] if cell == -999 else [cell] * 2
        (warning,) = table_of({f"c{n}": [cell, *rest] for n in range(13)}).warnings
        assert option in warning
        assert "'c1'" in warning
        assert " more" in warning


@pytest.mark.parametrize(
    ("cells", "value", "text"),
    [
        (["3.17e-07", "2.81e-07"], "0.000000228", "2.28e-07"),
        (["3.10E+06", "2.81E+05"], "-1200000", "-1.20E+06"),
        (["1e3", "2e4"], "5000", "5e3"),
        (["0.25", "0.5", "1e-05"], "0.30000", "0.30000"),
        (["+1.5", "-0.5", "0.0"], "0.7", "+0.7"),
        ([".25", "-.5", "1.5"], "0.75", ".75"),
    ],
)
def test_a_fill_is_spelled_like_its_column(cells, value, text):
    assert column_of(cells)[0].style.spell(Decimal(value)) == text


def test_a_fill_has_no_more_significant_digits_than_its_column():
    table = table_of({"x": [1, 2, 3], "y": ["3.17e+05", "2.81e+06", None]})
    fills = {(2, 1): "1.234567e+06", (2, 0): "1.234567"}
    assert table.written(table.rounded({at: Decimal(text) for at, text in fills.items()})) == {
        (2, 1): "1.23e+06",
        (2, 0): "1.234567",
    }


def test_headers_of_several_rows(tmp_path):
    def read(*header, **reading):
        records = [f"0{day}.02.2023;ab;{day},5;---;{day}0" for day in range(1, 7)]
        (path := tmp_path / "t.csv").write_text("\n".join([*header, *records]))
        return read_table(path, None, Reading(date_order="dmy", **reading))

    table = read("day;kind;temp;snow;gust", "0042;unit;degC;cm;km/h", "Tag;Art;Luft;Schnee;Boe")
    assert (table.rows, table.column("snow").kind) == (6, None)
    assert np.array_equal(table.column("gust").numbers, [10, 20, 30, 40, 50, 60])
    assert "--header-row" in table.warnings[0]
    assert read(";;left;;right", "day;kind;mean;sd;mean").sheet.names[2:] == [
        "left mean",
        "left sd",
        "right mean",
    ]
    assert read("day;kind;left;;right", ";;mean;sd;mean").sheet.names[1:4] == [
        "kind",
        "left mean",
        "left sd",
    ]
    with pytest.raises(InputError, match=r"name its columns with --names$"):
        read(header_row=0)


def test_a_schema_file_says_how_to_read_and_a_flag_overrules_it(tmp_path):
    (schema := tmp_path / "schema.toml").write_text(
        'version = 1\n[column.a]\nkind = "category"\ngap_codes = [9]\npartner_name = "A"\n'
        '[column.b]\nkind = "category"\n'
    )
    reading = Reading(schema=read_schema(schema), numeric=["b"])
    path = write_csv(tmp_path / "t.csv", {"a": [1, 9, 3], "b": [1, 9, 3]})
    table = read_table(path, None, reading)
    assert [(c.coded, len(c.gaps)) for c in table.columns.values()] == [(True, 1), (False, 0)]
    assert table.sheet.reading.partners()["a"].name == "A"


def test_a_few_cells_with_the_noise_of_floats_do_not_set_a_fills_decimals():
    cells = [f"{age}.5" for age in AGES]
    for odd, expected in (("20.300000000000004", "41.2"), ("20.125", "41.235")):
        column = column_of([*cells, odd])[0]
        assert str(column.rounded(Decimal("41.235"))) == expected
