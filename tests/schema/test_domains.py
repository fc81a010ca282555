import datetime

import numpy as np
import pytest
from support.schemas import conformed, holed, prepared_of

RANDOM = np.random.default_rng(2)
BANDS = [2500, 7500, 12500, 17500, 22500, 30000, 40000, 50000, 60000, 70000, 87500, 100000]
MONDAYS = [datetime.date(2024, 1, 1) + datetime.timedelta(7 * week) for week in range(150)]


@pytest.mark.parametrize(
    ("values", "guess", "expected"),
    [
        (RANDOM.choice(BANDS, 150), 37796, "40000"),
        (RANDOM.integers(2, 11, 150) / 2, 3.3, "3.5"),
        (RANDOM.choice([0.25, 0.5, 1, 2, 4, 8], 150), 2.9, "2.0"),
        (RANDOM.integers(0, 200, 150) * 10 + 5, 1002, "1005"),
        (RANDOM.integers(0, 90, 150) * 1.0, 41.4, "41.0"),
        ([f"{value / 4:.2f}".replace(".", ",") for value in range(150)], "7,31", "7,25"),
        (MONDAYS, "2024-01-10", "2024-01-08"),
        (RANDOM.integers(2, 11, 150) / 2, 5.4, "5.5"),
        (RANDOM.normal(50, 9, 150).round(1), 51.3, "51.3"),
        (RANDOM.poisson(3, 150), 11, "11"),
        ([100 * (at // 60) + at % 60 for at in range(400, 1400, 7)], 1180, "1202"),
        ([100 * (2020 + at // 12) + at % 12 + 1 for at in range(24)] * 3, 202047, "202012"),
        ([10, 20, 40, 80, 10], 25, "25"),
    ],
)
def test_a_fill_lies_on_its_columns_grid(values, guess, expected):
    columns = {"x": holed(values, [0]), "other": ["a"] * len(values)}
    assert conformed(columns, lambda *_: guess) == {(0, "x"): expected}


def test_a_spreadsheets_day_numbers_are_filled_with_whole_days_in_their_order():
    start = 44_000 + RANDOM.integers(0, 900, 200)
    columns = {"start": start, "end_date": holed(start + RANDOM.integers(1, 20, 200), [0, 1])}
    fills = conformed(columns, lambda _, row: start[row] + (7, -30)[row])
    assert fills == {(0, "end_date"): str(start[0] + 7), (1, "end_date"): str(start[1] + 1)}


def claims(gaps):
    cost = np.where(RANDOM.random(300) < 0.7, 0, RANDOM.integers(400, 3000, 300))
    cost[-1] = 400
    return {"cost": holed(cost, range(gaps)), "other": ["a"] * 300}


def test_means_of_a_mostly_zero_column_become_zero_or_a_real_amount():
    fills = conformed(claims(20), lambda _, row: 250 + 15 * row)
    values = [int(fills[row, "cost"]) for row in range(20)]
    assert values[:12] == [0] * 12
    assert values[-4:] == [490, 505, 520, 535]


def test_a_small_amount_that_is_foreseen_well_is_kept():
    guesses = [3] * 8 + [420, 2000]
    fills = conformed(claims(10), lambda _, row: guesses[row])
    assert [fills[row, "cost"] for row in range(10)] == ["0"] * 8 + ["420", "2000"]


def test_draws_only_leave_the_space_between_zero_and_the_amounts():
    fills = conformed(claims(4), lambda _, row: (10, 390, 450, 500)[row], draws=2)
    assert list(fills.values()) == ["0", "400", "450", "500"]


def test_among_many_codes_a_fill_is_one_that_occurs_and_is_spelt_so():
    codes = RANDOM.choice([f"{code / 100:g}" for code in RANDOM.integers(10**4, 10**5, 70)], 150)
    fills = conformed({"q": holed(codes, range(26))}, lambda _, row: f"{200 + 30 * row:.2f}")
    assert set(fills.values()) <= set(codes[26:])


def test_numbers_are_averaged_if_their_order_shows_whatever_their_name():
    random, level = np.random.default_rng(5), np.arange(600) % 6
    noise = random.normal(size=600)

    def averaged(values, other):
        return not prepared_of({"n": values, "x": other.round(2)}).table.columns["n"].categorical

    assert averaged(level + 1, level + noise)
    assert not averaged(level + 1, np.array([1, -2, 2, 0, -1, 1])[level] + noise)
    assert not averaged(np.arange(600) % 40, random.normal(size=40)[np.arange(600) % 40] + noise)
    assert not averaged(level + 1, noise)
    stations = prepared_of({"station": random.integers(100, 5000, 80), "x": noise[:80]})
    assert stations.table.columns["station"].categorical
    assert averaged(random.poisson(2, 600), noise)
    assert averaged(random.binomial(6, 0.5, 600) + 1, noise)
