import numpy as np
import pytest
from helpers import ENGINES, impute, table_of

from pdi import api
from pdi.options import Access, Options, Protocol, Strategy


def population(rows, seed=0):
    random = np.random.default_rng(seed)
    trait, own = random.normal(size=(2, rows))
    truth = (10 * trait + 3 * own + random.normal(size=rows)).round(1)
    hidden = np.arange(0, rows, 5)
    bob = {"id": list(range(rows)), "b": own.round(2).tolist(), "y": truth.tolist()}
    bob["kind"] = np.where(trait > 0.5, "high", np.where(trait < -0.5, "low", "middle")).tolist()
    kinds = np.array(bob["kind"])[hidden]
    for row in hidden:
        bob["y"][row] = bob["kind"][row] = None
    return (
        {"id": list(range(rows)), "a": trait.round(2).tolist()},
        bob,
        hidden,
        truth[hidden],
        kinds,
    )


def rmse(texts, truth):
    return np.sqrt(np.mean((np.array(texts, float) - truth) ** 2))


@pytest.mark.parametrize("backend", ENGINES)
def test_blind_protocols_agree_with_bobs_own_arithmetic_on_the_plain_neighbours(backend):
    alice, bob, hidden, _, _ = population(30)
    alice = {name: cells[4:] for name, cells in alice.items()}
    expected, _ = impute(alice, bob, access=Access.PLAIN)
    assert len(expected) == 2 * len(hidden)
    for protocol in (Protocol.BATCH, Protocol.PAPER):
        assert impute(alice, bob, backend=backend, protocol=protocol)[0] == expected


def test_alice_helps_when_her_column_matters():
    alice, bob, hidden, truth, kinds = population(1000)
    fills, _ = impute(alice, bob)
    alone = api.impute_alone(table_of(bob), Options())
    together = rmse([fills[row, "y"] for row in hidden], truth)
    assert together < 0.6 * rmse([alone[row, 2] for row in hidden], truth)
    assert np.mean(kinds == [fills[row, "kind"] for row in hidden]) > 0.8


def test_alice_does_little_harm_when_her_column_is_noise():
    _, bob, hidden, truth, _ = population(1000)
    fills, _ = impute(population(1000, seed=1)[0], bob, columns=("y",))
    alone = api.impute_alone(table_of(bob), Options(columns=("y",)))
    together = rmse([fills[row, "y"] for row in hidden], truth)
    assert together < 1.03 * rmse([alone[row, 2] for row in hidden], truth)


AWKWARD = {
    "one_value": [None, None, None, None, None, "7"],
    "constant": ["1e200", None, "1e200", "1e200", None, "1e200"],
    "text": ["ann", "bo", None, "cy", "di", None],
    "whole": [1, 2, None, 100, 4, None],
    "float": ["0.1234567890123456", None, "1.2345678901234567e-05", "-2.5", None, "3"],
}


@pytest.mark.parametrize("strategy", [None, Strategy.MODE, Strategy.SAMPLE])
@pytest.mark.parametrize(
    "alice",
    [
        {"id": [2, 9]},
        {"id": range(6), "empty": [None] * 6, "vast": [1e200, -1e200, 0, 1, None, 1e-300]},
        {"id": range(6), "zero": ["0", "0.0", "0", "0", "0", "0"], "name": list("uvwxyz")},
    ],
    ids=["only-ids", "extremes", "uninformative"],
)
@pytest.mark.filterwarnings("error")
def test_no_gap_stays_empty(alice, strategy):
    fills, report = impute(alice, {"id": range(6), **AWKWARD}, strategy=strategy)
    assert (report["cells_filled"], report["cells_unfilled"]) == (13, 0)
    assert (fills[0, "one_value"], float(fills[1, "constant"])) == ("7", 1e200)
    assert fills[2, "text"] in AWKWARD["text"]
    assert 1 <= int(fills[2, "whole"]) <= 100
    assert -2.5 <= float(fills[1, "float"]) <= 3


def test_mode_with_hundreds_of_categories():
    rows = 1800
    bob = {"b": [row // 6 for row in range(rows)], "y": [f"c{row // 6}" for row in range(rows)]}
    bob["y"][900] = None
    fills, _ = impute({"a": [row // 6 for row in range(rows)]}, bob)
    assert fills[900, "y"] in {f"c{number}" for number in range(145, 156)}


def test_a_column_with_no_value_is_counted_and_left():
    fills, report = impute({"a": [1, 2]}, {"y": [None, None], "z": [3, None]})
    assert fills == {(1, "z"): "3"}
    assert report["columns"]["y"] == {"strategy": None, "cells_filled": 0, "cells_unfilled": 2}
