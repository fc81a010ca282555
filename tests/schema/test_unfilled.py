import numpy as np
import pytest
from support.schemas import holed, only_where, prepared_of

from pdi.schema.saving import schema_text

ROWS = 1000


@pytest.fixture
def random():
    return np.random.default_rng(2)


def reasons(prepared):
    return {name: (own.cells, own.reason) for name, own in prepared.left_empty.items()}


def by_group(random, numbers):
    """Each row belongs to one of the numbers, which decides its other columns."""
    group = random.integers(len(numbers), size=ROWS)
    return group, {
        "x": holed(numbers[group], range(30)),
        "origin": random.choice(["north", "south", "west"], len(numbers))[group],
        "hours": (random.uniform(1, 9, len(numbers))[group] + random.normal(0, 0.3, ROWS)).round(2),
    }


def test_codes_that_seldom_recur_are_not_averaged(random):
    _, columns = by_group(random, random.choice(6000, 700, replace=False))
    prepared = prepared_of(columns)
    assert reasons(prepared) == {"x": (30, "codes that seldom recur")}
    assert "--column x" in prepared.warnings[0]
    named = prepared_of(columns, columns=("x",)).table.columns["x"]
    assert named.categorical
    assert len(named.gaps) == 30
    assert not prepared_of(columns, "[column.x]\nkind = 'number'").left_empty


@pytest.mark.parametrize("shown", ["bell", "skewed", "followed", "subject's", "sorted file"])
def test_amounts_that_recur_are_still_averaged(random, shown):
    shapes = {"bell": random.normal(3000, 500, 700), "skewed": random.lognormal(6, 1, 700)}
    numbers = shapes.get(shown, random.uniform(0, 6000, 700)).astype(int)
    group, columns = by_group(random, numbers)
    if shown == "followed":
        columns["cost"] = (numbers[group] + random.normal(0, 900, ROWS)).round(1)
    if shown == "subject's":
        columns["patient_id"] = group
    if shown == "sorted file":
        columns = {"x": holed(random.integers(0, 400, ROWS), range(30)), "t": np.arange(ROWS) / 8}
    column = prepared_of(columns).table.columns["x"]
    assert not column.categorical
    assert len(column.gaps) == 30


def sparse(random, blank):
    known = random.random(ROWS) > blank
    values = {
        "claims": 1 + random.poisson(0.4, ROWS),
        "paid": random.lognormal(5, 1, ROWS).round(2),
        "fence": random.choice(["wood", "wire"], ROWS),
        "height": random.normal(170, 9, ROWS).round(1),
        "change": random.normal(0, 1, ROWS).round(2),
        "visits": random.poisson(1, ROWS),
        "smokes": random.choice(["yes", "no"], ROWS),
    }
    return {name: only_where(own, known) for name, own in values.items()}, int(np.sum(~known))


def test_a_mostly_blank_column_with_no_way_to_say_none_stays_empty(random):
    columns, blanks = sparse(random, 0.85)
    for name, cells in columns.items():
        table = {"age": random.integers(18, 90, ROWS), name: cells}
        prepared = prepared_of(table)
        if name not in ("claims", "paid", "fence"):
            assert len(prepared.table.columns[name].gaps) == blanks
            continue
        assert reasons(prepared) == {name: (blanks, "mostly blank")}
        (warning,) = prepared.warnings
        assert f"--column {name}" in warning
        assert len(prepared_of(table, columns=(name,)).table.columns[name].gaps) == blanks


def test_a_block_that_few_took_part_in_stays_empty_also_by_the_saved_schema(random):
    columns, blanks = sparse(random, 0.85)
    columns["age"] = random.integers(18, 90, ROWS)
    prepared = prepared_of(columns)
    assert reasons(prepared) == dict.fromkeys(list(columns)[:-1], (blanks, "mostly blank"))
    saved = prepared_of(columns, schema_text(prepared.inference).replace("version = 1", ""))
    assert (saved.left_empty, saved.warnings) == (prepared.left_empty, [])


@pytest.mark.parametrize("blank", [0.3, 0.7, 1])
def test_ordinary_gaps_are_filled_also_where_they_go_together(random, blank):
    columns, blanks = sparse(random, blank)
    prepared = prepared_of(columns | {"age": random.integers(18, 90, ROWS)})
    assert {len(prepared.table.columns[name].gaps) for name in columns} == {blanks}
