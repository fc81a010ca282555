"""`pdi bench`, on shrunk tables. Nothing here asserts a time."""

import json
import os
import sys
import time
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.speed import command, default_table, one_gap, output, processes
from benchmarks.speed.goals import read_goals
from benchmarks.speed.measuring import Bench
from benchmarks.speed.output import Figure, Findings
from benchmarks.speed.radius_table import RadiusTable
from pdi.cli.main import app
from pdi.errors import InputError, PdiError

GOALS = Path(__file__).parents[2] / "benchmarks" / "goals.toml"
SPLITS = ("vertical", "horizontal")
FOUND = Findings(
    "case",
    "A <title>",
    [
        Figure("pdi", "seconds", 2.5, peer=20, most=2, met=False),
        Figure("pdi", "million a second", 1234.5, least=20, met=True),
        Figure("tool", "seconds", 20),
    ],
    ["it is not installed"],
)


def bench(*words):
    return CliRunner().invoke(app, ["bench", *map(str, words)], catch_exceptions=False).output


def by_row(figures):
    return {(figure["row"], figure["measure"]): figure["value"] for figure in figures}


def test_quick_cases_run_check_their_answers_and_are_saved(tmp_path):
    printed = bench("knn", "psi", "ot", "--quick", "--workers=2", "--json", tmp_path / "b.json")
    document = json.loads((tmp_path / "b.json").read_text())
    knn, psi, ot = (by_row(case["figures"]) for case in document["cases"])
    assert document["version"] == 1
    assert {row for row, _ in knn} == {
        *SPLITS,
        *(f"{s}, in the clear" for s in SPLITS),
        "KNNImputer",
    }
    assert ("in the clear", "seconds") in psi
    assert 0.05 < knn["vertical", "GB a party"] < 50
    assert 30 < psi["pdi", "MB"] * 1e6 / ((1 << 20) // 50) < 100
    assert 0.7 < ot["pdi", "bits each"] < 4  # the seeding counts for more in a quick run
    assert "Not measured: RR22 needs a Python that has SecretFlow's spu" in printed
    assert "goals" not in printed


@pytest.mark.mpspdz
def test_the_baseline_gives_the_same_mean_for_far_more_traffic():
    found = command.findings(Bench(quick=True), "generic")
    traffic = {figure.row: figure.value for figure in found.figures if figure.measure == "MB"}
    assert traffic["semi2k"] > 10 * traffic["pdi"] > 0


def test_every_cell_of_the_paper_is_a_goal(monkeypatch):
    def jobs(table, kind, networks):
        return [{"seconds": 3, "bytes": 4e6, "round_trips": 41}] * len(networks), 0

    monkeypatch.setattr(one_gap, "_jobs", jobs)
    monkeypatch.setattr(Bench, "size", lambda *_: 10)
    monkeypatch.setattr(RadiusTable, "in_the_clear", lambda _: processes.Outcome(1, 0, 0))
    found = command.findings(Bench(), "paper", read_goals(GOALS))
    figures = {(f.row, f.measure): f for f in found.figures}
    assert sum(bool(f.peer and f.most) for f in figures.values()) == 7 * 2 * 4
    assert figures["medium, horizontal blind mean", "seconds, lan"].met is False
    assert figures["large, horizontal blind mean", "seconds, lan"].met is True
    assert figures["medium, vertical blind mean", "MB"].met is True
    assert figures["large, vertical blind mean", "MB"].met is False
    assert figures["large, vertical blind sample", "round trips"].met is False


@pytest.mark.parametrize(
    ("filled", "neighbours", "strategy"),
    [("0.003", [2, 3], "mean"), ("", [1], "mean"), ("0", [], "mean"), ("0.002", [1, 3], "sample")],
)
def test_a_wrong_answer_stops_the_benchmark(tmp_path, monkeypatch, filled, neighbours, strategy):
    monkeypatch.chdir(tmp_path)
    table = RadiusTable(10, 3, {"x0": 1}, "vertical")
    gaps = np.flatnonzero(np.isnan(table.values))
    table.cells[gaps, 0], table.cells[:2], table.values[:2] = [100, 200, 300], 100, 2
    table.cells[2:][: len(neighbours)], table.values[2:][: len(neighbours)] = 300, neighbours
    with pytest.raises(PdiError, match=f"filled row {gaps[2] + 1} wrongly"):
        table.check(["0.002", "", filled], strategy)


@pytest.mark.parametrize("split", SPLITS)
def test_the_default_table_is_split_and_scored_on_bobs_gaps(split, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    default_table.write(2000, split)
    alice, bob, pooled, truth = (
        pd.read_csv(f"{name}.csv", index_col="id") for name in ("alice", "bob", "pooled", "truth")
    )
    assert (
        (alice.join(bob) if split == "vertical" else pd.concat([alice, bob]))
        .sort_index()
        .equals(pooled)
    )
    assert pooled.shape == (2000, 20)
    assert sorted(pooled.isna().mean().round(1)) == [0] * 10 + [0.1] * 10

    numbers = truth.select_dtypes("number")
    in_bobs_gap = bob.isna().reindex_like(numbers).eq(True)
    (numbers + np.where(in_bobs_gap, 0.5, 9) * numbers.std().to_numpy()).to_csv("filled.csv")
    assert default_table.error("filled.csv") == pytest.approx(0.5)
    with pytest.raises(PdiError, match="left some gaps empty"):
        default_table.error("bob.csv")


def test_the_default_cases_are_held_against_their_goals(monkeypatch):
    job = {"seconds": 12, "GB a party": 5, "MB": 110, "round trips": 201}
    monkeypatch.setattr(Bench, "fill", lambda *_: job)
    monkeypatch.setattr(processes, "run", lambda _: processes.Outcome(None, 10, 0))
    monkeypatch.setattr(default_table, "write", lambda *_: None)
    monkeypatch.setattr(default_table, "error", lambda name: 0.52 if name == "out.csv" else 0.5)
    found = (
        command.findings(Bench(), c, read_goals(GOALS)) for c in ("default", "default-tenfold")
    )
    default, tenfold = (
        {(f.row, f.measure): f.met for f in case.figures if f.met is not None} for case in found
    )
    assert len(default) == 14
    assert {cell for cell, met in default.items() if met} == {
        ("horizontal", "MB"),
        ("private vertical", "MB"),
        ("private horizontal", "seconds"),
    }
    rows = [*SPLITS, *(f"private {split}" for split in SPLITS)]
    growth = {(row, f"growth in {cost}"): True for row in rows for cost in ("time", "MB")}
    assert tenfold == growth | {(split, "GB a party"): False for split in SPLITS}


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("goal = []", "`version`"),
        ("version = 1\ngoal = [{}]", r"needs one of .*goal\[0\]"),
        ("version = 1\ngoal = [{at_most = 1}, {at_most = 1, at_least = 1}]", r"goal\[1\]"),
        ("version = 1\ngoal = [{at_most = nan}]", "> 0"),
        ("version = 1\ngoal = [{row = 1, at_most = 1}]", "`str`"),
        ("version = 1\ngoal = [{rows = 'a', at_most = 1}]", "unknown field `rows`"),
        ("version =", "cannot read"),
    ],
)
def test_a_faulty_file_of_goals_is_refused(content, complaint, tmp_path):
    (path := tmp_path / "goals.toml").write_text(content)
    with pytest.raises(InputError, match=complaint):
        read_goals(path)


@pytest.mark.parametrize(
    ("failing", "complaint"),
    [
        (partial(processes.command, sys.executable, "-c", "exit('no module')"), "no module"),
        (partial(os._exit, 9), "it ended without a word"),
    ],
)
def test_a_failing_process_ends_the_other_and_is_quoted(failing, complaint):
    with pytest.raises(PdiError, match=f"a measured process failed: {complaint}"):
        processes.together(partial(time.sleep, 6000), failing)


def test_a_childs_peak_memory_is_its_own():
    held = np.ones(200_000_000, np.uint8)
    assert processes.run(os.getpid).peak_bytes < held.nbytes


def test_a_miss_is_shown_with_its_size():
    assert output.as_table(FOUND).splitlines()[2:] == [
        "                      seconds  million a second",
        "pdi   2.50 (2, missed by 25%)        1,234 (20)",
        "tool                       20",
        "Not measured: it is not installed",
    ]
    assert "1 of 2 goals" in output.verdict([FOUND])


def test_the_chart_has_a_dot_for_each_figure_with_a_baseline():
    svg = ElementTree.fromstring(output.as_svg([FOUND]))
    (dot,) = svg.findall("{*}circle")
    ticks = {tick.text: float(tick.get("x")) for tick in svg.findall("{*}text")}
    assert ticks["5 x"] < float(dot.get("cx")) < ticks["10 x"]
    assert "A <title>" in ticks


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["fast"], "there is no case 'fast'; there are default, "),
        (["--chart", "c.png"], "name the file c.svg"),
        (["--chart", "c.svg", "--quick"], "no --chart"),
        (["--spu", "nowhere/python"], "nowhere/python is no program"),
        (["--spu", sys.executable], "has spu 0.9: .*No module named 'spu'"),
        (["--goals", GOALS, "--quick"], "no --goals"),
        (["--goals", "nowhere.toml"], "cannot read the goals in nowhere.toml"),
        (["--json", "nowhere/b.json"], "nowhere"),
    ],
)
def test_bad_usage_is_refused_before_any_work(words, complaint):
    with pytest.raises(InputError, match=complaint):
        bench(*words)
