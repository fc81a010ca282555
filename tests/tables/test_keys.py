"""Keys as people have them: of several columns, named differently, repeated and misspelled."""

import pandas as pd
import pytest
from support.helpers import impute, run_job, table_of, write_csv
from support.workspace import RUN, CliWorkspace

import pdi
from pdi.errors import InputError, RefusedError
from pdi.tables.ids import loosened
from pdi.tables.persons import constant_columns, per_person
from pdi.tables.table import read_table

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


def test_the_command_takes_a_key_for_each_file(tmp_path):
    workspace = CliWorkspace(tmp_path)
    workspace.write(alice=ALICE.rename(columns={"patient": "mrn"}).to_csv(index=False))
    workspace.write(bob="visit,patient,y\n2,q,5\n1,q,7\n2,p,\n1,p,\n")
    files = ["--alice", "alice.csv", "--bob", "bob.csv", "--out", "out.csv"]
    key = ["--id", "alice.csv=mrn", "--id", "visit", "--id", "bob.csv=patient"]
    status, _, errors = workspace.pdi(
        *RUN, *files, *key, "--radius", "x=1", "--backend", "embedded"
    )
    assert (status, errors) == (0, "")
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


def test_a_column_that_is_constant_within_a_person_gets_that_persons_value():
    people = [n // 3 for n in range(36)]
    height = [150 + person for person in people]
    height[0] = height[3] = height[4] = height[5] = None
    rare = [None, *[0] * 32, 1, 1, 1]
    table = table_of({"id": people, "height": height, "pulse": range(36), "rare": rare})
    assert constant_columns(table)[:1] == ["height"]
    assert "pulse" not in constant_columns(table)
    guesses = {(0, 1): "170", (3, 1): "160", (4, 1): "161", (5, 1): "162"}
    assert per_person(table, guesses) == {
        (0, 1): "150",
        (3, 1): "160",
        (4, 1): "160",
        (5, 1): "160",
    }


def test_agreement_by_chance_does_not_make_a_column_constant():
    table = table_of({"id": [*[n // 2 for n in range(20)], 99], "flag": [0] * 20 + [1]})
    assert constant_columns(table) == []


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


@pytest.mark.parametrize(
    ("name", "cells", "warned"),
    [
        ("patient_id", range(0, 3000, 100), True),
        ("person", [f"P{n:03}" for n in range(30)], True),
        ("income", range(20_000, 80_000, 2000), False),
    ],
)
def test_pairing_by_position_beside_an_evident_key_is_warned_of(name, cells, warned):
    bob = {name: cells, "y": [None, *[1, 2] * 14, 1]}
    warnings = run_job({"x": [1] * 30}, bob, radii={"x": 1}).warnings
    assert any(f"give --id {name}" in warning for warning in warnings) == warned


def test_ids_may_repeat_horizontally_and_a_patient_keeps_one_height():
    patients = [n // 4 for n in range(48)]
    truth = pd.DataFrame({"id": patients, "height": [150 + n * 7 % 40 for n in patients]})
    bob = truth.assign(height=truth["height"].mask(truth.index % 5 == 0))
    result = pdi.simulate(alice=truth, bob=bob, split="horizontal", id="id", backend="embedded")
    assert result.data["height"].tolist() == truth["height"].tolist()
