import datetime
from decimal import Decimal

import numpy as np
import pytest
from support.schemas import conformed, holed, prepared_of, rows_of

from pdi.errors import InputError
from pdi.schema.relations.formulas import parse_relation

ROWS = 120
RANDOM = np.random.default_rng(3)
A, B, C = RANDOM.integers(1, 900, (3, ROWS))
KG, CM = RANDOM.normal(75, 12, ROWS).round(1), RANDOM.normal(170, 9, ROWS).round(1)
ITEMS = {f"q{item}": RANDOM.integers(1, 5, ROWS) for item in range(9)}
START = np.datetime64("2020-01-01") + A
STAY = RANDOM.integers(0, 7, ROWS)
SHARES = RANDOM.multinomial(100, [0.2, 0.3, 0.5], ROWS).T

EQUATIONS = {
    "total = a + b + c": {"a": A, "b": B, "c": C, "total": A + B + C},
    "income = cost + profit": {"income": A, "cost": B, "profit": A - B},
    "a = 100 - b - c": dict(zip("abc", SHARES, strict=True)),
    "mean = a / 3 + b / 3 + c / 3": {"mean": ((A + B + C) / 3).round(2), "a": A, "b": B, "c": C},
    "end = start + days": {"start": START, "days": STAY, "end": START + STAY},
    "due = price * items": {"price": A / 100, "items": STAY + 1, "due": A * (STAY + 1) / 100},
    "kg = 0.0001 * cm^2 * bmi": {"kg": KG, "cm": CM, "bmi": (1e4 * KG / CM**2).round(2)},
    "f = 1.8 * c + 32": {"c": KG, "f": (1.8 * KG + 32).round(2)},
    f"score = {' + '.join(ITEMS)}": ITEMS | {"score": sum(ITEMS.values())},
}


LOGARITHMS = {"ln(x)": np.log(A / 100), "log10(x + 1)": np.log10(A / 100 + 1)}


def formulas(columns):
    return list(map(str, prepared_of(columns).inference.relations))


def another_rows(truth):
    return lambda name, row: truth[name][(row + 1) % ROWS]


@pytest.mark.parametrize("formula", EQUATIONS)
def test_one_missing_term_of_an_equation_gets_its_true_value(formula):
    truth = EQUATIONS[formula]
    columns = {name: holed(own, [at, at + 20]) for at, (name, own) in enumerate(truth.items())}
    assert set(parse_relation(formulas(columns)[0]).columns) == set(truth)
    fills = conformed(columns, another_rows(truth))
    assert len(fills) == 2 * len(truth)
    for (row, name), text in fills.items():
        if name in ("start", "end"):
            assert text == str(truth[name][row])
        else:
            assert float(text) == pytest.approx(truth[name][row], abs=0.11 * ("bmi" in truth))


@pytest.mark.parametrize("formula", EQUATIONS)
def test_several_missing_terms_keep_the_equation_and_stay_legal(formula):
    truth, random = EQUATIONS[formula], np.random.default_rng(4)
    columns = {name: holed(own, random.choice(40, 20)) for name, own in truth.items()}
    rows = rows_of(columns, conformed(columns, another_rows(truth)))
    filled = {name: [row[name] for row in rows] for name in truth}
    assert set(parse_relation(formulas(filled)[0]).columns) == set(truth)
    for name, own in truth.items():
        if own.dtype.kind != "M" and own.min() >= 0:
            assert min(map(Decimal, filled[name])) >= 0
        if name in ITEMS:
            assert set(filled[name]) <= set("1234")


def test_an_equation_is_found_though_few_rows_are_complete_in_all_columns():
    random = np.random.default_rng(5)
    truth = {f"x{at}": random.integers(0, 500, 300) for at in range(30)}
    truth["sum"] = truth["x3"] + truth["x11"] + truth["x20"]
    columns = {name: holed(own, random.choice(300, 60)) for name, own in truth.items()}
    assert [own for own in formulas(columns) if "<" not in own] == ["sum = x3 + x11 + x20"]


def test_what_only_nearly_holds_is_no_relation():
    random = np.random.default_rng(6)
    assert formulas({"a": A, "b": B, "c": A + B + random.integers(-9, 10, ROWS)}) == [
        "a < c",
        "b < c",
    ]
    assert formulas({"a": A, "b": B, "t": A + B - 500 * (np.arange(ROWS) == 7) - 300}) == []
    busy = ((A + 100) * random.normal(2, 0.1, ROWS)) // 1
    assert formulas({"quiet": A + 100, "busy": busy}) == ["quiet < busy"]
    assert not formulas(dict(enumerate(random.integers(0, 4, (12, 15)))) | {"a": ["x"] * 15})


def test_a_chain_of_dates_stays_in_order():
    random = np.random.default_rng(7)
    truth = {"admitted": START, "operated": START + STAY, "left": START + STAY + B % 5}
    columns = {name: holed(own, random.choice(50, 30)) for name, own in truth.items()}
    fills = conformed(columns, lambda name, row: truth[name][row] + random.integers(-30, 30))
    for row in rows_of(columns, fills):
        first, second, third = map(datetime.date.fromisoformat, row.values())
        assert first <= second <= third <= first + datetime.timedelta(10)


def test_a_part_never_exceeds_its_whole_and_a_fill_in_order_stays():
    whole = A % 30
    columns = {"visits": holed(whole, [0]), "missed": holed(B % (whole + 1), [1, 2])}
    guesses = {0: -1, 1: 99, 2: 0}
    assert conformed(columns, lambda _, row: guesses[row]) == {
        (0, "visits"): str(columns["missed"][0]),
        (1, "missed"): str(whole[1]),
        (2, "missed"): "0",
    }


def test_a_band_and_its_number_agree():
    band = np.where(KG < 70, "light", np.where(KG < 85, "middle", "heavy"))
    columns = {"kg": holed(KG, range(20)), "band": holed(band, range(10, 30))}
    rows = rows_of(columns, conformed(columns, lambda name, _: 99.0 if name == "kg" else "light"))
    for row in rows:
        kg = float(row["kg"])
        assert row["band"] == ("light" if kg < 70 else "middle" if kg < 85 else "heavy")


@pytest.mark.parametrize("key", ["id", "patient"])
def test_a_column_that_is_constant_within_a_person_gets_that_persons_value(key):
    person = np.arange(ROWS) // 4
    truth = {"sex": np.array(["F", "M"])[A[person] % 2], "cm": CM[person], "pulse": B % 40 + 60}
    gaps = [0, 1, 2, 3, 5, 10, 11]
    columns = {key: [f"P{own}" for own in person]} | {n: holed(v, gaps) for n, v in truth.items()}
    fills = conformed(columns, lambda name, row: truth[name][(17 * row + 40) % ROWS])
    for name in ("sex", "cm"):
        assert [fills[row, name] for row in gaps[4:]] == [str(truth[name][r]) for r in gaps[4:]]
        assert len({fills[row, name] for row in range(4)}) == 1
    assert fills[10, "pulse"] == str(truth["pulse"][90])


@pytest.mark.parametrize(
    "formula",
    [
        *(own for own in EQUATIONS if own != "a = 100 - b - c"),
        "`net pay` = 2 * `a``b` - tax - 1.5",
        "bmi = 10000 * kg / cm^2",
        "start < end - 2",
        "`determines` determines größe",
    ],
)
def test_a_formula_reads_back_as_it_was_written(formula):
    assert str(parse_relation(formula)) == formula


@pytest.mark.parametrize(
    "formula",
    [
        "",
        "a",
        "a =",
        "a = 3",
        "a = a + b",
        "a + b = c",
        "a = b c",
        "a = b / 0",
        "a < 2 * b",
        "a = (b)",
    ],
)
def test_a_formula_that_cannot_be_kept_is_refused(formula):
    with pytest.raises(InputError):
        parse_relation(formula)


@pytest.mark.parametrize("formula", LOGARITHMS)
def test_a_column_and_its_logarithm_agree(formula):
    truth = {"x": A / 100, "y": LOGARITHMS[formula].round(3)}
    columns = {"x": holed(truth["x"], range(10)), "y": holed(truth["y"], range(5, 15))}
    assert formulas(columns) == [str(parse_relation(f"y = {formula}"))] == [f"y = {formula}"]
    for at, row in enumerate(rows_of(columns, conformed(columns, another_rows(truth)))):
        source = at + (5 <= at < 10)
        assert float(row["x"]) == pytest.approx(truth["x"][source], rel=0.003)
        assert float(row["y"]) == pytest.approx(truth["y"][source], abs=0.003)


@pytest.mark.parametrize(("no", "yes"), [("0", "1"), ("False", "True")])
@pytest.mark.parametrize("kept", ["abc", "bc"])
@pytest.mark.parametrize("draws", [1, 2])
def test_one_dummy_of_a_category_is_set(no, yes, kept, draws):
    region = np.array(list("aaabbc"))[np.arange(600) % 6]
    truth = {name: np.where(region == name, yes, no) for name in kept}
    columns = {name: holed(own, range(300 + 6 * (name == "b"))) for name, own in truth.items()}
    columns["other"] = np.where(np.arange(600) % 7 < 3, yes, no)
    formula = "one of a, b, c" if "a" in kept else "at most one of b, c"
    assert formulas(columns) == [str(parse_relation(formula))] == [formula]
    rows = rows_of(columns, conformed(columns, lambda *_: no if "a" in kept else yes, draws=draws))
    assert all([row[name] for name in kept].count(yes) == 1 for row in rows[:300])
    share = np.mean([row["c"] == yes for row in rows[:300]])
    assert share == pytest.approx((draws - 1) / (6 if "a" in kept else 3), abs=0.07)
    assert rows[305]["b"] == no


def test_a_copy_of_tiny_numbers_is_no_logarithm():
    tiny = [f"{value / 1e4:.4f}" for value in A % 20 - 10]
    assert formulas({"a": tiny, "b": tiny}) == ["a = b"]


def test_a_filled_key_suits_all_that_it_determines():
    shop = A % 12
    columns = {"shop": [f"s{own}" for own in shop], "town": shop % 3 + 1, "size": shop % 4 + 1}
    fills = conformed(columns | {"shop": holed(columns["shop"], range(10))}, lambda *_: "s0")
    assert list(fills.values()) == columns["shop"][:10]


def test_an_order_takes_no_amount_below_zero():
    columns = {"young": holed([*A, 0], [ROWS]), "all": [*(A + B), 0]}
    assert formulas(columns) == ["young < all"]
    assert prepared_of(columns).conform({(ROWS, 0): Decimal(5)}).fills == {(ROWS, 0): 0}


def test_a_row_number_is_in_no_order():
    assert not formulas({"row": range(1, ROWS + 1), "plot": np.arange(ROWS) % 40 + 1})


def test_a_negative_amount_gets_no_logarithm():
    amount = np.append(-0.5, np.random.default_rng(0).lognormal(size=80).round(3))
    columns = {"x": amount, "y": holed(np.log(np.abs(amount)).round(5), [0, 1])}
    assert conformed(columns, lambda *_: 1) == {(1, "y"): f"{np.log(amount[1]):.5f}"}


@pytest.mark.parametrize("decimals", [0, 1])
def test_a_filled_total_leaves_the_filled_rate_within_its_range(decimals):
    random = np.random.default_rng(0)
    people, each = np.append(10, random.integers(10, 9000, 99)), random.uniform(2, 5, 100).round(5)
    columns = {
        "people": people,
        "each": holed(each, [0]),
        "letters": holed([f"{total:.{decimals}f}" for total in people * each], [0]),
    }
    fills = conformed(columns, lambda name, _: 3 if name == "each" else 15000)
    assert 2 <= float(fills[0, "each"]) <= 5
    assert float(fills[0, "letters"]) == round(10 * float(fills[0, "each"]), decimals)


def test_a_division_by_zero_makes_no_fill_infinite():
    hours = (CM + A / 1e4).round(4)
    columns = {"each": holed(B, [0]), "hours": holed(hours, [0]), "staff": [0, *(hours / B)[1:]]}
    prepared = prepared_of(columns, "relations = ['each = hours / staff']")
    fills = prepared.conform({(0, 0): Decimal(40), (0, 1): Decimal(170)}).fills
    assert fills == {(0, 0): 40, (0, 1): 0}
