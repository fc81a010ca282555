"""`pdi bench`, on shrunk tables. Nothing here asserts a time."""

import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pdi.bench import cases, default_job, default_table, one_gap, processes, settings
from pdi.bench.bench import Bench, Tables
from pdi.bench.figures import Figure, Findings
from pdi.bench.goals import read_goals
from pdi.cli.main import app
from pdi.errors import InputError, PdiError
from pdi.reporting import bench_chart, bench_text

GOALS = Path(__file__).parents[2] / "benchmarks" / "goals.toml"
SPLITS = ("vertical", "horizontal")
FOUND = Findings(
    "case",
    "A <title>",
    [
        Figure("pdi", "seconds", 2.5, baseline=20, at_most=2),
        Figure("pdi", "million a second", 1234.5, at_least=20),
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
    (found,) = cases.run(Bench(quick=True), ["generic"])
    traffic = {figure.row: figure.value for figure in found.figures if figure.measure == "MB"}
    assert traffic["semi2k"] > 10 * traffic["pdi"] > 0


def test_every_cell_of_the_paper_is_a_goal(monkeypatch):
    def jobs(tables, kinds, networks):
        report = {"seconds": 3, "bytes": 4e6, "round_trips": 41}
        return [processes.Outcome(0, 0, "", "")], dict.fromkeys(kinds, [report] * len(networks))

    monkeypatch.setattr(one_gap, "_jobs", jobs)
    monkeypatch.setattr(processes, "run", lambda *_: processes.Outcome(0, 0, "[]", ""))
    monkeypatch.setattr(Tables, "fill_in_the_clear", lambda _: processes.Outcome(0, 0, "1", ""))
    (found,) = cases.run(Bench(), ["paper"], read_goals(GOALS))
    figures = {(f.row, f.measure): f for f in found.figures}
    assert sum(bool(f.baseline and f.at_most) for f in figures.values()) == 7 * 2 * 4
    assert figures["medium, horizontal blind mean", "seconds, lan"].met is False
    assert figures["large, horizontal blind mean", "seconds, lan"].met is True
    assert figures["medium, vertical blind mean", "MB"].met is True
    assert figures["large, vertical blind mean", "MB"].met is False
    assert figures["large, vertical blind sample", "round trips"].met is False


@pytest.mark.parametrize(
    ("text", "neighbours", "strategy"),
    [("0.003", [2, 3], "mean"), ("", [1], "mean"), ("0", [], "mean"), ("0.002", [1, 3], "sample")],
)
def test_a_wrong_answer_stops_the_benchmark(tmp_path, text, neighbours, strategy):
    tables = Tables(
        tmp_path, settings.whole(1, 1), "vertical", False, [(0, [2, 2]), (4, neighbours)]
    )
    with pytest.raises(PdiError, match="filled row 5 wrongly"):
        tables.check(["0.002", text], strategy)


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
        default_job._error(tmp_path, "bob.csv")


def test_the_default_cases_are_held_against_their_goals(monkeypatch):
    def run(directory, words):
        report = {"bytes": 150e6, "round_trips": 201}
        (directory / "out.json").write_text(json.dumps(report))
        error = 0.52 if "out.csv" in words[-1] else 0.5
        return processes.Outcome(10 if "pooled.boosting" in words else 12, 5e9, str(error), "")

    monkeypatch.setattr(processes, "run", run)
    found = cases.run(Bench(), ["default", "default-tenfold"], read_goals(GOALS))
    default, tenfold = (
        {(f.row, f.measure): f.met for f in case.figures if f.met is not None} for case in found
    )
    assert len(default) == 8
    assert {cell for cell, met in default.items() if met} == {
        ("vertical", "seconds"),
        *((split, "MB") for split in SPLITS),
    }
    verdicts = {"GB a party": False, "growth in time": True, "growth in MB": True}
    assert tenfold == {(split, key): met for split in SPLITS for key, met in verdicts.items()}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("goal = []", "version = 1"),
        ("version = 1\ngoal = [{}]", "goal 1 in"),
        ("version = 1\ngoal = [{at_most = 1}, {at_most = 1, at_least = 1}]", "goal 2 in"),
        ("version = 1\ngoal = [{at_most = nan}]", "positive number"),
        ("version = 1\ngoal = [{row = 1, at_most = 1}]", "a text as"),
        ("version = 1\ngoal = [{rows = 'a', at_most = 1}]", "goal 1 in"),
        ("version =", "cannot read"),
    ],
)
def test_a_faulty_file_of_goals_is_refused(text, complaint, tmp_path):
    (path := tmp_path / "goals.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_goals(path)


def test_a_failing_process_ends_the_other_and_is_quoted(tmp_path):
    scripts = ("import time; time.sleep(600)", "raise SystemExit('no such module')")
    commands = [processes.Command([sys.executable, "-c", script]) for script in scripts]
    with pytest.raises(PdiError, match="a measured process failed: no such module"):
        processes.together(tmp_path, commands)


def test_a_miss_is_shown_with_its_size():
    assert bench_text.as_table(FOUND).splitlines()[2:] == [
        "                      seconds  million a second",
        "pdi   2.50 (2, missed by 25%)        1,234 (20)",
        "tool                       20",
        "Not measured: it is not installed",
    ]
    assert "1 of 2 goals" in bench_text.verdict([FOUND])


def test_the_chart_has_a_dot_for_each_figure_with_a_baseline():
    chart = ElementTree.fromstring(bench_chart.as_svg([FOUND]))
    _, dot = chart.findall("{*}circle")
    ticks = {text.text: float(text.get("x")) for text in chart.findall("{*}text")}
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
