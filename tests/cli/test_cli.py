"""The command, in real processes where those matter."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import pytest
from support.helpers import ENGINES
from support.workspace import ALICE, BOB, FILES, PROGRESS, RUN, needs_proc, wait_for
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.config.plan import parse_plan
from pdi.errors import InputError

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.parametrize("backend", ENGINES)
def test_files_in_and_out(workspace, here, backend):
    before = workspace.files()
    options = ["--radius", "a=2", "--backend", backend, "--report", "report.json"]
    output, errors = here(*RUN, *FILES, *options, "--network", "lan")
    assert errors == ""
    after = workspace.files()
    assert after.pop("out.csv").decode() == BOB.replace("p,,", "p,1.75,").replace(
        "0,\r", "0,Bonn\r"
    )
    report = json.loads(after.pop("report.json"))
    assert after == before
    assert f"Back end  {backend}" in output
    assert (report["cells_filled"], report["cells_unfilled"]) == (2, 0)
    assert (report["backend"], report["protocol"], report["version"]) == (backend, "batch", 1)
    for figure in ("bytes", "round_trips"):
        assert report[figure] == sum(phase[figure] for phase in report["phases"].values()) > 0
    assert report["seconds"] >= sum(phase["seconds"] for phase in report["phases"].values())
    assert "which IDs they share (4)" in report["disclosed"]["alice"]


def assert_beats_bob_alone(output, worst=1):
    assert re.search(r"Filled (\d+) of \1 gaps", output)
    scores = re.findall(r"\((?:RMSE|share wrong)\) +([\d.]+) +([\d.]+)", output)
    assert len(scores) == 3
    ratios = [float(together) / float(alone) for together, alone in scores]
    assert max(ratios) < worst
    assert sum(ratios) / 3 < 0.95
    for line in ("Job +exact", r"Time +\d", r"Traffic +\d", "Alice +learns", "You +learn"):
        assert re.search(f"^{line}", output, re.MULTILINE)


def test_the_horizontal_cohort_is_filled_better_than_by_bob_alone(here):
    output = here("run", "--split", "horizontal", "--backend", "embedded")[0]
    # Each column has only a few dozen gaps, so one may be level by chance.
    assert_beats_bob_alone(output, worst=1.1)


def test_each_process_opens_only_its_own_file(workspace, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "def watch(event, details):\n"
        "    if event == 'open' and str(details[0]) in ('alice.csv', 'bob.csv'):\n"
        "        os.write(2, f'opened {os.getpid()} {details[0]}\\n'.encode())\n"
        "sys.addaudithook(watch)\n"
    )
    paths = os.pathsep.join(map(str, (tmp_path, CHECKOUT)))
    status, _, errors = workspace.pdi(
        *RUN, *FILES, "--radius", "a=2", "--backend", "embedded", PYTHONPATH=paths
    )
    opened = set(re.findall(r"opened (\d+) (\S+)", errors))
    assert status == 0
    assert sorted(name for _, name in opened) == ["alice.csv", "bob.csv"]
    assert len({pid for pid, _ in opened}) == 2


def test_warnings_and_names_outside_the_locale(workspace):
    workspace.write(
        alice=ALICE.replace("50", "50 kg").replace("q,1", "q,2 lb"),
        bob=BOB.replace("town", "\u753a"),
    )
    status, output, errors = workspace.pdi(
        *RUN, *FILES, "--radius", "a=equal", "--access", "plain", PYTHONIOENCODING="latin-1"
    )
    assert status == 0
    assert "\\u753a" in output
    assert "warning: --access plain shows Bob" in errors
    assert "warning: column 'a' of alice.csv looks numeric" in errors


BAD_INPUT = {
    "alice's file missing": ({}, ["--alice", "absent.csv"], "cannot read absent.csv: no such file"),
    "bob's file missing": ({}, ["--bob", "absent.csv"], "cannot read absent.csv: no such file"),
    "unknown target": ({}, ["--column", "towm"], "no column 'towm'; did you mean 'town'"),
    "unknown predictor": ({}, ["--radius", "b=1"], "neither party's file has a column 'b'"),
    "id as predictor": ({}, ["--radius", "id=1"], "'id' is the ID column"),
    "unknown id": ({"alice": "key,a\np,1\n"}, [], "alice.csv has no column 'id'"),
    "duplicate id": ({"alice": ALICE + "q,3\n"}, [], "duplicate ID 'q'"),
    "no id": ({"bob": "id,y,town\n,1,Ulm\n,,Ulm\n"}, [], "no row has a whole key"),
    "no shared id": ({"alice": "id,a\nx,1\n"}, [], "share no ID"),
    "inf": ({"alice": ALICE + "s,inf\n"}, [], "line 7 of alice.csv has 'inf' in column 'a'"),
    "huge target": ({"bob": BOB + "s,1e40,Ulm\n"}, ["--radius", "a=1"], "column 'y' is too large"),
    "huge predictor": (
        {"alice": ALICE + "s,1e308\n"},
        ["--radius", "a=1"],
        "is too large",
    ),
    "radius for text": (
        {"alice": ALICE + "s,x\ny,x\nu,x\nv,x\nw,x\n"},
        ["--radius", "a=1"],
        "'equal'",
    ),
    "mean of text": ({}, ["--strategy", "mean"], "column 'town' holds text"),
    "output over input": ({}, ["--out", "./bob.csv"], "would overwrite bob.csv"),
    "report over output": ({}, ["--report", "out.csv"], "would overwrite out.csv"),
    "no such directory": ({}, ["--out", "absent/out.csv"], "cannot write absent/out.csv"),
    "radius and plan": (
        {"plan": "version = 1\n[radius]\na = 2\n"},
        ["--radius", "a=1", "--plan", "plan.csv"],
        "not both",
    ),
    "draws of a mean": ({}, ["--draws", "2", "--strategy", "mean"], "--draws samples"),
    "flag taken": ({"bob": "id,y,y_filled\np,,0\nq,1,0\n"}, ["--flags"], "add 'y_filled'"),
    "column in neither file": ({}, ["--na", "z=0"], "nor has the other table"),
    "text against numbers": ({"alice": "id,y\nx,low\n"}, ["--split", "horizontal"], "column 'y'"),
}


@pytest.fixture
def here(workspace, monkeypatch, alice_in_a_thread):
    """Run a command in this process, which spares its start. Return what it printed."""
    monkeypatch.chdir(workspace.path)

    def run(*arguments):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0
        return result.stdout, PROGRESS.sub("", result.stderr)

    return run


@pytest.mark.parametrize(("files", "options", "complaint"), BAD_INPUT.values(), ids=BAD_INPUT)
def test_bad_input(workspace, here, files, options, complaint):
    workspace.write(out="earlier output", **files)
    before = workspace.files()
    with pytest.raises(InputError, match=re.escape(complaint)):
        here(*RUN, *FILES, *options)
    assert workspace.files() == before


def test_the_last_use_of_a_flag_counts_and_is_announced(workspace, here):
    _, errors = here(
        *RUN,
        *FILES,
        "--radius",
        "a=2",
        "--backend",
        "embedded",
        "--out",
        "last.csv",
        "--network",
        "moon",
        "--network",
        "lan",
    )
    assert "--out takes one value and is given more than once; using last.csv" in errors
    assert "--network takes one value and is given more than once; using lan" in errors
    assert {"out.csv", "last.csv"} & workspace.files().keys() == {"last.csv"}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (FILES[:6], "column 'id' of bob.csv looks like a key"),
        ([*FILES[:6], "--exclude", "id"], "cannot be matched by row order"),
        (FILES[:4], "give --bob and --out"),
    ],
)
@pytest.mark.usefixtures("here")
def test_what_is_left_out_is_one_line_and_status_two(arguments, complaint):
    result = CliRunner().invoke(app, [*RUN, *arguments])
    error = result.exception
    assert (error.exit_status, result.output, len(str(error).splitlines())) == (2, "", 1)
    assert complaint in str(error)


def test_bad_input_is_one_line_and_status_two_even_at_alice(workspace):
    status, output, errors = workspace.pdi(*RUN, "--alice", "absent.csv", *FILES[2:])
    assert (status, output, len(errors.splitlines())) == (2, "", 1)
    assert "cannot read absent.csv: no such file" in errors


def test_draws_flags_and_the_saved_plan_of_a_horizontal_job(workspace, here):
    workspace.write(
        alice="ID,Y,x,code\nu,7.0,1,-9\nv,8.0,9,3\n", bob="id,x,y\np,1,\nq,5,2\nr,30,\n"
    )
    options = ["--radius", "x=2", "--draws", "2", "--flags", "--save-plan", "plan.toml"]
    options += ["--na", "code=-9", "--backend", "embedded"]
    output, errors = here("run", "--split", "horizontal", *FILES, *options)
    written = workspace.files()
    assert errors == ""
    assert "Wrote out.1.csv to out.2.csv" in output
    assert (
        written["out.1.csv"]
        == written["out.2.csv"]
        == b"id,x,y,y_filled\np,1,7,1\nq,5,2,0\nr,30,,0\n"
    )
    assert written["plan.toml"] == b"version = 1\n\n[radius]\nx = 2.0\n"


def test_plan_prints_a_plan_and_fills_nothing(workspace, here):
    before = workspace.files()
    output, _ = here("plan", "--split", "vertical", *FILES[:4], "--id", "id")
    assert list(parse_plan(output).rules) == ["y", "town"]
    assert workspace.files() == before


def test_a_plan_file_selects_the_rule_and_a_gap_without_neighbour_stays(workspace, here):
    (workspace.path / "plan.toml").write_text("version = 1\n[radius]\na = 2\n")
    workspace.write(alice=ALICE.replace("p,1", "p,-30"))
    output, _ = here(*RUN, *FILES, "--plan", "plan.toml", "--backend", "embedded")
    assert "1 left empty with no neighbour" in output
    assert workspace.files()["out.csv"].decode() == BOB.replace("0,\r", "0,Bonn\r")


@needs_proc
@pytest.mark.mpspdz
@pytest.mark.parametrize(
    ("victim", "number", "expected"),
    [
        ("bob", signal.SIGINT, 130),
        ("bob", signal.SIGTERM, 143),
        ("alice", signal.SIGTERM, 3),
        ("alice", signal.SIGKILL, 3),
        ("machine", signal.SIGKILL, 3),
    ],
)
def test_a_job_ended_in_mid_circuit_leaves_nothing(workspace, victim, number, expected):
    before = workspace.files()
    process = workspace.start(
        *RUN, *FILES, "--radius", "a=2", "--backend", "semi2k", "--network", "wan"
    )
    pids = {"bob": process.pid, "machine": wait_for(process, "semi2k")}
    pids["alice"] = wait_for(process, "python")
    time.sleep(0.3)
    os.kill(pids[victim], number)
    status, _, errors = workspace.finish(process)
    assert status == expected
    assert "Traceback" not in errors
    assert workspace.files() == before


def test_a_wheel_compiles_and_runs_outside_the_checkout_without_mpspdz(workspace, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert (site / "pdi" / "mpc_programs" / "mean.mpc").is_file()
    # Compiling every kernel a second time would take a minute, so lend it the checkout's cache.
    for source in (CHECKOUT / "pdi").rglob("*.py"):
        copy = site / source.relative_to(CHECKOUT)
        shutil.copystat(source, copy)
        for cached in source.parent.glob(f"__pycache__/{source.stem}.*"):
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(cached, copy.parent / "__pycache__")
    environment = {"PYTHONPATH": str(site), "PATH": "", "MP_SPDZ_HOME": ""}

    status, output, _ = workspace.pdi("compile", **environment)
    assert status == 0
    assert "MP-SPDZ was not found" in output

    status, output, errors = workspace.pdi(*RUN, **environment)
    assert (status, errors) == (0, "")
    assert "Back end  embedded" in output
    assert_beats_bob_alone(output)

    environment["TMPDIR"] = tempfile.gettempdir()  # the fork server's socket needs a short path
    status, output, errors = workspace.pdi("bench", "ot", "--quick", **environment)
    assert (status, errors) == (0, "")
    assert "million a second" in output
