import csv
import functools
import gzip
import io
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.forms import read_content

from pdi.config.plan import read_plan
from pdi.config.radii import parse_radii
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.models.values import Levels, Units
from pdi.tables.read import read_sheet
from pdi.tables.write import check_destinations, render, write_atomically


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


CLEAN = 'id,"dose, daily",town\n007,1.50,Köln\n8,NA,"Bonn"\n9,2,"two\nlines"\n'


@pytest.mark.parametrize(
    "form",
    [
        lambda text: text.encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: ("sep=,\n" + text).encode(),
        lambda text: text.replace('"Bonn"', '"Bonn"  ').encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(",", "\t").replace("dose\t", "dose,").encode(),
        lambda text: text.replace(",", ";").replace("dose;", "dose,").replace(".", ",").encode(),
        lambda text: text.replace("ö", "o\u0308").replace("007,", " 007 , ").encode(),
        lambda text: ("\n" + text.replace("\n8", "\n \n8") + "\n").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: (text.replace("\n8", "\n,,\n8") + ",,\n").encode(),
    ],
)
def test_forms_read_alike_and_come_back_byte_for_byte(read, form):
    table = read(form(CLEAN), "id")
    assert table.ids == ["007", "8", "9"]
    np.testing.assert_equal(table.column("dose, daily").numbers, [1.5, np.nan, 2])
    assert table.column("town").labels[:2] == ["Köln", "Bonn"]
    assert render(table.sheet, {}, Path("out.csv")) == form(CLEAN)
    fills = table.written({(1, 1): Units(table.column("dose, daily")).value(25)})
    assert render(table.sheet, fills, Path("out.csv")) == form(CLEAN.replace("NA", "1.75"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("word", ["a", "é", "Zoë", "€5", "½", "“x”", "ÄÖÜß", "°C", "Ã", "+AGE-"])
def test_short_and_awkward_texts_are_decoded(read, encoding, word):
    for before, after in (("id,y\n1,", ""), ("name\r\n", "\r\n"), ("y\n" + "b\n" * 300, "\n")):
        table = read((before + word + after).encode(encoding))
        assert table.sheet.cells[-1][-1] == word
        warned = [text for text in table.warnings if "cp1252" in text]
        assert len(warned) == (encoding == "cp1252" and not word.isascii())


def test_a_single_accent_at_the_end_of_a_long_file_decides(read):
    for encoding in ("utf-8", "cp1252"):
        assert (
            read(("y\n" + "abcdefghi\n" * 30_000 + "é").encode(encoding)).column("y").labels[1]
            == "é"
        )


def test_another_code_page_shows_in_the_warning_and_keeps_its_bytes(read):
    data = b"y,x\n" + "Москва".encode("cp1251") + b",\n"
    table = read(data)
    assert "gives 'Ìîñêâà'; if that looks wrong, give --encoding" in table.warnings[0]
    assert render(table.sheet, {(0, 1): "1"}, Path("out.csv")) == data.replace(b",\n", b",1\n")
    assert read(data, encoding="cp1251").column("y").labels == ["Москва"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be", "utf-16-le", "utf-32-be", "utf-32-le"])
def test_a_byte_order_mark_overrules_the_option_and_stays(read, encoding):
    table = read("\ufeffx,y\né,\n".encode(encoding), encoding="cp1250")
    assert render(table.sheet, {(0, 1): "ö"}, Path("o.csv")) == "\ufeffx,y\né,ö\n".encode(encoding)


def test_gzip_in_and_out(read):
    sheet = read(gzip.compress(CLEAN.encode())).sheet
    assert gzip.decompress(render(sheet, {}, Path("out.csv.gz"))) == CLEAN.encode()


cell = st.text('a ,"\n;', max_size=4).map(str.strip)


@given(st.lists(st.lists(cell, min_size=3, max_size=3), min_size=1, max_size=4), cell, st.data())
def test_filling_one_cell_changes_no_other(tmp_path, rows, text, data):
    path = tmp_path / "any.csv"
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([["x", "y", "z"], *rows])
    row, column = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.integers(0, 2))
    sheet = read_sheet(path, Reading(separator=",", header_row=1))
    written = render(sheet, {(row, column): text}, Path("out.csv"))
    rows[row][column] = text if text in sheet.cells[column] else text.replace("\n", r"\n")
    assert list(csv.reader(io.StringIO(written.decode(), newline="")))[1:] == rows


def test_in_a_single_column_a_blank_line_is_a_gap(read):
    table = read('y\n1\n\n""\n4\n')
    assert table.column("y").gaps.tolist() == [1, 2]
    assert render(table.sheet, {(1, 0): "2", (2, 0): "3"}, Path("out.csv")) == b'y\n1\n2\n"3"\n4\n'


def test_an_index_column_and_a_trailing_separator_are_kept_but_unused(read):
    table = read(",y,\n0,,\n1,5,\n")
    assert list(table.columns) == ["y"]
    assert render(table.sheet, {(0, 1): "5"}, Path("out.csv")) == b",y,\n0,5,\n1,5,\n"


def test_equal_numbers_are_one_level_and_unequal_ones_two(read):
    levels = Levels(read("y\n10\n1.0\n9007199254740993\n1\n9007199254740992\n?\n").column("y"))
    assert levels.codes.tolist() == [1, 0, 3, 0, 2, -1]


@pytest.mark.parametrize("odd", ["see note", "5 kg", "1,2,3", "12%"])
def test_a_numeric_column_with_text_is_warned_of(read, odd):
    table = read(f"x;y\n1;1\n2;2\n3;{odd}\n")
    assert table.column("y").numbers is None
    assert len(table.warnings) == 1
    assert repr(odd) in table.warnings[0]


def test_numbers_with_units_are_warned_of(read):
    assert "'39.1 mm'" in read("x,y\n1,39.1 mm\n2,40 mm\n").warnings[0]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        ("id,y\n", "has 0 rows"),
        ("id,y\n1,2\n3,4,5\n", "line 3 of .* has 3 fields, but there are 2 column names"),
        ('id,y\n1,"open\n2,3\n', "line 2 of .* opens a quote"),
        ('id,y\n1,"open\n2,"3"\n', "line 2 of .* opens a quote"),
        ('id,y\n1,2\n2,"open', "line 3 of .* opens a quote"),
        ("id,y, y\n1,2,3\n", "2 columns named 'y'"),
        ("1,2.5\n2,3.5\n", "line 1 of .* no header; name the columns with --names"),
        ("39,State\n50,Private\n38,State\n", "no header"),
        ("id,y\n1,Łódź\n2,Łódź\n".encode() + b"3,caf\xe9\n", "line 4 of .* is not UTF-8 text"),
        ("id,y\n1,Ťapák\n".encode("cp1250"), "line 2 of .* give the file's --encoding"),
        (b"id,y\n1,2\n3,4\0\n", "zero bytes"),
        (b"PK\x03\x04", "cannot read the workbook"),
        (b"PAR1\x15 and no more", "cannot read the Parquet file"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
        (gzip.compress(b"id,y\n1,2\n", mtime=0)[:-4], "cannot read"),
        ("pid,y\n1,2\n", "no column 'id'; did you mean 'pid'"),
        ("id,y\n1.2E+11,2\n5,2\n1.2E+11,3\n", "duplicate ID '1.2E.11'.* cut digits"),
        ("id,y\n,2\nNA,3\n", "no row has a whole key.* If 'NA' is an ID"),
        ("id,y\n1,-Infinity\n", "line 2 of .* has '-Infinity' in column 'y'"),
        ("id,y\n1,1e999\n", "too large"),
        ("id,y\n1,-2e200\n", "too large"),
    ],
)
def test_bad_files(read, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content, "id")


@pytest.mark.parametrize("value", ["1e28", "1e-29", "1e-999999999999999999999", "0e99999999"])
def test_values_beyond_the_arithmetic(read, value):
    with pytest.raises(InputError, match=r"column 'y'.* for the arithmetic"):
        Units(read(f"y\n0\n1\n{value}\n").column("y")).as_limbs()


def test_a_failed_write_leaves_every_file_as_it_was(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError, match=r"cannot write .*report"):
        write_atomically({tmp_path / "out.csv": b"new", tmp_path / "absent" / "report": b""})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_replacing_a_file_keeps_its_mode_and_links(tmp_path):
    (tmp_path / "out.csv").touch(mode=0o600)
    (tmp_path / "link").symlink_to("out.csv")
    write_atomically({tmp_path / "link": b"new"})
    assert (tmp_path / "out.csv").read_text() == "new"
    assert (tmp_path / "out.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_under_another_name_is_no_destination(tmp_path, link):
    (tmp_path / "bob.csv").touch()
    link(tmp_path / "bob.csv", tmp_path / "out.csv")
    with pytest.raises(InputError, match="would overwrite"):
        check_destinations([tmp_path / "out.csv"], inputs=[tmp_path / "bob.csv"])


def test_radii_from_options_and_from_a_version_1_plan(tmp_path):
    (tmp_path / "plan.toml").write_text('version = 1\n[radius]\n"a=b" = 5\nsex = "equal"\n')
    expected = {"a=b": 5.0, "sex": "equal"}
    assert (
        parse_radii(["a=b=5", "sex=equal"]) == read_plan(tmp_path / "plan.toml").radii == expected
    )


@pytest.mark.parametrize(
    "options", [["x"], ["x=0"], ["x=1e-101"], ["x=-1"], ["x=nan"], ["x=inf"], ["x=1", "x=2"]]
)
def test_bad_radii(options):
    with pytest.raises(InputError, match="'x'"):
        parse_radii(options)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("version = 99\n[radius]\nx = 1", "version"),
        ("version = 1\n[radii]\nx = 1", "unknown key 'radii'"),
        ("version = 1", "a .radius. table"),
        ("version = 1\n[radius]\nx = true", "'radius.x' is wrong"),
        (f"version = 1\n[radius]\nx = {10**400}", "'radius.x' is wrong"),
        ("version = 1\n[radius]\nfixed.acidity = 1", "quote"),
        ("version =", "cannot read the plan"),
    ],
    ids=range(7),
)
def test_bad_plans(tmp_path, text, complaint):
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_plan(tmp_path / "plan.toml")
