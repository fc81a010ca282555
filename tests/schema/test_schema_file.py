import json
import tomllib

import numpy as np
import pytest
import tomli_w
from support.helpers import write_csv
from support.schemas import conformed, holed, only_where, prepared_of
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.config.schema_file import parse_schema, read_schema
from pdi.errors import InputError
from pdi.schema.prepare import prepare
from pdi.schema.saving import schema_text
from pdi.tables.table import read_table

RANDOM = np.random.default_rng(8)
ROWS = 200
SEX, AGE = RANDOM.choice(["F", "M"], ROWS), RANDOM.integers(0, 60, ROWS)
RENT, FOOD = RANDOM.integers(1, 900, (2, ROWS))
DAY = np.datetime64("2020-01-01") + RENT
SURVEY = {
    "sex": holed(SEX, [0]),
    "age": AGE,
    "births": holed(only_where(FOOD % 5, (SEX == "F") & (AGE >= 18)), range(12)),
    'rent "net".€': holed(RENT, [1]),
    "food": ["NA", *FOOD[1:]],
    "total": holed(RENT + FOOD, [2]),
    "rating": holed(RANDOM.integers(2, 11, ROWS) / 2, [3]),
    "marital_status": holed(RANDOM.permutation(np.arange(ROWS) % 6 + 1), [4]),
    "from": holed(RANDOM.permutation(DAY), [5]),
    "email": holed([f"u{row}@example.invalid" for row in range(ROWS)], [6]),
    "nothing": [None] * ROWS,
}


def facts(prepared):
    inference = prepared.inference
    columns = prepared.table.columns.values()
    gaps = {own.name: (own.gaps.tolist(), own.categorical) for own in columns if len(own.gaps)}
    return gaps, prepared.left_empty, inference.domains, inference.relations


def test_a_saved_schema_gives_the_same_job_and_saves_as_itself(tmp_path):
    path = write_csv(tmp_path / "bob.csv", SURVEY)
    partner = Reading(
        partner_name=["age=Alter"],
        partner_label=["sex=F=w", "sex=M=m", "sex=M=w"],
        partner_unit=["food=2-1"],
    )
    inferred = prepare(read_table(path, None, partner), Options())
    text = schema_text(inferred.inference)
    table = read_table(path, None, Reading(schema=parse_schema(text)))
    stated = prepare(table, Options())
    assert all(facts(inferred))
    assert facts(stated) == facts(inferred)
    assert table.sheet.reading.partners() == partner.partners()
    assert schema_text(stated.inference) == text
    assert inferred.warnings
    assert not stated.warnings


def test_deleting_an_entry_of_a_saved_schema_undoes_that_inference():
    document = tomllib.loads(schema_text(prepared_of(SURVEY).inference))
    del document["version"], document["column"]["births"]["applies_when"]
    del document["column"]["rating"]["step"]
    prepared = prepared_of(SURVEY, tomli_w.dumps(document))
    assert (list(prepared.left_empty), prepared.inference.domains) == (["email"], {})


def test_a_short_schema_overrules_only_what_it_says():
    prepared = prepared_of(
        SURVEY, '[column.email]\nkind = "category"\n[column.age]\nexclude = true'
    )
    assert {name: own.applies_when for name, own in prepared.left_empty.items()} == {
        "births": "sex is F"
    }
    assert "age" not in prepared.table.columns
    assert not prepared_of(SURVEY, "infer = false").left_empty


def test_what_is_stated_holds_where_the_table_could_not_show_it():
    columns = {
        "job": ["none", "cook", "cook", "cook"],
        "pay": [None] * 4,
        "grade": ["a", "a", "b", None],
        "start": ["2024-03-01", "2024-03-05", "2024-03-09", "2024-03-09"],
        "end": ["2024-03-02", None, None, "2024-03-10"],
    }
    schema = """relations = ["end > start"]
        [column.pay]
        applies_when = { job = { other_than = ["None"] } }
        minimum = 10
        maximum = 99
        step = 5
        [column.grade]
        values = ["a", "b"]
        [column.end]
        maximum = 2024-03-31"""
    guesses = {"pay": ("", 3, 41, 250), "grade": "zzzz", "end": ("", "2024-01-01", "2025-01-01")}
    assert conformed(columns, lambda name, row: guesses[name][row], schema) == {
        **{(1, "pay"): "10", (2, "pay"): "40", (3, "pay"): "95", (3, "grade"): "a"},
        **{(1, "end"): "2024-03-06", (2, "end"): "2024-03-31"},
    }


def test_relations_that_contradict_each_other_are_reported():
    columns = {"a": [1, 5], "b": [1, 2], "c": [2, None]}
    prepared = prepared_of(columns, 'relations = ["c = a + b", "c <= b + 1"]')
    (warning,) = prepared.conform({(1, 2): "3"}).warnings
    assert "'c <= b + 1' in 1 row" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("infer = 0", "'infer' is wrong: expected true or false"),
        ("[column.age\n", "cannot read the schema: .* line 2"),
        ("[column.age]\nminimun = 1", "did you mean 'minimum'"),
        ("[column.age]\nrelations = []", "must stand above"),
        ("[column.a.b]\nstep = 1", "needs quotes"),
        ("[column.age]\nkind = 'int'", "'kind' takes 'number'"),
        ("[column.age]\nmaximum = nan", "finite numbers"),
        ("[column.age]\nstep = -1", "'column.age.step' is wrong"),
        ("[column.age]\nvalues = [[1]]", r"'column.age.values\[0\]' is wrong"),
        ("[column.age]\nstep = 0.5", "finer than the decimals"),
        ("[column.age]\nkind = 'date'", "the kind is 'date', but"),
        ("[column.age]\nminimum = 9\nmaximum = 1", "above the maximum"),
        ("[column.age]\nvalues = ['old']", "'old' is unlike 'age'"),
        ("[column.Age]\nstep = 1", "no column 'Age'; did you mean 'age'"),
        ("[column.sex]\nminimum = 1", "a range needs numbers"),
        ("[column.from]\nminimum = 2020", "2020 is unlike 'from'"),
        ("[column.births]\napplies_when = { sex = 'W' }", "no row has 'W' in column 'sex'"),
        ("[column.births]\napplies_when = { sex = {} }", "needs for 'sex' one of"),
        ("[column.births]\napplies_when = { sx = 'F' }", "no column 'sx'"),
        ("relations = ['total = food + sex']", "'sex' holds text"),
        ("relations = ['total = fod']", "did you mean 'food'"),
    ],
)
def test_a_mistake_is_named_before_any_work(text, message):
    with pytest.raises(InputError, match=message):
        prepared_of(SURVEY, text)


@pytest.mark.parametrize("text", ["", "version = 2", "version = true"])
def test_an_unknown_version_is_refused(text):
    with pytest.raises(InputError, match="must say 'version = 1'"):
        parse_schema(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_schema_may_be_saved_as_windows_does(tmp_path, encoding):
    path = tmp_path / "schema.toml"
    path.write_bytes('version = 1\r\n[column."größe"]\r\nstep = 2\r\n'.encode(encoding))
    assert read_schema(path).columns["größe"].step == 2


def test_inspect_shows_every_inference_and_saves_them(tmp_path, monkeypatch):
    def inspect(*flags):
        return CliRunner().invoke(app, ["inspect", "bob.csv", *flags])

    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "bob.csv", SURVEY)
    shown = inspect("--save-schema", "schema.toml").stdout
    for text in ("sex is F", "age is at least 1", "identifier", "steps of 0.5", "total = `rent"):
        assert text in shown
    described = json.loads(inspect("--json", "--schema", "schema.toml", "--exclude", "food").stdout)
    by_name = {column["name"]: column for column in described["columns"]}
    assert by_name["food"]["left_empty"] == {"cells": 1, "reason": "excluded", "applies_when": None}
    assert by_name["marital_status"]["kind"] == "category code"
    assert inspect("--save-schema", "bob.csv").exception.exit_status == 2


def test_the_shortcuts_of_the_format_give_what_checkpoints_have_digested():
    text = """version = 1
        [column." a "]
        kind = "Number"
        gap_codes = 99
        values = [true, 2024-01-31, 1.5]
        step = 2
        applies_when = { b = "x", c = { minimum = 0 } }
        partner_labels = { 1 = 2 }
        partner_unit = 1.8"""
    assert repr(parse_schema(text).columns) == (
        "{'a': ColumnSchema(kind='number', exclude=False, gap_codes=('99',), values=('true', "
        "'2024-01-31', 1.5), minimum=None, maximum=None, step=2.0, smallest_amount=None, "
        "applies_when=(Condition(column='b', values=('x',), minimum=None, maximum=None, "
        "empty=False, other_than=None), Condition(column='c', values=None, minimum=0, "
        "maximum=None, empty=False, other_than=None)), partner_name=None, "
        "partner_labels={'1': ('2',)}, partner_unit='1.8')}"
    )
