import numpy as np
import pytest
from support.helpers import table_of

from pdi.schema.roles import Role, informs, role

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
