"""Keys as people have them: of several columns, named differently, repeated and misspelled."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from support.helpers import impute, run_job, table_of, write_csv
from support.workspace import RUN
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError, RefusedError
from pdi.schema.prepare import prepare
from pdi.tables.ids import loosened
from pdi.tables.persons import constant_columns
from pdi.tables.table import read_table

pytestmark = pytest.mark.usefixtures("reused_base_ots")

ALICE = pd.DataFrame({"patient": list("ppqq"), "visit": [1, 2, 1, 2], "x": [1, 9, 9, 1]})
BOB = pd.DataFrame({"visit": [2, 1, 2, 1], "patient": list("qqpp"), "y": [5, 7, None, None]})


def fill(alice, bob, **options):
    return pdi.simulate(
        alice=alice, bob=bob, split="vertical", radius={"x": 1}, backend="embedded", **options
    )


@pytest.mark.parametrize("key", [["patient", "visit"], "patient,visit"])
def test_a_key_of_two_columns(key):
    result = fill(ALICE, BOB, id=key)
    assert (result.data["y"].tolist(), result.report["rows"]["shared"]) == ([5, 7, 7, 5], 4)


def test_a_key_in_the_index_and_under_other_names():
    alice = ALICE.rename(columns={"patient": "mrn"}).set_index(["mrn", "visit"])
    result = fill(alice, BOB, id={"alice": ["mrn", "visit"], "bob": ["patient", "visit"]})
    assert result.data["y"].tolist() == [5, 7, 7, 5]


def test_the_command_takes_a_key_for_each_file(workspace, monkeypatch, alice_in_a_thread):
    monkeypatch.chdir(workspace.path)
    workspace.write(alice=ALICE.rename(columns={"patient": "mrn"}).to_csv(index=False))
    workspace.write(bob="visit,patient,y\n2,q,5\n1,q,7\n2,p,\n1,p,\n")
    files = ["--alice", "alice.csv", "--bob", "bob.csv", "--out", "out.csv"]
    key = ["--id", "alice.csv=mrn", "--id", "visit", "--id", "bob.csv=patient"]
    job = [*RUN, *files, *key, "--radius", "x=1", "--backend", "embedded"]
    result = CliRunner().invoke(app, job)
    assert (result.exit_code, result.stderr) == (0, "")
    assert workspace.files()["out.csv"].endswith(b"2,p,7\n1,p,5\n")


def test_a_key_that_is_only_for_the_other_file_is_refused(tmp_path):
    first, second = (write_csv(tmp_path / name, {"k": [1], "y": [2]}) for name in "ab")
    with pytest.raises(InputError, match="--id names no column for"):
        read_table(second, f"{first}=k")


def test_the_parts_of_a_key_do_not_run_together(tmp_path):
    path = write_csv(tmp_path / "t.csv", {"a": [1, 11], "b": [11, 1], "y": [0, 0]})
    assert len(set(read_table(path, ("a", "b")).ids)) == 2


def test_alice_cannot_have_two_rows_for_an_id():
    with pytest.raises(InputError, match=r"duplicate ID 'p'.*give --id for each"):
        fill(ALICE, BOB, id="patient")


VISITS = {"id": list("rpqpzpq"), "y": [90, 10, 30, None, None, 20, None]}
PATIENTS = {"id": list("pqrs"), "x": [1, 50, 50, 1]}


def test_each_of_bobs_rows_is_matched_with_its_patients_row():
    fills, report = impute(PATIENTS, VISITS, radii={"x": 1})
    assert (fills[3, "y"], fills[6, "y"], report["rows"]["shared"]) == ("15", "60", 6)


def test_copies_of_one_record_cannot_make_up_a_minimum_of_neighbours():
    with pytest.raises(RefusedError, match="several rows for one ID"):
        impute(PATIENTS, VISITS, radii={"x": 1}, min_neighbours=2)


def conformed(table, guesses):
    values = {cell: Decimal(text) for cell, text in guesses.items()}
    return table.written(prepare(table, Options()).conform(values).fills)


def test_a_column_that_is_constant_within_a_person_gets_that_persons_value():
    people = [n // 3 for n in range(36)]
    height = [150 + person for person in people]
    height[0] = height[3] = height[4] = height[5] = None
    rare = [None, *[0] * 32, 1, 1, 1]
    table = table_of({"id": people, "height": height, "pulse": range(36), "rare": rare})
    assert list(constant_columns(table))[:1] == ["height"]
    assert "pulse" not in constant_columns(table)
    guesses = {(0, 1): "170", (3, 1): "160", (4, 1): "161", (5, 1): "162"}
    assert table.written(conformed(table, guesses)) == {
        (0, 1): "150",
        (3, 1): "160",
        (4, 1): "160",
        (5, 1): "160",
    }


def test_agreement_by_chance_does_not_make_a_column_constant():
    table = table_of({"id": [*[n // 2 for n in range(20)], 99], "flag": [0] * 20 + [1]})
    assert not constant_columns(table)


def test_loose_ids_ignore_spelling_but_never_merge_two_of_a_tables_ids():
    same = ["AB-007", "ab 7", "\uff21\uff22007", "'Ab_07"]
    assert {loosened([text])[0] for text in same} == {"ab7"}
    assert loosened(["007", "12.0", "100", "1-02"]) == ["7", "12", "100", "102"]
    assert len(set(loosened(["1-12", "11-2", "--", "1-12"]))) == 3


def test_misspelled_ids_get_a_warning_that_names_the_option_which_matches_them():
    alice = {"id": [f"AB-{n:03}" for n in range(20)], "x": [1] * 20}
    bob = {
        "id": [*alice["id"][:14], *(f"ab{n:03}" for n in range(14, 20))],
        "y": [None, *range(19)],
    }
    strict = run_job(alice, bob, radii={"x": 1})
    assert strict.report["rows"]["shared"] == 14
    assert "'ab014'" in strict.warnings[0]
    assert "--loose-ids" in strict.warnings[0]
    loose = run_job(alice, bob, radii={"x": 1}, loose_ids=True)
    assert (loose.report["rows"]["shared"], loose.warnings) == (20, [])


def test_ids_may_repeat_horizontally_and_a_patient_keeps_one_height():
    patients = [n // 4 for n in range(48)]
    truth = pd.DataFrame({"id": patients, "height": [150 + n * 7 % 40 for n in patients]})
    bob = truth.assign(height=truth["height"].mask(truth.index % 5 == 0))
    result = pdi.simulate(alice=truth, bob=bob, split="horizontal", id="id", backend="embedded")
    assert result.data["height"].tolist() == truth["height"].tolist()


@pytest.mark.parametrize(
    "written",
    [
        ["31.01.2024", "1.2.2024"],
        ["1/31/2024", "2/1/2024"],
        ["31 Jan 2024", "01FEB2024"],
        ["2024-01-31T00:00:00.000", "2024-02-01 01:00+01:00"],
        pd.to_datetime(["2024-01-31", "2024-02-01"]),
    ],
)
def test_dates_in_a_key_match_however_they_are_written(written):
    days = ["2024-02-01", "2024-01-31"] * 2
    alice = pd.DataFrame({"patient": list("ppqq"), "day": days, "x": [1, 9, 9, 1]})
    bob = pd.DataFrame({"patient": list("ppqq"), "day": [*written] * 2, "y": [5, 7, None, None]})
    assert fill(alice, bob, id=["patient", "day"]).data["y"].tolist() == [5, 7, 7, 5]


def test_moments_in_a_key_keep_their_fractions_beside_a_stray_word(tmp_path):
    cells = ["13.01.2024 8:30:00.250", "13.01.2024 8:30:00.5", "13.01.2024 8:30", "later"]
    assert read_table(write_csv(tmp_path / "t.csv", {"at": cells, "y": range(4)}), "at").ids == [
        *("2024-01-13 08:30:00.25", "2024-01-13 08:30:00.5", "2024-01-13 08:30:00", "later")
    ]


def test_the_order_of_day_and_month_in_a_key_is_never_guessed(tmp_path):
    path = write_csv(tmp_path / "t.csv", {"day": ["01/02/2024", "01/03/2024"], "y": [1, 2]})
    table = read_table(path, "day")
    assert table.ids == ["01/02/2024", "01/03/2024"]
    assert "--date-order" in table.warnings[0]
    assert read_table(path, "day", Reading(date_order="mdy")).ids == ["2024-01-02", "2024-01-03"]


@pytest.mark.parametrize("loose", [False, True])
def test_a_row_with_a_blank_in_its_key_matches_nothing_and_is_counted(loose):
    blanks = pd.DataFrame({"patient": ["p", "p", None], "visit": [None, None, 1]})
    alice = pd.concat([ALICE, blanks.assign(x=1)], ignore_index=True)
    bob = pd.concat([BOB, blanks], ignore_index=True)
    result = fill(alice, bob, id=["patient", "visit"], loose_ids=loose)
    assert (result.data["y"].tolist()[:4], result.report["rows"]["shared"]) == ([5, 7, 7, 5], 4)
    assert result.data["y"].tolist()[4:] == [6] * 3  # Bob's own mean: Alice's x = 1 would give 5
    assert any("'visit' of Bob's DataFrame is blank in 2 rows" in w for w in result.warnings)


def test_rows_with_a_blank_key_are_not_one_subject(tmp_path):
    patients = [n // 3 for n in range(36)]
    columns = {
        "patient": [*patients, None, None],
        "visit": [n % 3 for n in range(38)],
        "height": [*(150 + n for n in patients), 199, None],
    }
    table = read_table(write_csv(tmp_path / "t.csv", columns), ("patient", "visit"))
    assert np.flatnonzero(table.unkeyed).tolist() == [36, 37]
    assert conformed(table, {(37, 2): "160"}) == {(37, 2): "160"}


def test_a_message_shows_the_parts_of_a_key_with_commas():
    with pytest.raises(InputError, match="duplicate ID 'p, 1'"):
        fill(pd.concat([ALICE, ALICE[:1]]), BOB, id=["patient", "visit"])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("patient_id", range(0, 3000, 100)),
        ("person", [f"P{n:03}" for n in range(30)]),
        ("record", range(30)),
        ("record_id", [None, *range(29)]),
    ],
)
def test_rows_are_not_paired_by_position_beside_a_key(name, cells):
    alice = pd.DataFrame({"x": [1] * 30})
    bob = pd.DataFrame({name: cells, "income": range(20_000, 80_000, 2000), "y": [None, *[4] * 29]})
    with pytest.raises(InputError, match=f"column '{name}' .* give --id {name}. .* --exclude"):
        fill(alice, bob)
    assert fill(alice, bob, exclude=[name]).data["y"][0] == 4


def test_a_column_with_a_stated_kind_is_no_key(tmp_path):
    path = write_csv(tmp_path / "t.csv", {"rank": range(30), "record": range(30)})
    with pytest.raises(InputError, match="column 'record'"):
        read_table(path, None, Reading(numeric=("rank",))).require_no_key()
