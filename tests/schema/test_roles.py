from dataclasses import replace

import numpy as np
import pytest
from support.helpers import table_of

from pdi.schema.roles import Role, informs, personal_columns, role
from pdi.tables.persons import repeated_id

RANDOM = np.random.default_rng(0)
ROWS = range(60)


def distinct(low, high):
    return (low + RANDOM.choice(high - low, len(ROWS), replace=False)).tolist()


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("contact", [f"user{row // 3}@example.invalid" for row in ROWS], Role.IDENTIFIER),
        ("account_no", distinct(10**4, 10**6), Role.IDENTIFIER),
        ("card", distinct(10**9, 10**10), Role.IDENTIFIER),
        ("kunde", [f"{number:06}" for number in distinct(0, 10**5)], Role.IDENTIFIER),
        ("patientID", [row // 3 for row in ROWS], Role.IDENTIFIER),
        ("sample", [f"S-{row}" for row in ROWS], Role.IDENTIFIER),
        ("name", ["Ada", "Ben", "Cy", "Di"], Role.IDENTIFIER),
        ("story", [f"seen again on day {row}" for row in ROWS], Role.FREE_TEXT),
        ("notes", [f"late {row}" if row % 2 else "ok" for row in ROWS], Role.FREE_TEXT),
        ("income", distinct(10**4, 10**5), None),
        ("price", distinct(10**5, 10**6), None),
        ("seconds", distinct(1_600_000_000, 1_700_000_000), None),
        ("heat_index", distinct(0, 200), None),
        ("dose", list(ROWS), None),
        ("site_id", [row % 5 for row in ROWS], None),
        ("answer", [f"I agree with it {row % 5} times" for row in ROWS], None),
        ("town", [f"town {row % 25}" for row in ROWS], None),
        ("fluid", distinct(0, 3000), None),
    ],
)
def test_identifiers_and_free_text_are_told_from_measurements(name, cells, expected):
    column = table_of({name: cells}).columns[name]
    assert role(column) is expected
    assert not (expected and informs(column))


def role_of(name, cells):
    return role(table_of({"other": range(len(cells)), name: cells}).columns[name])


@pytest.mark.parametrize(
    "name",
    [
        *("patient_id", "USUBJID", "PatientNumber", "MRN", "NHS number", "first_name", "Surname"),
        *("lastname", "Prénom", "mother's name", "zipcode", "home_postcode", "ZIP5", "PLZ", "DOB"),
        *("date_of_birth", "BirthDate", "Geburtsdatum"),
    ],
)
def test_a_personal_name_decides_whatever_the_rows_hold(name):
    for cells in ([None] * 3, ["a"], [1, 2] * 250, ["1980-01-31", "1975-06-02", "x"] * 50):
        assert role_of(name, cells) is Role.IDENTIFIER


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("a", [f"user{n}@example.invalid" for n in range(8)], Role.IDENTIFIER),
        ("a", [f"{n} Mill Road" for n in range(1, 9)], Role.IDENTIFIER),
        ("a", [f"LS{n} 4AB" for n in range(8)], Role.IDENTIFIER),
        ("a", [f"(020) 555-010{n}" for n in range(8)], Role.IDENTIFIER),
        ("a", distinct(4 * 10**15, 6 * 10**15), Role.IDENTIFIER),
        ("a", [f"she said that it hurt on {n} of the days" for n in ROWS], Role.FREE_TEXT),
        ("Address line 1", ["The Mill", "Rose Cottage", "Flat 2"], Role.IDENTIFIER),
        ("born", ["1980-01-31", "1975-06-02"], Role.IDENTIFIER),
        ("subject", range(18), Role.IDENTIFIER),
        ("name", [f"Ann {n}" for n in ROWS], Role.IDENTIFIER),
        ("comments", ["late", "ok"], Role.FREE_TEXT),
        ("born", range(1950, 1990), None),
        ("birth_weight", range(2500, 4000, 50), None),
        ("visit_date", ["2020-01-31", "2020-06-02", "2020-07-02"], None),
        ("subject", ["maths", "art", "music"], None),
        ("telephone", ["yes", "no"], None),
        ("address", range(30), None),
        ("hospital_id", range(300), None),
        ("drug_name", [f"drug {n}" for n in range(300)], None),
        ("diagnosis", [f"open wound of the left arm, of kind {n}" for n in range(300)], None),
        ("nanoseconds", distinct(16 * 10**17, 17 * 10**17), None),
    ],
)
def test_values_may_repeat(name, values, expected):
    assert role_of(name, list(values) * 25) is expected


def test_an_identifier_informs_once_the_user_names_it():
    column = table_of({"postcode": ["A1", "B2", "C3"] * 20}).columns["postcode"]
    assert not informs(column)
    assert informs(replace(column, admitted=True))


@pytest.mark.parametrize(
    ("name", "people", "traits", "found"),
    [
        ("patient_id", 4, False, True),
        ("subject", 18, False, True),
        ("who", 40, True, True),
        ("who", 40, False, False),
        ("hospital", 40, True, False),
        ("patient_id", 200, True, False),
    ],
)
def test_a_repeated_id_is_known_by_its_name_or_by_traits_that_follow_it(
    name, people, traits, found
):
    person = np.arange(200) % people
    follows = person if traits else RANDOM.permutation(person)
    table = table_of({name: person + 100, "sex": follows % 2, "height": 160 + follows % 7})
    assert repeated_id(table) == (name if found else None)


def test_personal_columns_are_named_with_the_reason():
    table = table_of(
        {
            "zip": [10115, 20095] * 30,
            "contact": ["a@example.invalid", "b@example.invalid", "c@example.invalid"] * 20,
            "notes": ["late", "ok"] * 30,
            "weight": range(60),
        }
    )
    assert personal_columns(table) == {
        "zip": "identifier, by its name",
        "contact": "identifier, by its values",
        "notes": "free text, by its name",
    }


def test_a_time_is_no_id_for_having_its_hour_and_minute_beside_it():
    hour, minute = RANDOM.integers(6, 22, 300), 5 * RANDOM.integers(0, 12, 300)
    columns = {"departure": 100 * hour + minute, "hour": hour, "minute": minute}
    assert repeated_id(table_of(columns)) is None
    traits = {"sex": (hour + minute) % 2, "height": 160 + hour * minute % 7}
    assert repeated_id(table_of(columns | traits)) == "departure"
