"""Who counts as one person."""

import pytest
from support.helpers import write_csv

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.policy.service import Service
from pdi.privacy import people
from pdi.tables.table import read_table


@pytest.mark.parametrize(
    ("key", "person"),
    [
        ("anything", "anything"),
        ("visit_date id", "id"),
        ("sample_no patient", "patient"),
        ("code wave", "code"),
        ("visit_id patient_id", "patient_id"),
        ("site patient_no visit", "site patient_no"),
        ("household_id member", "household_id member"),
        ("household_id line year", "household_id line"),
        ("study_subject_id postcode", "study_subject_id"),
        ("surname date_of_birth visit", "surname date_of_birth"),
    ],
)
def test_the_names_of_a_key_say_which_part_is_the_person(key, person):
    assert people.identifying(key.split()) == person.split()


@pytest.mark.parametrize("key", ["a b", "year month", "patient_id donor_id", "order_id item"])
def test_a_key_whose_names_do_not_say_it_is_refused(key):
    with pytest.raises(InputError, match="which part is the person"):
        people.identifying(key.split())


@pytest.mark.parametrize("split", Split)
def test_an_id_of_rows_does_not_hide_an_id_of_people(tmp_path, split):
    columns = {"visit_id": [0, *range(399)], "patient_id": [row // 20 for row in range(400)]}
    table = read_table(write_csv(tmp_path / "t.csv", columns), "visit_id")
    with pytest.raises(InputError, match="--id patient_id"):
        Service(Policy(), table, split)
