"""No output replaces a file that its command reads or keeps, or is left beside another job's."""

import os
from pathlib import Path

import pandas as pd
import pytest
from support.commands import here
from support.sites import Sites

import pdi
from pdi.errors import InputError

TABLE = "--split=vertical --id=id --schema=schema.toml"
BOTH = f"--alice=alice.csv --bob=bob.csv {TABLE} --plan=plan.toml"
KEYS = "--key=bob.key --cert=bob.crt --trust=alice.crt"
PEER = f"--peer=127.0.0.1:0 {KEYS}"  # no connection is ever tried to port 0
LIMITS = "--policy=policy.toml"
JOBS = "--out --report --page --save-plan --save-model"
OF_BOTH = "alice.csv bob.csv schema.toml plan.toml"
OF_BOB = "bob.csv schema.toml bob.key bob.crt alice.crt"
OF_LIMITS = "policy.toml first.noise served.toml"
COMMANDS = {
    f"run {BOTH} {LIMITS} --exact --out=out.csv": (JOBS, f"{OF_BOTH} {OF_LIMITS}"),
    f"run {BOTH} --epsilon=1 --noise=new --exact --out=out.csv": (JOBS, "new"),
    "run --bob=bob.csv --model=model.json --out=out.csv": ("--out --save-model", "model.json"),
    f"run --alice=parts --bob=bob.csv {TABLE} --out=out": ("--report", "parts/0.parquet"),
    f"impute bob.csv {TABLE} {PEER} --plan=plan.toml --out=out.csv": (JOBS, f"{OF_BOB} plan.toml"),
    f"impute bob.csv {TABLE} {PEER} --dry-run": ("--report", OF_BOB),
    "impute bob.csv --out=out.csv": ("--report --page --save-model", "out.csv out.csv.checkpoint"),
    "impute parts --out=out": ("--report --save-model", "parts/0.parquet parts/x out.checkpoint"),
    f"plan {BOTH}": ("--out --report", OF_BOTH),
    f"compare {BOTH} --backend=embedded": ("--json --csv", OF_BOTH),
    f"evaluate {BOTH} {LIMITS}": ("--report --html", f"{OF_BOTH} {OF_LIMITS}"),
    f"evaluate --bob=bob.csv {TABLE} {PEER}": ("--report --html", OF_BOB),
    "inspect bob.csv --schema=schema.toml": ("--save-schema", "bob.csv schema.toml"),
    f"policy alice.csv {TABLE}": ("--out", "alice.csv schema.toml policy.toml"),
    f"policy parts {TABLE}": ("--out", "parts/policy.toml"),
    f"risk alice.csv {TABLE} {LIMITS}": ("--report", f"alice.csv schema.toml {OF_LIMITS}"),
    f"statement alice.csv {TABLE} {LIMITS} --ledger=ledger --audit-log=log": (
        "--out",
        f"alice.csv alice.csv.noise schema.toml ledger log {OF_LIMITS}",
    ),
    f"statement parts {TABLE}": ("--out", "parts/0.parquet parts.noise"),
    "bench ot --goals=goals.toml": ("--json", "goals.toml"),
}
"""For each, its options that name an output, and the files that it reads or keeps."""


@pytest.fixture
def files(workspace, monkeypatch):
    monkeypatch.chdir(workspace.path)
    Sites(workspace.path)
    Path("schema.toml").write_text("version = 1\n")
    Path("goals.toml").write_text("version = 1\ngoal = []\n")
    Path("model.json").write_text('{"version": 1, "kind": "alone", "split": "vertical"}')
    Path("policy.toml").write_text('version = 1\nnoise = "first.noise"\nplan = "served.toml"\n')
    for name in ("plan.toml", "served.toml"):
        Path(name).write_text("version = 1\n[radius]\na = 2\n")
    Path("parts").mkdir()
    pd.read_csv("alice.csv").to_parquet("parts/0.parquet")
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", COMMANDS)
def test_no_output_replaces_a_file_that_the_command_uses(files, command):
    before, (flags, used) = files(), map(str.split, COMMANDS[command])
    for flag in flags:
        for name in used:
            with pytest.raises(InputError, match=r"would (overwrite|change)|exists|cannot be in"):
                here(*command.split(), f"{flag}={name}")
    assert files() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_nor_does_it_under_another_name(files, link):
    link("schema.toml", "other")
    with pytest.raises(InputError, match=r"would overwrite schema\.toml"):
        here("impute", "bob.csv", "--schema=schema.toml", "--out=out.csv", "--report=other")


def test_a_key_or_a_servers_record_is_safe_from_any_command(workspace, files):
    sites = Sites(workspace.scratch)
    with sites.serving(policy=None):
        pass
    for path in (sites.audit_log, sites.ledger, sites.path / "table.csv.noise", "alice.key"):
        with pytest.raises(InputError, match="which no output replaces"):
            here("impute", "bob.csv", "--out=out.csv", f"--report={path}")


@pytest.mark.parametrize("keyword", ["save_model", "page"])
def test_nor_does_a_keyword_in_python(files, keyword):
    before, tables = files(), {name: pd.read_csv(f"{name}.csv") for name in ("alice", "bob")}
    job = {"split": "vertical", "id": "id", "schema": "schema.toml", "policy": "policy.toml"}
    for name in ("schema.toml", "plan.toml", *OF_LIMITS.split()):
        with pytest.raises(InputError, match="would overwrite"):
            pdi.simulate(**tables, **job, plan="plan.toml", **{keyword: name})
    assert files() == before


@pytest.mark.parametrize(("table", "out"), [("bob.csv", "out.csv"), ("bob", "out")])
def test_fewer_draws_are_not_written_among_an_earlier_jobs(files, table, out):
    Path("bob").mkdir()
    pd.read_csv("bob.csv").to_parquet("bob/0.parquet")
    here("impute", table, "--id=id", "--draws=3", f"--out={out}")
    before = files()
    with pytest.raises(InputError, match=r"out\.3\S* is from a job with more draws"):
        here("impute", table, "--id=id", "--draws=2", f"--out={out}")
    assert files() == before
