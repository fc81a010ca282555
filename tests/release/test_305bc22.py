"""The files that release 305bc22 wrote still open whole.

That commit wrote everything in 305bc22/, from the tables and keys in a005bfa/:

    SPLIT/plan-*.toml               plans of version 2, for single fills and for draws
    SPLIT/policy.toml               what `pdi policy` suggested for Alice's table
    SPLIT/*-interrupted.checkpoint  jobs with one partner that were stopped after the search
    SPLIT/*-finished.checkpoint     the same jobs when their output could not be written
    SPLIT/partners.checkpoint       a job whose second partner refused
    SPLIT/directory*.checkpoint     jobs on SPLIT/bob with the first of two blocks finished
    schema.toml                     what `pdi inspect` inferred for a survey

Only the `pdi` command and the names in `pdi` are used, except to make blocks small.
"""

import contextlib
import json
import os
import queue
import shutil
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app

FILES = Path(__file__).resolve().parent / "305bc22"
TABLES = FILES.with_name("a005bfa")
DRAWS = {"fills": 1, "draws": 2}

pytestmark = pytest.mark.filterwarnings("ignore::pdi.PdiWarning")


@pytest.fixture(params=["vertical", "horizontal"])
def split(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param


def frame(split, name):
    return pd.read_csv(TABLES / split / f"{name}.csv")


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def keys(own, other):
    names = {"key": f"{own}.key", "cert": f"{own}.crt", "trust": f"{other}.crt"}
    return {keyword: TABLES / "keys" / name for keyword, name in names.items()}


def impute(split, *words, table=None):
    """Run Bob's command, and return its report."""
    job = [table or TABLES / split / "bob.csv", f"--split={split}", "--id=id", "--backend=embedded"]
    job += [f"--{flag}={path}" for flag, path in keys("bob", "alice").items()]
    words = ["impute", *job, "--report=report.json", *words]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(Path("report.json").read_text())


@contextlib.contextmanager
def serving(split, alice=None, audit_log="audit.jsonl", **limits):
    """Yield the option that names her."""
    addresses, stop = queue.Queue(), threading.Event()
    settings = {"listen": "127.0.0.1:0", "ready": addresses.put, "stop": stop, "id": "id"}
    settings |= keys("alice", "bob") | (limits or {"exact": True})
    with ThreadPoolExecutor(1) as pool:
        alice = frame(split, "alice") if alice is None else alice
        served = pool.submit(pdi.serve, alice, split=split, audit_log=audit_log, **settings)
        served.add_done_callback(lambda _: addresses.put(None))
        try:
            yield f"--peer={addresses.get(timeout=600) or served.result()}"
        finally:
            stop.set()


def requests(audit_log="audit.jsonl"):
    return [line for line in lines(audit_log) if line["event"] == "request"]


def assert_well_filled(split, *tables):
    """Known cells stay, every gap is filled, and a column that depends on Alice's is filled
    clearly better than by its mean."""
    bob, truth = frame(split, "bob"), frame(split, "truth")["score"]
    for table in tables:
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.mask(bob.isna()), bob, check_dtype=False)
    gaps, mean = bob["score"].isna(), sum(table["score"] for table in tables) / len(tables)
    error, plain = (((own - truth)[gaps] ** 2).mean() ** 0.5 for own in (mean, bob["score"].mean()))
    assert error < 0.75 * plain


def written(kind):
    names = ["out.csv"] if kind == "fills" else ["out.1.csv", "out.2.csv"]
    return [pd.read_csv(name) for name in names]


@pytest.mark.parametrize("kind", DRAWS)
def test_a_plan_is_followed_with_no_search(split, kind):
    path = FILES / split / f"plan-{kind}.toml"
    tables = {name: frame(split, name) for name in ("alice", "bob")}
    job = {"id": "id", "backend": "embedded", "draws": DRAWS[kind], "seed": 0}
    result = pdi.simulate(**tables, split=split, plan=path, **job)
    assert_well_filled(split, *result.draws)
    assert "search" not in result.report["phases"]
    stored, used = (tomllib.loads(text)["column"] for text in (path.read_text(), result.plan))
    for name, entry in stored.items():
        assert set(used[name]["predictors"]) == set(entry["predictors"])


@pytest.mark.parametrize("kind", DRAWS)
def test_an_interrupted_job_goes_on_without_searching_again(split, kind):
    shutil.copyfile(FILES / split / f"{kind}-interrupted.checkpoint", "out.csv.checkpoint")
    with serving(split) as peer:
        words = [peer, "--exact", "--resume", f"--draws={DRAWS[kind]}", "--out=out.csv"]
        assert "search" not in impute(split, *words)["phases"]
    assert all(table.notna().all(axis=None) for table in written(kind))
    if kind == "fills":  # draws have no seed here
        assert_well_filled(split, *written(kind))
    assert not Path("out.csv.checkpoint").exists()


@pytest.mark.parametrize("kind", DRAWS)
def test_a_finished_job_keeps_its_answers_and_with_all_of_them_needs_no_alice(split, kind):
    stored = shutil.copyfile(FILES / split / f"{kind}-finished.checkpoint", "out.csv.checkpoint")
    settled = [cell for batch in lines(stored)[1:] for cell in batch["settled"]]
    with serving(split) as peer:
        impute(split, peer, "--exact", "--resume", f"--draws={DRAWS[kind]}", "--out=out.csv")
    tables = written(kind)
    # The release did not store its single fills for the records that Alice lacks.
    unsettled = len(tables) * frame(split, "bob").isna().sum().sum() - len(settled)
    assert (unsettled, len(requests())) == (
        (2, 1) if (split, kind) == ("vertical", "fills") else (0, 0)
    )
    assert all(table.notna().all(axis=None) for table in tables)
    for draw, row, column, text in settled:
        value = tables[draw].iat[row, column]
        assert value == (text if isinstance(value, str) else pytest.approx(float(text), abs=0.051))


def test_of_two_partners_only_the_second_is_asked_again(split):
    """She knows little, so good fills show that the first one's help was kept."""
    text, alice = (FILES / split / "partners.checkpoint").read_text(), frame(split, "alice")
    (earlier,) = json.loads(text)["partners"]
    little = alice[["id", "site"]] if split == "vertical" else alice[:30]
    with serving(split, audit_log="first.jsonl") as first, serving(split, little) as second:
        Path("out.csv.checkpoint").write_text(text.replace(earlier, first.removeprefix("--peer=")))
        report = impute(split, first, second, "--exact", "--resume", "--out=out.csv")
    assert (len(requests("first.jsonl")), len(requests())) == (0, 1)
    assert [own["failure"] for own in report["partners"]] == [None, None]
    assert_well_filled(split, *written("fills"))
    assert not Path("out.csv.checkpoint").exists()


@pytest.mark.parametrize("name", ["directory", "directory-plan"])
def test_a_directory_keeps_its_finished_block_on_another_back_end(split, name, monkeypatch):
    """The release ran with --backend auto, and with a plan to which a comment was added."""
    monkeypatch.setattr("pdi.cluster.cutting.BLOCK_ROWS", len(frame(split, "bob")) // 2)
    shutil.copytree(FILES / split / f"{name}.checkpoint", "out.checkpoint")
    for path in shutil.copytree(FILES / split / "bob", Path("bob")).iterdir():
        os.utime(path, ns=(0, 0))
    plan = (FILES / split / "plan-fills.toml").read_text()
    Path("plan.toml").write_text(f"# Reviewed by both parties.\n{plan}")
    kept = pa.ipc.open_file(Path("out.checkpoint/0.arrow").read_bytes()).read_all().to_pylist()
    with serving(split) as peer:
        words = [peer, "--exact", "--resume", "--out=out", *["--plan=plan.toml"] * ("plan" in name)]
        report = impute(split, *words, table="bob")
    assert (len(requests()), report["blocks"]) == (1, 2)
    assert report["cells_filled"] == frame(split, "bob").isna().sum().sum()
    assert_well_filled(split, filled := pd.read_parquet("out"))
    for cell in kept:
        value = filled.iat[cell["row"], cell["column"]]
        assert value == type(value)(cell["text"])
    assert not Path("out.checkpoint").exists()


def test_a_policy_keeps_its_epsilon_and_its_columns(split):
    path, alice = FILES / split / "policy.toml", frame(split, "alice")
    with serving(split, alice.assign(later=alice["lab"] / 2), policy=path) as peer:
        privacy = impute(split, peer, "--out=out.csv")["privacy"]
        with pytest.raises(pdi.PeerError, match="only private jobs"):
            impute(split, peer, "--exact", "--out=exact.csv")
    assert (privacy["epsilon"], privacy["delta"], privacy["outside"]) == (1, 1e-6, [])
    (started,) = (line for line in lines("audit.jsonl") if line["event"] == "started")
    assert started["columns"] == tomllib.loads(path.read_text())["allow_columns"]
    limits = [started[key] for key in ("min_neighbours", "max_cells", "refuse_radius")]
    assert limits == [5, 1_000_000, True]


def test_a_schema_holds_for_rows_too_few_to_infer_it_from():
    bob = pd.DataFrame(
        {
            "smoker": ["no", "yes", "yes", "yes"],
            "cigarettes": [None, None, 10, 20],
            "rent": [500, 600, 700, 350],
            "food": [100, 250, 300, 410],
            "total": [None, 850, 1000, 760],
            "rating": [1.5, 2, 4.5, -99],
        }
    )
    filled = pdi.impute(bob, schema=FILES / "schema.toml").data
    assert filled["cigarettes"].isna().tolist() == [True, False, False, False]
    assert filled["total"][0] == 600
    assert filled["rating"][3] in (1.5, 2, 2.5, 3, 3.5, 4, 4.5)


def test_a_policy_with_an_epsilon_is_not_opened_by_the_upgrade_step():
    tables = {name: frame("vertical", name) for name in ("alice", "bob")}
    policy = FILES / "vertical" / "policy.toml"
    with pytest.raises(pdi.InputError, match="would open them all without noise"):
        pdi.simulate(**tables, split="vertical", id="id", policy=policy, exact=True)
