import numpy as np
import pytest
from support.schemas import conformed, holed, only_where, prepared_of

from pdi.config.radii import checked_radii
from pdi.schema.saving import schema_text

ROWS = 300


@pytest.fixture
def random():
    return np.random.default_rng(1)


def amounts(random, applies, gaps=0.08):
    return only_where(random.integers(1, 40, ROWS), applies & (random.random(ROWS) > gaps))


def applies_when(columns, **options):
    left = prepared_of(columns, **options).left_empty
    return {name: own.applies_when for name, own in left.items()}


def assert_gaps(columns, name, applies):
    blank = np.array([cell is None for cell in columns[name]])
    gaps = prepared_of(columns).table.columns[name].gaps
    assert gaps.tolist() == np.flatnonzero(blank & applies).tolist()
    assert len(gaps)


def test_a_question_may_have_several_conditions_and_a_follow_up(random):
    sex, age = random.choice(["F", "M"], ROWS), random.integers(0, 60, ROWS)
    asked, ever = (sex == "F") & (age >= 18), random.choice(["yes", "no"], ROWS)
    columns = {"sex": sex, "age": age, "ever": only_where(ever, asked)}
    columns["births"] = amounts(random, asked & (ever == "yes"), 0.15)
    found = applies_when(columns)
    assert set(found["ever"].split(" and ")) == {"sex is F", "age is at least 18"}
    assert_gaps(columns, "births", asked & (ever == "yes"))


@pytest.mark.parametrize("levels", [[0, 1], [1, 2, 3, 4, 5, 6], [0, 12.5, 99.25], ["a", "b", "c"]])
def test_a_governor_may_be_of_any_kind(random, levels):
    governor = random.choice(levels, ROWS)
    columns = {"q1": governor, "q2": amounts(random, governor != levels[0])}
    assert_gaps(columns, "q2", governor != levels[0])


def test_one_typing_error_does_not_hide_a_skip(random):
    sex = random.choice(["F", "M"], ROWS)
    columns = {"sex": sex, "births": amounts(random, sex == "F")}
    columns["births"][int(np.argmax(sex == "M"))] = 0
    assert_gaps(columns, "births", sex == "F")


@pytest.mark.parametrize("named", ["always", "except the first", "never"])
def test_each_form_of_an_export_keeps_to_its_own_rows(random, named):
    form = random.choice(["intake", "labs", "drugs"], ROWS)
    columns = {
        f"{own}_{item}": amounts(random, form == own, 0.1 * (item == "c"))
        for own in ("intake", "labs", "drugs")
        for item in "abc"
    }
    if named != "never":
        columns["instrument"] = only_where(form, (form != "intake") | (named == "always"))
    for own in ("intake", "labs", "drugs"):
        assert_gaps(columns, f"{own}_c", form == own)
    assert {name[-2:] for _, name in conformed(columns, lambda *_: 7)} == {"_c"}


EARLY = np.arange(ROWS) < 100


@pytest.mark.parametrize(
    ("name", "first", "later"),
    [
        ("year", 2019, 2020),
        ("SurveyYr", "2009_10", "2011_12"),
        ("wave", "A", "B"),
        ("hospital", "north", "south"),
    ],
)
def test_a_period_or_site_without_values_is_filled_only_if_asked_or_by_the_papers_rule(
    random, name, first, later
):
    columns = {name: np.where(EARLY, first, later), "crp": amounts(random, ~EARLY)}
    assert_gaps(columns, "crp", ~EARLY)
    assert not prepared_of(columns, columns=("crp",)).left_empty
    assert not prepared_of(columns, radii=checked_radii([("crp", 1)])).left_empty


def test_the_years_before_a_series_began_are_no_gaps_though_the_file_is_sorted_by_year(random):
    columns = {"year": 1900 + np.arange(ROWS) // 10, "crp": amounts(random, ~EARLY)}
    assert_gaps(columns, "crp", ~EARLY)
    assert not prepared_of(columns, radii=checked_radii([("crp", 1)])).left_empty


@pytest.mark.parametrize(
    "others",
    [
        {"crp_measured": np.where(EARLY, "f", "t")},
        {"result": np.where(EARLY, "not tested", "fine")},
        {"t": np.arange(ROWS) // 3},
        {"glucose": np.linspace(3, 9, ROWS).round(3)},
        {"other": only_where(np.arange(ROWS) % 7, ~EARLY)},
    ],
    ids=lambda others: next(iter(others)),
)
def test_what_was_merely_not_recorded_is_filled(random, others):
    columns = others | {"crp": amounts(random, ~EARLY), "empty": [None] * ROWS}
    prepared = prepared_of(columns)
    assert not prepared.left_empty
    assert len(prepared.table.columns["empty"].gaps) == ROWS


def test_blanks_by_chance_are_no_skip_even_where_they_are_much_likelier(random):
    for _ in range(20):
        age, group = random.integers(18, 90, ROWS), random.integers(0, 8, ROWS)
        chances = {"old": 1 / (1 + np.exp((60 - age) / 6)), "some": 0.1 + group / 10, "all": 0.9}
        columns = {
            name: amounts(random, random.random(ROWS) > own) for name, own in chances.items()
        }
        prepared = prepared_of(columns | {"age": age, "group": [f"g{own}" for own in group]})
        assert not prepared.inference.conditions
        assert set(prepared.left_empty) == {"all"}  # an amount that is never zero


@pytest.fixture
def survey(random):
    """Rows 0 to 3 lack the answer on smoking, and rows 0 and 1 have cigarettes."""
    smoker = np.array(["yes", "yes", "no", "no", *random.choice(["yes", "no"], ROWS - 4)])
    return {"smoker": holed(smoker, range(4)), "cigs": amounts(random, smoker == "yes", 0)}


def test_a_missing_governor_agrees_with_the_cells_that_it_governs(survey):
    for guess in ("yes", "no"):
        fills = conformed(survey, lambda name, _, guess=guess: guess if name == "smoker" else 9)
        assert fills == {(row, "smoker"): "yes" if row < 2 else "no" for row in range(4)}


def test_in_a_draw_a_blank_follows_its_governor(survey):
    fills = conformed(
        survey, lambda name, row: ("yes", "no")[row % 2] if name == "smoker" else 9, draws=2
    )
    assert [fills[row, "smoker"] for row in range(4)] == ["yes", "yes", "yes", "no"]
    assert [row for row, name in fills if name == "cigs"] == [2]


def test_a_blank_stays_empty_while_its_governor_does(survey):
    stated = "[column.cigs]\napplies_when = { smoker = 'yes' }"
    result = prepared_of(survey, stated, columns=("cigs",)).conform({(2, 1): "9", (3, 1): "9"})
    assert (result.fills, result.removed["cigs"]) == ({}, 2)


def test_naming_a_column_fills_the_group_and_both_ways_are_explained(random):
    status = random.choice(["completed", "withdrew", "lost"], ROWS)
    columns = {"status": status, "score": amounts(random, status == "completed", 0)}
    (warning,) = prepared_of(columns).warnings
    assert "status is completed" in warning
    assert "--column score" in warning
    named = prepared_of(columns, columns=("score",))
    assert len(named.table.columns["score"].gaps) == np.sum(status != "completed")
    assert not named.left_empty
    assert "'score' is known only when status is completed" in named.warnings[0]


@pytest.mark.parametrize("tick", ["Y", 1, "1.0", 3, "Bus", "TRUE"])
def test_the_blanks_of_a_flag_mean_no(random, tick):
    columns = {"age": random.integers(18, 90, ROWS), "q": only_where([tick] * ROWS, EARLY)}
    if tick == 3:
        assert not prepared_of(columns).left_empty
        columns["r"] = only_where([4] * ROWS, np.arange(ROWS) % 3 == 0)
    prepared = prepared_of(columns)
    assert prepared.left_empty["q"].reason == "flag"
    assert not prepared.table.with_gaps(())
    assert "--column q" in prepared.warnings[0]
    assert len(prepared_of(columns, columns=("q",)).table.columns["q"].gaps) == 200


def test_a_value_in_nearly_all_rows_is_a_constant_unless_it_is_one_of_several_choices():
    columns = {"country": holed(["GB"] * ROWS, range(9)), "round": holed([9] * ROWS, range(5, 9))}
    assert not prepared_of(columns).left_empty
    choices = {name: only_where([name] * ROWS, EARLY) for name in ("bus", "tram")}
    assert "country" in prepared_of(columns | choices).left_empty


def test_a_flag_governs_both_ways(random):
    dead = np.arange(ROWS) % 100 == 0
    left = np.arange(ROWS) % 7 == 1
    columns = {
        "dead": only_where(["Y"] * ROWS, dead),
        "cause": only_where([f"c{row}" for row in range(ROWS)], dead),
        "left": only_where(["Y"] * ROWS, left),
        "score": amounts(random, ~left),
    }
    assert not len(prepared_of(columns).table.columns["cause"].gaps)
    assert_gaps(columns, "score", ~left)
    assert len(conformed(columns, lambda *_: 7)) == columns["score"].count(None) - left.sum()


def test_rows_with_a_blank_governor_do_not_make_a_column_mostly_blank(random):
    drinks = np.arange(ROWS) % 25 == 0
    columns = {"drinks": holed(np.where(drinks, "yes", "no"), range(40))}
    (warning,) = prepared_of(columns | {"glasses": amounts(random, drinks, 0)}).warnings
    assert "known only when drinks is yes" in warning


@pytest.mark.parametrize("start", [0, np.datetime64("2020-01-01")])
def test_visits_after_death_stay_empty(random, start):
    patient, day = np.divmod(np.arange(ROWS), 6)
    death = np.where(np.arange(50) % 5 < 2, random.integers(1, 5, 50), 99)[patient]
    columns = {"patient": patient, "day": start + day, "died": only_where(start + death, death < 9)}
    columns["score"] = amounts(random, day < death)
    assert_gaps(columns, "score", day < death)
    saved = schema_text(prepared_of(columns).inference).replace("version = 1", "")
    assert applies_when(columns, schema=saved)["score"] == "day is before died"


def test_an_age_limit_of_one_column_holds_where_anothers_values_begin_gradually(random):
    age = random.integers(0, 60, ROWS)
    works = (age >= 16) & (random.random(ROWS) < (age - 12) / 40)
    columns = {"age": age, "hours": amounts(random, works)}
    assert "hours" not in applies_when(columns)
    columns["job"] = amounts(random, age >= 16, 0)
    assert_gaps(columns, "hours", age >= 16)


def test_two_values_can_show_where_a_column_applies():
    columns = {"pool": [30, 45] + [0] * 78, "quality": ["good", "fair"] + [None] * 78}
    assert not prepared_of(columns).table.with_gaps(())
    del columns["pool"]
    assert prepared_of(columns).left_empty["quality"].reason == "may mean none"


def test_cells_that_go_missing_together_say_nothing_of_the_governor(random):
    work = np.array(["never"] * 12 + ["private"] * (ROWS - 12))
    gaps = range(100, 140)
    columns = {"work": holed(work, gaps), "pay": holed(amounts(random, work != "never", 0), gaps)}
    fills = conformed(columns, lambda name, _: "private" if name == "work" else 9)
    assert set(fills.values()) == {"private", "9"}
    assert len(fills) == 80


def test_under_the_papers_rule_no_fill_moves(survey):
    radii = checked_radii([("cigs", 1)])
    fills = conformed(survey, lambda name, _: "no" if name == "smoker" else 9, radii=radii)
    assert fills == {(row, "smoker"): "no" for row in range(4)}
