"""Whole jobs, looked at as the table's owner would."""

import numpy as np
import pandas as pd
import pytest
from support.helpers import by_name, run_job
from support.schemas import holed, only_where, prepared_of, rows_of

import pdi
from pdi.config.choices import Split
from pdi.config.radii import checked_radii
from pdi.errors import InputError
from pdi.reporting.summary import summary

pytestmark = pytest.mark.usefixtures("reused_base_ots")

ROWS = 150
BANDS = np.array([2500, 7500, 12500, 17500, 30000, 50000, 100000])


def population(seed):
    random = np.random.default_rng(seed)
    smoker, rooms = random.choice(["yes", "no"], ROWS), random.integers(0, 7, ROWS)
    rail, bus = random.integers(50, 900, (2, ROWS))
    admitted = np.datetime64("2021-01-01") + random.integers(0, 900, ROWS)
    return {
        "smoker": smoker,
        "cigs": only_where(random.integers(1, 30, ROWS), smoker == "yes"),
        "rooms": rooms,
        "income": BANDS[np.clip(rooms + random.integers(-1, 2, ROWS), 0, 6)],
        "claim": np.where(random.random(ROWS) < 0.7, 0, random.integers(400, 3000, ROWS)),
        **{"rail": rail, "bus": bus, "total": rail + bus},
        **{"admitted": admitted, "discharged": admitted + random.integers(0, 7, ROWS)},
        "email": [f"user{seed}.{row}@example.invalid" for row in range(ROWS)],
        "notes": [f"remark {row} about visit {seed}" for row in range(ROWS)],
    }


ALICE, TRUTH = population(1), population(2)
GAPS = dict.fromkeys(("cigs", "income", "claim", "admitted", "discharged", "email"), range(16))
GAPS |= {"notes": [3], "bus": range(8), "total": range(6, 14)}
BOB = {name: holed(values, GAPS.get(name, ())) for name, values in TRUTH.items()}
SKIPPED = int((TRUTH["smoker"] == "no").sum())


@pytest.mark.parametrize("draws", [1, 2])
def test_every_filled_table_obeys_the_table(draws):
    result = run_job(ALICE, BOB, split=Split.HORIZONTAL, draws=draws)
    assert len(result.draws) == draws
    smallest = min(claim for claim in BOB["claim"] if claim)
    for fills in result.draws:
        rows = rows_of(BOB, by_name(BOB, fills))[:16]
        for row in rows:
            assert (row["cigs"] is not None) == (row["smoker"] == "yes")
            assert int(row["income"]) in BANDS
            assert row["claim"] == "0" or int(row["claim"]) >= smallest
            assert int(row["total"]) == int(row["rail"]) + int(row["bus"])
            assert row["admitted"] <= row["discharged"]
            assert row["email"] is None
        assert [int(row["bus"]) for row in rows[:6]] == TRUTH["bus"][:6].tolist()
        assert sum(row["claim"] == "0" for row in rows) >= 4
    report, text = result.report, summary(result.report, ())
    assert report["left_empty"] == {
        "cigs": {"cells": SKIPPED, "reason": "does not apply", "applies_when": "smoker is yes"},
        "email": {"cells": 16, "reason": "identifier", "applies_when": None},
        "notes": {"cells": 1, "reason": "free text", "applies_when": None},
    }
    assert (report["cells_left_empty"], report["cells_unfilled"]) == (SKIPPED + 17, 0)
    assert f"{SKIPPED} applies only when smoker is yes" in text
    assert ("use --draws" in text) == (draws == 1)
    assert any("'email' (identifier), 'notes' (free text)" in own for own in result.warnings)


def test_the_papers_rule_leaves_cells_empty_but_keeps_its_answers():
    radii = checked_radii([("rooms", 100)])
    result = run_job(ALICE, BOB, split=Split.HORIZONTAL, radii=radii, columns=("cigs", "bus"))
    fills = by_name(BOB, result.fills)
    assert fills[0, "bus"] == str(round(np.mean([*ALICE["bus"], *TRUTH["bus"][8:]])))
    assert {TRUTH["smoker"][row] for row, name in fills if name == "cigs"} == {"yes"}
    assert list(result.report["left_empty"]) == ["cigs"]
    assert "--draws" not in summary(result.report, ())


def test_fills_that_had_nothing_to_go_on_are_counted():
    x = np.random.default_rng(3).permutation(np.linspace(-2, 2, ROWS)).round(3)
    x[6:10] = -1.9, -1.5, 1.5, 1.9
    ids = [f"r{row}" for row in range(ROWS)]
    alice = {"id": ids[3:], "x": holed(x, range(6))[3:]}
    result = run_job(alice, {"id": ids, "y": holed((30 + 5 * x).round(1), range(10))})
    counts = [result.report[f"cells_{key}"] for key in ("filled", "uninformed", "unmatched")]
    assert counts == [10, 6, 3]
    assert "6 no better than the column's mean, 3 with no record" in summary(result.report, ())


def test_the_summary_names_pairing_by_position_and_alices_epsilon():
    radii = checked_radii([("x", 1)])
    report = run_job({"x": [1, 2, 3]}, {"y": [1, None, 3], "z": "abc"}, radii=radii).report
    assert "3 of Bob's 3 paired by position" in summary(report, ())
    assert "epsilon" not in summary(report, ())
    alice, bob = (pd.DataFrame(own)[["rooms", "bus"]] for own in (ALICE, BOB))
    with pytest.warns(pdi.PdiWarning):
        noised = pdi.simulate(alice=alice, bob=bob, split="horizontal", epsilon=0.5).report
    assert "epsilon 0.5 for each of her people" in summary(noised, ())


def test_an_excluded_column_is_neither_filled_nor_named_to_alice():
    columns = {name: BOB[name] for name in ("rooms", "income", "claim")}
    result = run_job(ALICE, columns, split=Split.HORIZONTAL, exclude=("rooms", "claim"))
    assert {name for _, name in by_name(columns, result.fills)} == {"income"}
    assert result.report["left_empty"]["claim"]["reason"] == "excluded"
    assert "rooms" not in str(result.report["disclosed"]) + str(result.plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": ("room",)}, "no column 'room'; did you mean 'rooms'"),
        ({"exclude": ("bus",), "columns": ("bus",)}, "so --column cannot name it"),
        ({"exclude": ("bus",), "radii": checked_radii([("bus", 1)])}, "so --radius cannot use it"),
    ],
)
def test_exclusions_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        prepared_of(BOB, **options)


def test_an_identifier_is_filled_if_it_is_asked_for_by_name():
    assert len(prepared_of(BOB, columns=("email",)).table.columns["email"].gaps) == 16
