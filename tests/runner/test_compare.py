"""`pdi backends` and `pdi compare`."""

import csv
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.backends import machines, needs_namespaces, skip_without
from support.workspace import FILES
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.config.backends import LISTED, Backend, Domain
from pdi.engines.mpspdz import compiler, installation
from pdi.errors import InputError, PdiError
from pdi.runner import comparison

JOB = ["--split", "vertical", "--alice", "alice.csv", "--bob", "bob.csv", "--id", "id"]
COMPARE = ["compare", *JOB, "--radius", "a=2", "--column", "town"]


@pytest.fixture
def invoke(monkeypatch, workspace):
    monkeypatch.chdir(workspace.path)
    return lambda *arguments: CliRunner().invoke(app, arguments)


@pytest.fixture
def without_mpspdz(monkeypatch):
    monkeypatch.delenv("MP_SPDZ_HOME", raising=False)
    monkeypatch.setenv("PATH", "")


@pytest.fixture
def jobs(monkeypatch, alice_in_a_thread, reused_base_ots):
    """Every job that is run."""
    started, real = [], comparison.run_both

    def run_both(job, warn):
        started.append(job)
        return real(job, warn)

    monkeypatch.setattr(comparison, "run_both", run_both)
    return started


def rows_of(listing):
    return {line.split()[0]: line for line in listing.split("\n\n")[0].splitlines()[1:]}


def test_the_list_without_mpspdz(invoke, without_mpspdz):
    listing = invoke("backends").stdout
    rows = rows_of(listing)
    assert list(rows) == list(LISTED)
    assert [name for name, row in rows.items() if not row.endswith(" no")] == ["embedded"]
    assert all(words in rows["spdz2k"] for words in ("mod 2^64", "malicious"))
    for words in ("MP_SPDZ_HOME", "job as a whole stays semi-honest", "auto is embedded"):
        assert words in listing


@pytest.mark.mpspdz
def test_the_list_gives_the_version(invoke):
    row = rows_of(invoke("backends").stdout)["semi2k"]
    assert row.endswith(f"yes, MP-SPDZ {installation.find().version}")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--backend", "embedded,yao"], "set MP_SPDZ_HOME"),
        (["--backend", "embedded", "--domain", "arithmetic"], "only binary circuits"),
        (["--backend", "embedded", "--domain", "binary,arithmetic"], "only binary circuits"),
        (["--domain", "binary,arithmetic"], "--domain arithmetic needs MP-SPDZ"),
        (["--domain", "ternary"], "not 'ternary'"),
        (["--backend", "shamir"], "three or more parties"),
        (["--network", "lan,moon"], "not 'moon'"),
        (["--chart", "costs.png"], "costs.svg"),
        (["--csv", "bob.csv"], "would overwrite"),
    ],
)
def test_bad_choices_are_refused_before_any_run(invoke, without_mpspdz, jobs, options, complaint):
    error = invoke(*COMPARE, *options).exception
    assert isinstance(error, InputError)
    assert complaint in str(error)
    assert not jobs


@pytest.mark.parametrize("backend", machines(Backend.YAO))
def test_table_json_csv_and_chart_show_the_same_runs(invoke, workspace, jobs, backend):
    choices = ["--backend", f"embedded,{backend}", "--network", "none", "--network", "1Gbps,4ms"]
    result = invoke(*COMPARE, *choices, "--json", "c.json", "--csv", "c.csv", "--chart", "c.svg")
    assert result.exit_code == 0
    assert "All 4 runs agree on the 1 filled" in result.stdout
    assert (jobs[-1].options.backend, jobs[-1].link.round_trip_seconds) == (backend, 0.004)

    document = json.loads((workspace.path / "c.json").read_text())
    runs = document["runs"]
    assert (document["version"], document["agree"]) == (1, True)
    assert [(run["backend"], run["network"]) for run in runs] == [
        (name, network) for network in ("none", "1Gbps,4ms") for name in ("embedded", backend)
    ]
    assert runs[0]["bytes"] == runs[2]["bytes"] != runs[1]["bytes"]
    rows = list(csv.DictReader((workspace.path / "c.csv").read_text().splitlines()))
    assert [(row["phase"], int(row["bytes"])) for row in rows] == [
        (phase, cost["bytes"])
        for run in runs
        for phase, cost in (run["phases"] | {"total": run}).items()
    ]
    labels = set(ElementTree.parse(workspace.path / "c.svg").getroot().itertext())
    for run, line in zip(runs, result.stdout.splitlines()[1:], strict=False):
        figures = [f"{run['bytes'] / 1e6:.1f}", str(run["round_trips"])]
        assert line.split()[-2:] == figures
        assert labels >= {run["backend"], *figures, *run["phases"]}


@pytest.mark.parametrize(
    ("strategy", "fault", "agrees"),
    [("mode", "other", False), ("sample", "other", True), ("sample", "missing", False)],
)
def test_answers_that_differ(monkeypatch, invoke, workspace, jobs, strategy, fault, agrees):
    honest = comparison.run_both

    def faulty(job, warn):
        table, result = honest(job, warn)
        wrong = dict.fromkeys(result.fills, "Kiel") if fault == "other" else {}
        return table, replace(result, values=[wrong]) if job.link else result

    monkeypatch.setattr(comparison, "run_both", faulty)
    choices = ["--backend", "embedded", "--network", "none,lan", "--strategy", strategy]
    result = invoke(*COMPARE, *choices, "--json", "c.json")
    assert json.loads((workspace.path / "c.json").read_text())["agree"] is agrees
    assert isinstance(result.exception, PdiError) is not agrees
    assert ("embedded (lan) DIFFERS from embedded (none) in 1" in result.stdout) is not agrees


@pytest.mark.mpspdz
@skip_without(Backend.SEMI, Backend.HEMI)
def test_in_the_arithmetic_domain_each_protocol_has_its_own_traffic(invoke, workspace, jobs):
    choices = ["--backend", "semi2k,semi,hemi", "--domain", "arithmetic"]
    assert invoke(*COMPARE, *choices, "--json", "c.json").exit_code == 0
    runs = json.loads((workspace.path / "c.json").read_text())["runs"]
    assert [run["domain"] for run in runs] == ["arithmetic"] * 3
    semi2k, semi, hemi = (run["bytes"] - run["phases"]["setup"]["bytes"] for run in runs)
    assert semi > 1.2 * semi2k
    assert hemi > 1.2 * semi  # on a few lanes, keys and ciphertexts outweigh the OTs


@pytest.mark.parametrize("backend", machines(Backend.SEMI2K))
def test_each_back_end_runs_in_the_domains_that_it_has(backend):
    assert comparison.chosen([Backend.EMBEDDED, backend], list(Domain)) == [
        (Backend.EMBEDDED, Domain.BINARY),
        (backend, Domain.BINARY),
        (backend, Domain.ARITHMETIC),
    ]


def test_the_check_reports_a_virtual_machine_that_does_not_work(monkeypatch, invoke, tmp_path):
    monkeypatch.setenv("MP_SPDZ_HOME", str(tmp_path))
    monkeypatch.setattr(compiler, "cache_directory", lambda: tmp_path / "cache")
    (tmp_path / "yao-party.x").touch(0o700)
    (tmp_path / "compile.py").write_text("raise SystemExit('half installed')")
    result = invoke("backends", "--check")
    assert "embedded, binary: works" in result.stdout
    assert re.search("yao, binary: FAILS: .*half installed", result.stdout)
    assert "do not work: yao" in str(result.exception)


def test_by_default_it_takes_what_is_installed(invoke, without_mpspdz, jobs):
    assert list(rows_of(invoke(*COMPARE).stdout)) == ["embedded"]


@needs_namespaces
@pytest.mark.parametrize("backend", machines(Backend.SEMI_BIN))
def test_reported_bytes_are_what_the_loopback_interface_counts(workspace, backend):
    own_root = ["unshare", "--user", "--map-root-user"]
    if subprocess.run(["sh", "-c", f"{' '.join(own_root)} true"], capture_output=True).returncode:
        pytest.skip("unshare cannot make a user namespace here")
    script = Path(__file__).parents[2] / "benchmarks" / "loopback.py"
    job = ["--split", "vertical", *FILES, "--radius", "a=2", "--backend", backend]
    output = subprocess.check_output([*own_root, sys.executable, script, *job], cwd=workspace.path)
    report = json.loads(output)
    assert report["phases"]["answers"]["bytes"] > 0.2 * report["bytes"]
    assert report["bytes"] <= report["loopback_bytes"] <= 1.1 * report["bytes"]
