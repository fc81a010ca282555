"""What is made of a column's values, and what is said about it."""

import functools
import re
from decimal import Decimal

import numpy as np
import pytest
from support.forms import read_content

from pdi.errors import InputError
from pdi.tables.table import Kind


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


@pytest.fixture
def read_column(read):
    """Return the column `y` with these cells, and the warnings in one text."""

    def read_column(cells, separator="|", **reading):
        lines = [f"r{row}{separator}{cell}\n" for row, cell in enumerate(cells)]
        table = read(f"id{separator}y\n" + "".join(lines), "id", **reading)
        return table.column("y"), "\n".join(table.warnings)

    return read_column


@pytest.mark.parametrize(
    ("cells", "numbers", "spelt"),
    [
        (["1,5", "2"], [1.5, 2], "-1234,50"),
        (["1.234,5", "-7"], [1234.5, -7], "-1.234,50"),
        (["1,234.5", "12,34,567"], [1234.5, 1234567], "-1,234.50"),
        (["1\u00a0234,5", "\u22123"], [1234.5, -3], "-1\u00a0234,50"),
        (["1'234", "1e3", ".5"], [1234, 1000, 0.5], "-1'234.50"),
        (["0,699", "1,234"], [0.699, 1.234], "-1234,50"),
        (["1.234.567", "1.234"], [1234567, 1234], "-1.234,50"),
    ],
)
def test_numbers(read_column, cells, numbers, spelt):
    column, warnings = read_column(cells)
    assert (column.numbers.tolist(), warnings) == (numbers, "")
    assert column.style.spell(Decimal("-1234.50")) == spelt


def test_a_mark_that_could_be_either_is_warned_of(read, read_column):
    column, warnings = read_column(["7", "1,234"])
    assert column.numbers.tolist() == [7, 1234]
    assert re.search("column 'y' .* '1,234' is read as 1234; .* --decimal", warnings)
    column, warnings = read_column(["7", "1,234"], decimal=",")
    assert (column.numbers.tolist(), warnings) == ([7, 1.234], "")
    assert read("x;y\n1,5;3.750\n").column("y").numbers.tolist() == [3750]
    assert read("x,y\n1,3.750\n").warnings == []
    assert read("y\n1,5\n2,25\n").column("y").numbers.tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("cells", "spelt"), [(["$1,200.5", "$3"], "$4,000"), (["1200.5 m", "3m"], "4000 m")]
)
def test_numeric_takes_a_common_unit(read_column, cells, spelt):
    column, _ = read_column(cells, numeric=["y"])
    assert (column.numbers.tolist(), column.style.spell(Decimal(4000))) == (
        [1200.5, 3],
        spelt,
    )
    with pytest.raises(InputError, match=r"line 4 .* '5 km' in column 'y'"):
        read_column([*cells, "5 km"], numeric=["y"])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["$18,804.70", "($3,917.15)"], [18804.7, -3917.15]),
        (["$ 5.25", "$ (2.50)"], [5.25, -2.5]),
        (["\u00a35.25", "-\u00a32.50"], [5.25, -2.5]),
        (["1.200,50 \u20ac", "-3,25 \u20ac"], [1200.5, -3.25]),
        (["USD 12", "USD -7"], [12, -7]),
        (["12.5%", "(3.5%)"], [12.5, -3.5]),
        (["1,200.5", "(3.5)"], [1200.5, -3.5]),
        (["12.50", "3.25-"], [12.5, -3.25]),
        ([f"{n} kg" for n in range(60, 80)], list(range(60, 80))),
        (["25:10", "07:05"], [1510, 425]),
        (["101:02:03", "0:00:59"], [363723, 59]),
        (["1h 30m", "12h 5m"], [5400, 43500]),
        (["PT1H30M", "PT2H5M"], [5400, 7500]),
        (["2 days 03:00:00", "0 days 00:00:07"], [183600, 7]),
    ],
)
def test_amounts_and_durations_are_numbers_and_are_written_as_found(read_column, cells, numbers):
    column, warnings = read_column(cells)
    assert (column.numbers.tolist(), column.categorical, warnings) == (numbers, False, "")
    assert [column.style.spell(exact) for exact in column.exact_values()] == cells


def test_amounts_may_differ_in_form(read_column):
    assert read_column(["$5.25", "$ -", "0", "$7"])[0].numbers.tolist() == [5.25, 0, 0, 7]
    assert read_column(["59:30", "1:02:10"])[0].numbers.tolist() == [3570, 3730]
    assert read_column(["45m", "2h", "1h 5m"])[0].numbers.tolist() == [2700, 7200, 3900]
    for cells in (["Ward 7", "Ward 9"], ["$5", "\u20ac6"], ["5 m", "6 km"], ["1-5", "6-9"]):
        assert read_column(cells)[0].kind is Kind.TEXT


def test_lists_of_choices_are_told_from_decimal_commas(read_column):
    column, warnings = read_column(["4", "2,6", "1,3", "3,4", "6", "1,2"])
    assert (column.kind, warnings) == (Kind.TEXT, "")
    for cells in (["1,5", "2,5", "3", "4,5", "5"], ["1,65", "1,72", "1,80"], ["2,6", "3,1", "1,2"]):
        assert read_column(cells)[0].kind is Kind.NUMBER


def test_times_at_night_are_close_across_midnight_and_alike_at_two_sites(read_column):
    def hours(*cells):
        return (read_column(cells)[0].numbers / 3600).tolist()

    assert hours("23:00", "01:00", "22:30") == [23, 25, 22.5]
    assert hours("00:30", "01:00", "02:00") == [24.5, 25, 26]
    assert hours("06:00", "07:00", "13:00") == [6, 7, 13]
    column, _ = read_column(["23:00", "01:00", "22:30"])
    assert column.style.spell(Decimal(24 * 3600 + 300)) == "00:05"


@pytest.mark.parametrize(
    ("cells", "kind", "value"),
    [
        (["1970-02-01", "2024-12-31"], Kind.DATE, 31),
        (["01.02.1970", "31.12.2024"], Kind.DATE, 31),
        (["2/1/1970", "12/31/2024"], Kind.DATE, 31),
        (["01-FEB-1970", "31-MAY-2024"], Kind.DATE, 31),
        (["February 1, 1970", "May 31, 2024"], Kind.DATE, 31),
        (["1969/12/31 00:00:00"], Kind.DATE, -1),
        (["1970-01-02T00:01:05"], Kind.DATETIME, 86465),
        (["1969-12-31 23:59:59.25"], Kind.DATETIME, -0.75),
        (["1970-01-01T06:00+05:30"], Kind.DATETIME, 1800),
        (["1/13/1970 12:30 AM", "1/13/1970 1:05 PM"], Kind.DATETIME, 12 * 86400 + 1800),
        (["00:10", "23:59"], Kind.TIME, 600),
    ],
)
def test_dates_share_one_scale_and_are_written_as_found(read_column, cells, kind, value):
    column, warnings = read_column(cells)
    assert (column.kind, column.numbers[0], warnings) == (kind, value, "")
    assert column.exact_values()[0] == value
    assert [column.style.spell(exact) for exact in column.exact_values()] == cells


def test_day_against_month(read, read_column):
    column, warnings = read_column(["01/01/1970", "02/01/1970"])
    assert column.numbers.tolist() == [0, 1]
    assert re.search("column 'y' .* '02/01/1970' is read as 02 January 1970", warnings)
    column, warnings = read_column(["02/01/1970"], date_order="mdy")
    assert (column.numbers.tolist(), warnings) == ([31], "")
    assert read("x,y\n01/13/1970,02/01/1970\n").column("y").numbers.tolist() == [31]
    assert "two digits" in read_column(["31/01/70"])[1]
    assert "holds '2023-02-30'" in read_column(["2023-02-01", "2023-02-30"])[1]
    assert read_column(["13/01/2020", "01/13/2020"])[0].kind is Kind.TEXT


def test_an_empty_column_takes_the_other_partys_kind(read):
    column = read("x;y\n1,5;\n").column("y")
    assert column.kind is None
    assert column.value(Decimal(31), Kind.DATE) == "1970-02-01"
    assert column.written([column.value(Decimal("2.5"), Kind.NUMBER)]) == ["2,5"]


@pytest.mark.parametrize(
    ("cells", "categorical"),
    [
        ([0, 1, 1], True),
        (["0.0", "1.0"] * 30, True),
        ([3, 6, 7] * 20, True),
        ([1, 2, 3] * 20, True),
        (["01067", "99084"], True),
        ([20240131, 20240201], True),
        ([3, 6, 7], False),
        ([1, 2, 3, 4, 5] * 20, False),
        ([0] * 40 + [1] * 20 + [2] * 9 + [3] * 5 + [7], False),
        (list(range(20, 80)), False),
    ],
)
def test_codes_are_told_from_counts_and_keep_their_numbers(read_column, cells, categorical):
    column, _ = read_column(cells)
    assert (column.categorical, column.kind) == (categorical, Kind.NUMBER)
    assert read_column(cells, categorical=["y"])[0].categorical
    assert not read_column(cells, numeric=["y"])[0].categorical


def test_labels_compare_across_spellings(read_column):
    column, warnings = read_column(["TRUE", "false", "True"])
    assert (column.boolean, column.codes.tolist(), warnings) == (True, [0, 1, 0], "")
    assert column.keys() == read_column(["Yes", "No"])[0].keys()
    assert read_column(["KO\u0308LN  Süd"])[0].keys() == read_column(["köln süd"])[0].keys()
    assert "both 'Male' and 'male'" in read_column(["Male", "male"])[1]
    assert read_column(["<=50K", ">50K"] * 10)[1] == ""
    assert "both 'Ulm' and 'Ulm.'" in read_column(["Ulm", "Ulm."])[1]


def test_words_for_nothing_are_explained_and_can_be_overruled(read_column):
    cells = ["NA", "None", "EU"]
    column, warnings = read_column(cells)
    assert column.labels == ["None", "EU"]
    assert re.search("'NA' is read as a gap in column 'y' .* --not-na y=NA", warnings)
    assert re.search("'None' is read as a category in column 'y' .* --na y=None", warnings)
    column, warnings = read_column(cells, na=["None"], not_na=["y=NA"])
    assert (column.labels, warnings) == (["NA", "EU"], "")
    column, warnings = read_column(["1.5", "None", "NA"])
    assert column.gaps.tolist() == [1, 2]
    assert re.fullmatch("'None' is read as a gap.*", warnings)


def test_sentinels(read, read_column):
    table = read("id,x,y,z\n0,0,0.0,<=5\n1,-999.0,10,a\n", "id", na=["y=0", "-999", "<=5"])
    assert [c.gaps.tolist() for c in table.columns.values()] == [[1], [0], [0]]
    assert table.warnings == []
    assert read("id,x\n0,0\n1,5\n", "id", na=["0"]).ids == ["0", "1"]
    assert re.search("--na names column 'yy'.* did you mean 'y'", read_column([1], na=["yy=0"])[1])


@pytest.mark.parametrize(
    ("cells", "suspect"),
    [
        ([3.5, -4, -999], "-999"),
        ([35, 70, 999], "999"),
        ([0, *range(150, 300, 10)], "0"),
        ([-1, -1, 4, 30], "-1"),
        (range(100), None),
        ([0, 0, 0, *range(100, 9000, 500)], None),
        (range(-99, 50, 7), None),
    ],
)
def test_a_likely_sentinel_is_warned_of(read_column, cells, suspect):
    _, warnings = read_column(cells)
    assert warnings.endswith(f"--na y={suspect}") if suspect else not warnings
    assert not read_column(cells, not_na=[f"y={suspect}"])[1]


def test_ids_that_a_spreadsheet_changed(read):
    table = read("ID,y\n7.0,1\n10.0,2\n", "id")
    assert table.ids == ["7", "10"]
    assert "'7.0' is matched as '7'" in table.warnings[0]
    assert "both '007' and '7'" in read("id,y\n007,5\n7,2\n", "id").warnings[0]
    assert "'1.23E+11'" in read("id,y\n1.23E+11,5\n7,2\n", "id").warnings[0]
    assert read(",y\na,5\nb,2\n", "").ids == ["a", "b"]


@pytest.mark.parametrize(("width", "example"), [(3, "like '001' matched"), (1, "like '1' matched")])
def test_either_party_can_tell_that_leading_zeros_kept_ids_apart(read, width, example):
    table = read("id,y\n" + "".join(f"{n:0{width}},5\n" for n in range(1, 1000)), "id")
    assert re.search(f"column 'id' .*{example}", table.id_hint(np.arange(99, 999)))
    assert table.id_hint(np.arange(0, 999, 2)) is None
