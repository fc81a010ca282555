"""A noised table still resembles Alice's, and is legal for every type of column."""

import numpy as np
import pandas as pd
import pytest
from support.helpers import table_of
from support.limits import cells, served
from support.patients import with_ids

import pdi
from pdi.config.choices import Split
from pdi.config.policy import ColumnFacts, Policy
from pdi.policy.guard import Service
from pdi.privacy import network

ROWS = 4000


def varied():
    random = np.random.default_rng(0)
    shared = random.normal(size=ROWS)
    days = np.datetime64("2021-06-01") + (shared * 100).astype(int)
    seconds = np.datetime64("2024-03-05T12:00:00") + (shared * 3e6).astype(int)
    return {
        "narrow": (0.997 + 0.003 * shared).round(4),
        "tiny": np.char.mod("%.3e", np.exp(shared / 2) * 1e-9),
        "negative": (-5000 + 300 * shared).round().astype(int),
        "often zero": np.maximum(shared * 10, 0).round().astype(int),
        "gappy": np.where(random.random(ROWS) < 0.3, None, (50 + 5 * shared).round(1)),
        "day": days.astype(str),
        "moment": seconds.astype(str),
        "clock": [f"{int(12 + 2 * z):02}:30:00" for z in shared],
        "unit code": np.where(shared > 0, 10, 30),
        "grade": np.array(list("abcdefghijkl"))[np.clip(6 + 2.5 * shared, 0, 11).astype(int)],
        "constant": [7] * ROWS,
        "empty": [None] * ROWS,
        "notes": [f"a remark on visit number {row}" for row in range(ROWS)],
    }


@pytest.fixture(scope="module")
def real():
    return table_of(varied())


def test_a_synthetic_table_has_the_types_values_and_correlations_of_the_real_one(real, monkeypatch):
    monkeypatch.setattr(network, "_STEPS", 4)
    service = Service(Policy(epsilon=8), real, Split.HORIZONTAL)
    table = served(service, tuple(real.columns))
    assert abs(table.rows - ROWS) < 50
    assert "too few rows agree in 'notes'" in service.warnings[1]
    for name, column in real.columns.items():
        made = table.columns[name]
        if name in ("empty", "notes"):
            assert not made.labels
            continue
        assert made.kind is made.fitted.kind is column.kind
        assert made.known.mean() == pytest.approx(column.known.mean(), abs=0.06)
        if column.categorical:
            assert {*made.labels, *made.fitted.labels} <= set(column.labels)
        else:
            error = np.nanmedian(made.numbers) - np.nanmedian(column.numbers)
            assert abs(error) <= 0.4 * np.nanstd(column.numbers) + 1e-12 or name == "constant"
    numbers = {name: column.numbers for name, column in table.columns.items()}
    assert np.nanmedian(numbers["constant"]) == 7
    assert np.nanmin(numbers["often zero"]) == 0
    assert not any("." in label for label in table.columns["negative"].labels)
    assert pd.Series(numbers["narrow"]).corr(pd.Series(numbers["negative"])) > 0.8
    assert pd.Series(numbers["narrow"]).corr(pd.Series(numbers["unit code"])) < -0.4


def test_randomised_columns_keep_their_types_and_follow_the_real_values():
    real = table_of(with_ids(varied()))
    table = served(Service(Policy(epsilon=4), real, Split.VERTICAL))
    for name, column in real.columns.items():
        made = table.columns[name]
        if name in ("empty", "notes"):
            assert not made.labels
        elif column.numbers is None:
            assert np.mean(np.array(cells(made)) == cells(column)) > 0.6
        elif name != "constant":
            assert made.kind is column.kind
            assert pd.Series(made.numbers).corr(pd.Series(column.numbers), "spearman") > 0.75, name


@pytest.mark.parametrize("split", Split)
def test_public_facts_let_rare_labels_through_and_hold_the_range(split):
    columns = {"x": np.arange(300) % 50, "k": ["rare"] * 10 + ["Usual"] * 289 + ["unlisted"]}
    facts = {
        "x": ColumnFacts(range=(0, 49), cuts=(24,)),
        "k": ColumnFacts(labels=("usual", "rare")),
    }
    table = served(Service(Policy(epsilon=40, facts=facts), table_of(columns), split))
    assert set(table.columns["k"].labels) == {"usual", "rare"}
    rare = table.columns["k"].codes == list(table.columns["k"].labels).index("rare")
    assert 0.01 < rare.mean() < 0.06
    assert 0 <= np.nanmin(table.columns["x"].numbers) < np.nanmax(table.columns["x"].numbers) <= 49


@pytest.mark.parametrize("split", Split)
def test_a_table_that_the_noise_drowns_leaves_bob_to_his_own_model(split):
    bob = pd.DataFrame({"x": np.arange(30) / 4, "y": [None, *np.arange(1, 30) + 0.5]})
    alice = bob.dropna() if split is Split.HORIZONTAL else pd.DataFrame({"z": np.arange(30) % 7})
    with pytest.warns(pdi.PdiWarning) as caught:
        result = pdi.simulate(alice=alice, bob=bob, split=split, epsilon=0.5, backend="embedded")
    assert any("too few rows agree" in str(warning.message) for warning in caught)
    assert 0 <= result.data["y"][0] <= 5


@pytest.mark.filterwarnings("ignore::pdi.PdiWarning")
def test_a_noisy_model_teaches_bob_what_his_few_rows_cannot():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(4200, 4)).round(2), columns=list("abcd"))
    frame["y"] = (frame["a"] * frame["b"] + random.normal(0, 0.2, 4200)).round(2)
    bob = frame[:200].assign(y=frame["y"][:200].where(frame.index[:200] < 30))
    job = {"split": "horizontal", "epsilon": 4, "backend": "embedded"}
    result = pdi.simulate(alice=frame[200:], bob=bob, **job)
    assert (result.data["y"] - frame["y"])[30:200].std() < 0.6 * frame["y"][30:200].std()
    assert result.report["privacy"]["epsilon"] == 4
