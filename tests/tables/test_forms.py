"""A table gives the same result in whatever form it was saved."""

import json
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.forms import Parquet, Text, Workbook, forms, plain_fills
from support.helpers import bob_of, converse

from pdi.config.backends import Backend
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.job import api
from pdi.schema.description import description
from pdi.schema.prepare import prepare
from pdi.tables.table import Kind, read_table
from pdi.tables.write import render

pytestmark = pytest.mark.usefixtures("reused_base_ots")


def ward(seed, gaps=0.3, rows=9):
    """The first two rows are complete, and the first date shows which part is the day."""
    random = np.random.default_rng(seed)
    towns = ["Köln", "Côte d'Or", "Bonn, Rhein", 'the "old" town']
    columns = {
        "dose": [Decimal(int(n)).scaleb(-2) for n in random.integers(-(10**5), 10**6, rows)],
        "Größe": random.integers(150, 200, rows).tolist(),
        "seen": [date(2024, 1, 31) + timedelta(int(n)) for n in random.integers(0, 400, rows)],
        "town": [towns[n] for n in random.integers(0, 4, rows)],
        "smoker": (random.random(rows) < 0.5).tolist(),
    }
    columns["seen"][0] = date(2024, 1, 31)
    for cells in columns.values():
        cells[2:] = [None if random.random() < gaps else cell for cell in cells[2:]]
    return {"id": [f"é{row:03}" for row in range(rows)]} | columns


def saved(path, form, columns):
    path = path.with_suffix(form.suffix)
    path.write_bytes(form.write(columns))
    return read_table(path, "id", form.reading(columns))


def values(table):
    found = {"id": table.ids}
    for name, column in table.columns.items():
        labels = column.keys() if column.numbers is None else column.exact_values()
        found[name] = column.kind, [None if code < 0 else labels[code] for code in column.codes]
    return found


def refilled(path, form, table, fills):
    path = path.with_suffix(form.suffix)
    path.write_bytes(render(table.sheet, fills, path))
    return read_table(path, "id", table.sheet.reading)


@settings(max_examples=150)
@given(forms, st.integers(0, 1000))
def test_any_form_reads_and_fills_as_the_clean_one(tmp_path, form, seed):
    columns = ward(seed)
    results = []
    for each in (Text(), form):
        table = saved(tmp_path / "in", each, columns)
        fills = plain_fills(table)
        assert len(fills) == sum(cells.count(None) for cells in columns.values())
        results.append((values(table), values(refilled(tmp_path / "out", each, table, fills))))
    assert results[0] == results[1]
    assert results[0][0]["dose"] == (Kind.NUMBER, columns["dose"])


@given(forms, st.integers(0, 1000))
def test_a_file_with_no_gaps_comes_back_byte_for_byte(tmp_path, form, seed):
    table = saved(tmp_path / "in", form, ward(seed, gaps=0))
    fills = plain_fills(table)
    path = (tmp_path / "in").with_suffix(form.suffix)
    assert render(table.sheet, fills, path) == path.read_bytes()


EUROPEAN = Text("cp1252", ";", ",", thousands=True, dates="%d.%m.%Y", padded=True)
MAC = Text("utf-16", "\t", decomposed=True, dates="%m/%d/%Y", gap="?")


def test_two_parties_in_different_forms_get_the_result_of_clean_files(tmp_path):
    bob, other = ward(1, rows=30), ward(2, rows=30)
    alice = {"id": other["id"][::-1], "visit": other["seen"], "level": other["dose"]}
    radii = {"visit": 300, "level": 9000, "town": "equal"}
    options = Options(id_column="id", radii=radii, backend=Backend.EMBEDDED)

    def job(her_form, his_form):
        hers, his = saved(tmp_path / "a", her_form, alice), saved(tmp_path / "b", his_form, bob)
        _, result = converse(lambda c: api.serve(c, hers), lambda c: bob_of(his, options).impute(c))
        assert result.report["rows"]["shared"] == 30
        assert len(result.fills) > 20
        return values(refilled(tmp_path / "out", his_form, his, result.fills))

    clean = job(Text(), Text())
    for pair in ((MAC, EUROPEAN), (EUROPEAN, Workbook(titled=True)), (Workbook(), Parquet())):
        assert job(*pair) == clean
    whole = saved(tmp_path / "b", MAC, ward(1, gaps=0))
    hers = saved(tmp_path / "a", Text(), alice)
    _, result = converse(lambda c: api.serve(c, hers), lambda c: bob_of(whole, options).impute(c))
    assert render(whole.sheet, result.fills, tmp_path / "out.csv") == MAC.write(ward(1, gaps=0))


@pytest.mark.parametrize("source", [EUROPEAN, Workbook(), Parquet()], ids=lambda form: form.suffix)
@pytest.mark.parametrize("target", [Text(), Workbook(), Parquet()], ids=lambda form: form.suffix)
def test_the_name_of_the_output_chooses_its_format(tmp_path, source, target):
    table = saved(tmp_path / "in", source, ward(3))
    fills = plain_fills(table)
    written = refilled(tmp_path / "out", target, table, fills)
    assert written.sheet.format == saved(tmp_path / "like", target, ward(3)).sheet.format
    assert values(written) == values(refilled(tmp_path / "same", source, table, fills))


@pytest.mark.parametrize(
    "name",
    [
        *("azodyn.csv", "bikes.csv", "brain_size.csv", "diabetes_bom.csv", "dwd_solar.txt"),
        *("gistemp.csv", "ne_1033_data.xlsx"),
    ],
)
def test_public_files_as_people_saved_them(public_table, name):
    expected = json.loads(public_table("messy/EXPECTED.json").read_text("utf-8"))[name]
    path = public_table(f"messy/{name}")
    table = read_table(path, None, Reading(na=["-999"] if name == "dwd_solar.txt" else []))
    facts = description(prepare(table, Options()))
    found = {
        "encoding": facts.get("encoding") and facts["encoding"] + "-sig" * facts["byte_order_mark"],
        "delimiter": facts.get("separator"),
        "first_data_row": table.sheet.places[0],
        "columns": len(facts["columns"]),
        "missing_cells": facts["gaps"],
        "names": table.sheet.names,
    } | {key: facts[key] for key in ("decimal", "header_row", "rows")}
    assert found == {key: expected[key] for key in found}
    for column in table.columns.values():
        assert set(column.marks) <= set(expected["missing_tokens"])
        for row, key in ((0, "first_row"), (-1, "last_row")):
            value = expected[key][column.index]
            if value is None:
                assert not column.known[row]
            elif isinstance(value, str):
                assert column.labels[column.codes[row]] == value.removesuffix(" 00:00:00")
            else:
                assert column.numbers[row] == value
    assert render(table.sheet, {}, path) == path.read_bytes()
