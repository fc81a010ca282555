"""Bob's own fills of regions, visits and skewed numbers, against answers that are known."""

import numpy as np
import pytest
from support.helpers import table_of

from pdi.config.choices import Strategy
from pdi.evidence.imputer import Imputer
from pdi.models import groups
from pdi.tables.table import read_table


def filled(columns, gaps, strategy=Strategy.MEAN):
    table = table_of(columns | {"y": np.where(gaps, None, columns["y"])})
    model = Imputer(table, {"y": strategy}).models()["y"]
    return np.array(model.alone(model.column.gaps), float if model.numeric else str)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def named(prefix, numbers):
    return np.char.add(prefix, numbers.astype(str))


def test_300_regions_predict_as_well_as_their_means():
    random = np.random.default_rng(0)
    region, gaps = random.integers(0, 300, 3000), np.arange(3000) % 7 == 0
    y = (random.normal(size=300)[region] + 0.3 * random.normal(size=3000)).round(3)
    means = np.bincount(region[~gaps], y[~gaps]) / np.bincount(region[~gaps]).clip(1)
    fills = filled({"region": named("r", region), "y": y}, gaps)
    assert rmse(fills - y[gaps]) < 1.03 * rmse(means[region[gaps]] - y[gaps])


@pytest.mark.parametrize("predictor", ["place", "clinic"])
def test_300_regions_are_filled_nearly_as_often_right_as_is_possible(predictor):
    random = np.random.default_rng(0)
    region, gaps = random.integers(0, 300, 3000), np.arange(3000) % 7 == 0
    if predictor == "place":
        centres = 17 * random.random((300, 2))
        place = (centres[region] + random.normal(0, 0.15, (3000, 2))).round(3)
        columns = {"east": place[:, 0], "north": place[:, 1]}
        best = np.square(place[:, None] - centres).sum(axis=2).argmin(axis=1)
    else:
        best = np.where(random.random(3000) < 0.9, region, random.integers(0, 300, 3000))
        columns = {"clinic": named("c", best)}
    columns |= {"noise": random.normal(size=3000).round(2), "y": named("r", region)}
    fills = filled(columns, gaps, Strategy.MODE)
    assert np.mean(fills == columns["y"][gaps]) > 0.9 * np.mean(best[gaps] == region[gaps])


@pytest.mark.parametrize(
    ("drift", "trend", "noise", "most"), [(0, 0, 1, 0.9), (0, 1, 0.2, 0.5), (1, 0, 0, 1.03)]
)
def test_a_subjects_other_visits_beat_interpolation(drift, trend, noise, most):
    """For a random walk without noise, interpolation is the best that there is."""
    random = np.random.default_rng(0)
    steps, gaps = random.integers(1, 5, (200, 6)), random.random((200, 6)) < 0.15
    weeks, (levels, slopes) = steps.cumsum(axis=1), random.normal(size=(2, 200, 1))
    walk = (np.sqrt(steps) * random.normal(size=steps.shape)).cumsum(axis=1)
    y = 70 + 15 * levels + trend * slopes * weeks + drift * walk
    y = (y + noise * random.normal(size=y.shape)).round(2)
    lines = [np.interp(t[g], t[~g], own[~g]) for t, own, g in zip(weeks, y, gaps, strict=True)]
    columns = {"id": np.repeat(np.arange(200), 6), "week": weeks.ravel(), "y": y.ravel()}
    fills = filled(columns, gaps.ravel())
    assert rmse(fills - y[gaps]) < most * rmse(np.concatenate(lines) - y[gaps])


@pytest.mark.parametrize("share", [0.75, 1])
def test_a_near_copy_that_is_missing_too_does_not_hold_fills_at_the_mean(share):
    """Within a year, the copy would order the rows well. Without it, the budget tells the most."""
    random = np.random.default_rng(0)
    budget, noise, chance = random.normal(size=(3, 1200))
    year, gaps = random.integers(0, 40, 1200), np.arange(1200) % 20 == 0
    y = (budget + 0.5 * noise + random.normal(0, 0.4, 40)[year]).round(3)
    lacking = gaps & (np.arange(1200) < share * 1200)
    copy = np.where(lacking, None, (y + 0.01 * chance).round(3))
    fills = filled(
        {"year": named("y", year), "budget": budget.round(3), "copy": copy, "y": y}, gaps
    )
    assert rmse((fills - y[gaps])[lacking[gaps]]) < 0.7


def test_a_copy_is_found_through_gaps_and_leaves_little_doubt():
    """The first 400 rows are there twice, and y is noise, which only a row's copy can tell."""
    random = np.random.default_rng(0)
    values = random.normal(size=(11, 800)).round(3)[:, np.r_[:800, :400]]
    columns = {f"x{n}": np.where(random.random(1200) < 0.2, None, values[n]) for n in range(1, 11)}
    gaps = np.arange(400) * 2
    table = table_of(columns | {"y": np.where(np.isin(np.arange(1200), gaps), None, values[0])})
    model = Imputer(table, {"y": Strategy.MEAN}).models()["y"]
    copied, single = np.split(gaps, 2)
    assert rmse(np.array(model.alone(copied), float) - values[0, copied]) < 0.6
    assert np.median(model.doubts(copied)) < np.quantile(model.doubts(single), 0.25)


def test_the_fills_of_a_log_normal_column_keep_its_mean():
    """Its median, which an estimated logarithm gives, is only 0.61 of the mean."""
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    gaps = np.arange(3000) % 5 == 0
    fills = filled({"x": x.round(3), "y": np.exp(5 + x + noise).round(2)}, gaps)
    assert np.median(fills / np.exp(5.5 + x[gaps])) == pytest.approx(1, abs=0.1)


def test_the_subject_is_the_patient_even_if_the_key_has_more_dates_than_patients(tmp_path):
    rows = "".join(f"p{day % 3},2024-01-{day:02},{day}\n" for day in range(1, 13))
    (path := tmp_path / "visits.csv").write_text(f"patient_id,visit_date,y\n{rows}")
    assert groups.subjects(read_table(path, ["patient_id", "visit_date"])).tolist() == [0, 1, 2] * 4


def test_a_rounded_number_whose_tails_are_noisier_is_not_taken_for_groups():
    random = np.random.default_rng(0)
    x, rows = random.normal(size=20_000).round(3), np.arange(20_000)
    (by,) = groups.repeating(table_of({"x": x}), "y")
    noise = (x * random.normal(size=20_000))[:, None]
    effects = 0.3 * random.normal(size=(len(by.column.labels), 1))[by.column.codes]
    assert groups._score(by, rows, noise) < 2.5 < groups._score(by, rows, noise + effects)
