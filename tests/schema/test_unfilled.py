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
    assert reasons(prepared) == {"x": (30, "identifier")}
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
        assert reasons(prepared) == {name: (blanks, "may mean none")}
        (warning,) = prepared.warnings
        assert f"--column {name}" in warning
        assert len(prepared_of(table, columns=(name,)).table.columns[name].gaps) == blanks


def test_a_block_that_few_took_part_in_stays_empty_also_by_the_saved_schema(random):
    columns, blanks = sparse(random, 0.85)
    columns["age"] = random.integers(18, 90, ROWS)
    prepared = prepared_of(columns)
    assert reasons(prepared) == dict.fromkeys(list(columns)[:-1], (blanks, "may mean none"))
    saved = prepared_of(columns, schema_text(prepared.inference).replace("version = 1", ""))
    assert (saved.left_empty, saved.warnings) == (prepared.left_empty, [])


@pytest.mark.parametrize("blank", [0.3, 0.7, 1])
def test_ordinary_gaps_are_filled_also_where_they_go_together(random, blank):
    columns, blanks = sparse(random, blank)
    prepared = prepared_of(columns | {"age": random.integers(18, 90, ROWS)})
    assert {len(prepared.table.columns[name].gaps) for name in columns} == {blanks}


def wages(random, known):
    """Age predicts a wage that is never zero."""
    age = random.integers(16, 90, ROWS)
    pay = np.exp(age / 30 + random.normal(0, 0.5, ROWS)).round(2)
    return {"age": age, "pay": only_where(pay, known(age))}


@pytest.mark.parametrize("blank", [0.3, 0.6, 0.85])
def test_a_random_subsample_is_filled_without_a_doubt(random, blank):
    columns = wages(random, lambda _: random.random(ROWS) > blank)
    prepared = prepared_of(columns)
    assert len(prepared.table.columns["pay"].gaps) == columns["pay"].count(None)
    assert not prepared.warnings


def test_blanks_that_another_column_predicts_may_mean_none(random):
    columns = wages(random, lambda age: random.random(ROWS) > (age - 10) / 90)
    (warning,) = prepared_of(columns).warnings
    assert "cannot tell whether the blanks of 'pay'" in warning
    assert "depending on 'age'" in warning
    assert "--column" in warning
    assert not prepared_of(columns, columns=("pay",)).warnings
    few = wages(random, lambda age: random.random(ROWS) > 0.6 + age / 220)
    assert prepared_of(few).left_empty["pay"].reason == "may mean none"


@pytest.mark.parametrize("kind", ["hours", "union"])
def test_a_minority_of_blanks_that_one_group_nearly_fills_stays_empty(random, kind):
    working = random.random(ROWS) < 0.7
    known = random.random(ROWS) < np.where(working, 0.98, 0.15)
    values = random.integers(1, 60, ROWS) if kind == "hours" else random.choice([*"abc"], ROWS)
    columns = {"status": np.where(working, "working", "retired"), kind: only_where(values, known)}
    assert reasons(prepared_of(columns)) == {kind: (np.sum(~known), "may mean none")}


def test_weather_that_is_noted_only_on_wet_days_stays_empty(random):
    humidity = random.normal(60, 15, ROWS).round(1)
    noted = random.logistic(68, 13, ROWS) < humidity
    columns = {"humidity": humidity, "event": only_where(random.choice([*"abc"], ROWS), noted)}
    assert reasons(prepared_of(columns)) == {"event": (np.sum(~noted), "may mean none")}


@pytest.mark.parametrize("values", [[6, 8, 12] * 40, ["yes"] * 117 + ["no"] * 3])
def test_a_mostly_blank_setting_or_answer_with_hardly_a_no_stays_empty(random, values):
    columns = {"age": random.integers(18, 90, ROWS), "x": values + [None] * (ROWS - 120)}
    assert reasons(prepared_of(columns)) == {"x": (ROWS - 120, "may mean none")}


def test_a_catalogue_number_is_not_copied_from_another_row(random):
    columns = {"x": holed([f"C{own}" for own in random.integers(700, size=ROWS)], range(5))}
    assert reasons(prepared_of(columns)) == {"x": (5, "identifier")}


def test_a_cell_that_is_no_value_is_not_called_empty(random):
    day, span = np.datetime64("2020-01-01") + random.integers(900, size=ROWS), np.arange(ROWS) < 150
    when = np.where(span, np.char.add(day.astype(str), " and later"), day.astype(str))
    columns = {"when": when, "end": only_where(day + 9, span)}
    assert not prepared_of(columns).inference.conditions


def test_an_amount_that_is_mostly_blank_beyond_some_age_is_filled(random):
    prepared = prepared_of(wages(random, lambda age: random.logistic(65, 4, ROWS) > age))
    assert not prepared.left_empty


def test_a_small_block_of_blanks_is_doubted_though_its_columns_have_gaps_of_their_own(random):
    size, absent = random.normal(170, 9, ROWS), random.random(ROWS) < 0.14
    columns = {
        name: only_where((size + at).round(1), ~absent & (random.random(ROWS) > 0.01))
        for at, name in enumerate("abc")
    }
    (warning,) = prepared_of(columns | {"age": random.integers(16, 90, ROWS)}).warnings
    assert "as are 2 more columns" in warning


def test_gaps_where_no_known_cell_lies_are_doubted_in_any_column(random):
    glucose = random.normal(5, 1, ROWS).round(3)
    height = only_where(random.normal(170, 9, ROWS).round(1), glucose < 6)
    (warning,) = prepared_of({"glucose": glucose, "height": height}).warnings
    assert "depending on 'glucose'" in warning


def test_codes_are_known_by_a_few_pairs_in_a_small_table(random):
    route = random.integers(2000, size=250)
    numbers, ends = random.permutation(6000), random.integers(40, size=2000)
    columns = {"x": holed(numbers[route], range(9)), "to": [f"t{own}" for own in ends[route]]}
    assert reasons(prepared_of(columns)) == {"x": (9, "identifier")}


def test_those_who_have_not_left_yet_get_no_end(random):
    start, stay = np.sort(random.integers(0, 3000, ROWS)), random.integers(1, 300, ROWS)
    day, ended = np.datetime64("2010-01-01") + start, start + stay < 3000
    columns = {"start": day, "end": only_where(day + stay, ended), "days": only_where(stay, ended)}
    serving = int(np.sum(~ended))
    assert serving < ROWS / 10
    assert reasons(prepared_of(columns)) == dict.fromkeys(
        ["end", "days"], (serving, "may mean none")
    )
    columns["end"], columns["days"] = holed(day + stay, range(0, ROWS, 20)), stay
    assert not prepared_of(columns).left_empty


def test_blanks_that_fit_as_the_zeros_of_a_count_stay_empty(random):
    age = random.integers(18, 90, ROWS)
    stays = random.poisson(np.exp(age / 30 - 1.8))
    assert np.mean(stays == 0) < 0.5
    prepared = prepared_of({"age": age, "stays": only_where(stays, stays > 0)})
    assert reasons(prepared) == {"stays": (np.sum(stays == 0), "may mean none")}
    for cells in (
        only_where(stays, stays > 0)[::-1],
        only_where(stays, age < random.permutation(age)),
    ):
        assert not prepared_of({"age": age, "stays": cells}).left_empty


def test_a_period_without_values_does_not_hide_that_the_others_are_mostly_blank(random):
    columns, _ = sparse(random, 0.85)
    year = np.where(np.arange(ROWS) < 300, 2019, 2020)
    table = {"year": year, "fence": only_where(columns["fence"], year == 2020)}
    assert prepared_of(table).left_empty["fence"].reason == "may mean none"


def test_an_amount_that_another_follows_is_no_code_though_its_rows_come_in_pairs(random):
    house = random.integers(700, size=ROWS)
    area = random.uniform(600, 3000, 700).astype(int)[house]
    price = (area + random.normal(0, 900, ROWS)).round(1)
    columns = {"area": holed(area, range(9)), "price": price, "built": 1900 + house % 97}
    assert not prepared_of(columns).left_empty
