from decimal import Decimal
from fractions import Fraction

import pytest

from pdi.rules.radius import reference


@pytest.mark.parametrize(
    ("first", "second", "radius", "expected"),
    [
        (0, 1.9, 2, True),
        (0.9, 2, 2, False),
        (-0.1, 0.9, 2, True),
        (-0.1, 1, 2, False),
        (None, 1e9, 2, True),
        ("a", None, "equal", True),
        ("a", "a", "equal", True),
        ("a", "b", "equal", False),
    ],
)
def test_matches(first, second, radius, expected):
    assert reference.matches(first, second, radius) is expected
    assert reference.matches(second, first, radius) is expected


def test_neighbours_have_the_target_and_match_on_every_predictor():
    table = [
        {"x": 1, "kind": "a", "y": None},
        {"x": 2, "kind": "a", "y": 10},
        {"x": 3, "kind": "a", "y": 20},
        {"x": 1, "kind": "b", "y": 30},
        {"x": None, "kind": None, "y": 40},
    ]
    assert reference.neighbour_values(table, table[0], "y", {"x": 2, "kind": "equal"}) == [10, 40]


@pytest.mark.parametrize(
    ("values", "expected"),
    [("0.1 0.2", "0.2"), ("0.2 0.3", "0.2"), ("-0.2 -0.3", "-0.2"), ("0 0 0.2", "0.1")],
)
def test_mean_rounds_half_to_even(values, expected):
    assert reference.mean([Decimal(text) for text in values.split()], 1) == Fraction(expected)


def test_mode_prefers_the_smallest_of_equals():
    assert reference.mode(["c", "b", "c", "a", "b"]) == "b"


def test_no_neighbour_gives_no_answer():
    assert reference.mean([], 2) is None
    assert reference.mode([]) is None
