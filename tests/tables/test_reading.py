"""What is made of a file's layout, the options and limits, and `pdi inspect`."""

import functools
import gzip
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support.forms import read_content
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.cohort import write_cohort
from pdi.config.choices import Split
from pdi.config.definition import from_keywords
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.runner import outputs
from pdi.tables import infer, sheet, texts
from pdi.tables.table import read_table
from pdi.tables.write import alterations, render

OUT = Path("out.csv")


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


BODY = "a,1,5\nb,2,6\nc,3,7\nd,4,8\n"


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Title\n\nk,x,y\n" + BODY, None),
        ("One more title\n" * 7 + "k,x,y\n" + BODY, None),
        ("k,x,y\n" + BODY.replace("b,", "# checked\nb,"), None),
        ("k,x,y\n" + BODY + "\nProvisional\n", "line 7 .* footnote"),
        ("k,x,y\n" + BODY + "As of March, by hand, in part\n", "line 6 .* footnote"),
        ("Title,,\n,,\nk,x,y\n" + BODY, None),
        ("#,x,y\n" + BODY, None),
        ("Exported,2024-01-31\nBy,me\nk,x,y\n" + BODY, "line 3 .* is read as the header"),
        ("Details,Values,\nk,x,y\n" + BODY, "line 2 .* is read as the header"),
        ("k,x,y\n,mm,kg\n" + BODY, "line 2 .* is read as units"),
        ("k,x,y\n" + BODY + "Total,10,26\n", "line 6 .*'Total'.* footnote"),
        ("k,x,y\n" + BODY + "\n* estimated,,\nAll figures are rounded\n", "line 7 .* footnote"),
        ("k,x,y\n" + BODY + ",,\n,,\n", "line 6 .* is not read as a record"),
        ("k,x,y\n" + BODY.replace("\n", ",\n"), None),
        ("x,y\n" + BODY, "first column is read as row names"),
    ],
)
def test_layouts(read, content, warning):
    table = read(content)
    assert table.column("x").numbers.tolist() == [1, 2, 3, 4]
    assert table.column("y").numbers.tolist() == [5, 6, 7, 8]
    assert len(table.warnings) == bool(warning)
    assert not warning or re.search(warning, table.warnings[0])
    filled = render(table.sheet, {(3, table.column("y").index): "9"}, OUT)
    assert filled.decode() == content.replace("4,8", "4,9")


@pytest.mark.parametrize("last", ["e", "e,,", ",,", "New York,,", "New York", "Total,,"])
def test_a_last_record_with_only_gaps_is_no_footnote(read, last):
    assert read(f"k,x,y\nUlm,0,0\n{BODY}{last}\n").column("y").gaps.tolist() == [5]


@pytest.mark.parametrize(
    "content", ["k,x,y\na,1,2\nthe last of all,3\n", "k,x\na,u\nthe last of all,v\n"]
)
def test_a_last_record_with_a_long_name_is_no_footnote(read, content):
    assert read(content).rows == 2


def test_a_short_row_grows_only_as_far_as_it_is_filled(read):
    table = read("k,x,y\r\na\r\nb,1,2\r\nc")
    assert render(table.sheet, {(0, 1): "1", (2, 2): "2"}, OUT) == b"k,x,y\r\na,1\r\nb,1,2\r\nc,,2"


def test_a_fill_keeps_the_padding_and_quotes_of_its_gap(read):
    table = read('k;x;y;z\na;   -999; ?;"."\nb;   12.5; u;"1"\n', na=["-999"])
    filled = render(table.sheet, {(0, 1): "3.5", (0, 2): "u", (0, 3): "1"}, OUT)
    assert filled.splitlines()[1] == b'a;    3.5; u;"1"'


@pytest.mark.parametrize(
    ("content", "reading", "expected"),
    [
        ("T\nx;y;\n1;;\n\n2\n", {}, "T\nx;y;new;\n1;;0;\n\n2;;1\n"),
        ("x\ty\nr\t1\t2\ns\t3\t4\n", {}, "x\ty\tnew\nr\t1\t2\t0\ns\t3\t4\t1\n"),
        ("1,2\n3,4\n", {"names": ["x", "y"]}, "1,2,0\n3,4,1\n"),
    ],
)
def test_added_columns(read, content, reading, expected):
    table = read(content, **reading)
    assert render(table.sheet, {}, OUT, added={"new": ["0", "1"]}).decode() == expected


def test_a_column_of_flags_cannot_take_another_columns_name(read):
    table = read("y,y_filled\n1,0\n,0\n")
    with pytest.raises(InputError, match=r"would add 'y_filled', which .* already has"):
        outputs.check_table(Outputs(flags=True), Options(), table)


@pytest.mark.parametrize(
    ("content", "names", "warning"),
    [
        ("1,2\n3,4\n", ["x", "y"], None),
        ("(x),P(y)\n1,2\n3,4\n", ["x", "y"], "--names replaces it"),
        ("y,x\n2,1\n4,3\n", ["y", "x"], None),
        ("x,y,z\n1,2,0\n3,4,0\n", ["x", "y", "z"], "is not used"),
    ],
)
def test_names_with_and_without_a_header(read, content, names, warning):
    table = read(content, names=["x", "y"])
    assert (table.sheet.names, table.column("x").numbers.tolist()) == (names, [1, 3])
    assert [warning in text for text in table.warnings] == [True] * bool(warning)


def test_a_header_of_years_or_positions_is_a_header(read):
    assert list(read("land,2019,2020\nA,1.5,2\nB,2,3\n").columns) == ["land", "2019", "2020"]
    assert list(read("0,1\n1.5,2\n2,3\n").columns) == ["0", "1"]
    assert list(read("5,10\n1.5,2\n", header_row=1).columns) == ["5", "10"]
    with pytest.raises(InputError, match="gives 3 names, but line 1"):
        read("1,2\n3,4\n", names=["x", "y", "z"])


def from_flags(**uses):
    return from_keywords(Reading, uses, as_flags=True)


def test_each_file_can_have_its_own_options(tmp_path):
    for name in "ab":
        (tmp_path / name).write_bytes("1,Łódź\n2,Łódź\n".encode("cp1250"))
    reading = from_flags(names=["k,x=1", f"{tmp_path / 'b'}=k, y"], encoding=["cp1250"])
    assert read_table(tmp_path / "a", "k", reading).column("x=1").labels == ["Łódź"]
    assert read_table(tmp_path / "b", "k", reading).column("y").labels == ["Łódź"]


@pytest.mark.parametrize(
    "flags",
    [
        {"encoding": ["klingon"]},
        {"encoding": ["hex"]},
        {"decimal": [";"]},
        {"separator": ["::"]},
        {"header_row": ["-1"]},
        {"date_order": ["ymd"]},
        {"sheet": ["a", "b"]},
        {"partner_name": ["x"]},
        {"partner_name": ["x=a", "x=b"]},
        {"partner_label": ["x=a"]},
        {"partner_unit": ["x=0"]},
        {"partner_unit": ["x=18,016"]},
        {"numeric": ["x"], "categorical": ["x"]},
    ],
)
def test_bad_options(flags):
    with pytest.raises(InputError, match=next(iter(flags)).replace("_", "-")):
        from_flags(**flags)


def test_a_label_of_alices_is_no_formula_and_fits_the_encoding(read):
    table = read("k,y\n1,é\n2,+ve\n3,\n4,\n5,\n6,\n".encode("cp1252"))
    fills = {(2, 1): "=1+1", (3, 1): "+ve", (4, 1): "-1.5", (5, 1): "Łx"}
    lines = render(table.sheet, fills, OUT).splitlines()[3:]
    assert lines == [b"3,'=1+1", b"4,+ve", b"5,-1.5", rb"6,\u0141x"]
    formula, encoding = alterations(table.sheet, fills, OUT)
    assert "'=1+1'" in formula
    assert "cp1252 cannot hold 'Łx'" in encoding
    assert read("y\n'=1+1\n\"a;'=2\"\n").column("y").keys() == ["=1+1", "a;=2"]


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("a;=5+5", '"a;\'=5+5"'),
        ('a|"@x', '"a|\'""@x"'),
        ("a, =5", '"a,\' =5"'),
        ("a\t=5\r\n+1+1", r"a\t=5\r\n+1+1"),
        ("\x1b[2J\x9b\u202e", r"\x1b[2J\x9b\u202e"),
        ("-1+cmd|x", "'-1+cmd|x"),
        ("-5.5 mm", "-5.5 mm"),
        ("-1e-07", "-1e-07"),
        ("-USD 5", "-USD 5"),
        ("-₹5", "-₹5"),
        ("-A1", "'-A1"),
        ("a;b", "a;b"),
    ],
)
def test_a_label_is_harmless_under_any_separator(read, label, written):
    assert render(read("k,y\n1,\n").sheet, {(0, 1): label}, OUT).decode() == f"k,y\n1,{written}\n"


def test_control_characters_are_escaped_in_any_format_unless_they_are_bobs_own(read, tmp_path):
    own = read('k,y\n1,"two\nlines"\n2,\n3,\n').sheet
    for name in ("out.csv", "out.xlsx", "out.parquet"):
        out = tmp_path / name
        out.write_bytes(render(own, {(1, 1): "two\nlines", (2, 1): "a\x1b\0"}, out))
        assert read_table(out, None).sheet.cells[1][1:] == ["two\nlines", r"a\x1b\x00"]


def test_long_columns_are_coded_like_short_ones(read, monkeypatch):
    content = "x,y\n" + "b, 1.5\n é,NA\nb ,2\ne\u0301,1.5\n" * 3
    monkeypatch.setattr(texts, "_WORTH_IMPORTING_ARROW", 1)
    x, y = read(content).columns.values()
    assert (x.labels, x.codes.tolist()) == (["b", "é"], [0, 1] * 6)
    assert (y.labels, y.codes.tolist()) == (["1.5", "2"], [0, -1, 1, 0] * 3)
    cells = ["+1", "2.", "-.5", "1E+2", "0.1", "1e-400", "9007199254740993"]
    assert read("\n".join(["y", *cells])).column("y").numbers.tolist() == list(map(float, cells))
    for huge in ("1e999", "-Infinity", "+INF"):
        with pytest.raises(InputError, match="too large"):
            read(f"y\n{huge}\n")


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="more than 10,000 columns"):
        read(",".join(f"c{n}" for n in range(10_001)) + "\n1\n")
    assert read("x,y\n1," + "a" * 100_000).rows == 1
    for length in (100_001, 200_000):
        with pytest.raises(InputError, match=r"line 3 .* more than 100,000 characters"):
            read("x,y\n1,b\n2," + "a" * length)
    with pytest.raises(InputError, match="more than 10,000,000 rows"):
        read(b"x,y\n" + b"1,2\n" * 10_001_000)
    monkeypatch.setattr(infer, "MAX_CATEGORIES", 2)
    with pytest.raises(InputError, match=r"column 'y' .* more than 2 categories"):
        read("y\na\nb\nc\n")
    monkeypatch.setattr(sheet, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="more than 1,000 bytes when unpacked"):
        read(gzip.compress(b"y\n" + b"1\n" * 1000))


def test_inspect(tmp_path):
    path = tmp_path / "ward.csv"
    path.write_bytes(
        "Ward\r\nid;dose;seen;ok\r\na;1,5;31.01.2024;yes\r\nb;-9;?;no\r\n".encode("utf-16")
    )
    arguments = ["inspect", str(path), "--id", "id", "--na", "dose=-9"]
    lines = [
        " ".join(line.split()) for line in CliRunner().invoke(app, arguments).stdout.split("\n")
    ]
    assert set(lines) >= {
        "Encoding utf-16-le with a byte-order mark",
        "Separator ';' (semicolon)",
        "Decimal mark ','",
        "Header row 2",
        "Size 2 rows, 4 columns, 2 gaps",
        "id id",
        "dose number 1 -9 1,5 to 1,5",
        "seen date 1 ? 31.01.2024 to 31.01.2024",
        "ok boolean 0 yes, no",
    }
    facts = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert (facts["version"], facts["line_ends"], facts["columns"][2]["marks"]) == (
        1,
        "CRLF",
        {"?": 1},
    )


def test_a_header_cannot_steer_the_terminal(tmp_path, alice_in_a_thread):
    name = "y\x1b[2J\x9b\x07"
    (path := tmp_path / "t.csv").write_text(f"id,{name}\na,1\nb,\nc,3\n", "utf-8")
    (hers := tmp_path / "a.csv").write_text("id,x\na,1\nb,1\nc,9\n")
    job = ["--alice", str(hers), "--bob", str(path), "--out", str(tmp_path / "out.csv")]
    for command in (
        ["inspect", str(path)],
        ["run", *job, "--split", "vertical", "--radius", "x=1", "--backend", "embedded"],
        ["policy", str(path), "--split", "vertical"],
    ):
        result = CliRunner().invoke(app, [*command, "--id", "id"], color=True)
        assert result.exit_code == 0
        assert "[2J" in result.output
        assert result.output.replace("\n", "").isprintable()
    assert list(tomllib.loads(result.stdout)["columns"]) == [name]


SCIKIT_LEARN = {"sklearn", "pandas", "pyarrow"}
"""With what it imports. Only `PrivateImputer` needs it."""
JOB = ["run", "--split", "vertical", "--backend", "embedded"]
FILES = ["--alice", "alice.csv", "--bob", "bob.csv", "--id", "patient", "--out", "out.csv"]


@pytest.mark.parametrize(
    ("arguments", "spared"),
    [
        (["--help"], {"numpy", "cryptography", *SCIKIT_LEARN}),
        (["inspect", "bob.csv"], {"numba", *SCIKIT_LEARN}),
        ([*JOB, "--radius", "age=9"], {"distributed", *SCIKIT_LEARN}),
        ([*JOB, *FILES], {"distributed", "sklearn"}),
    ],
)
def test_a_command_imports_only_what_it_needs(tmp_path, arguments, spared):
    write_cohort(tmp_path, Split.VERTICAL, patients=240)
    command = [sys.executable, "-X", "importtime", "-m", "pdi", *arguments]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {*spared, "openpyxl"}
