"""One contract for every kind of job, between sites that talk over TLS.

The features are switched by an orthogonal array of strength three: in its 16 jobs, any three of the
eight features occur in all their combinations.
"""

import contextlib
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from support import clusters
from support.helpers import columns_of
from support.sites import Sites
from typer.testing import CliRunner

from pdi.cli.main import app
from pdi.cluster import cutting
from pdi.config.choices import Split
from pdi.config.policy import Policy

pytestmark = pytest.mark.usefixtures("reused_base_ots")

ROWS = 1200
FEATURES = ("vertical", "exact", "two", "draws", "directory", "repeated", "again", "dask")
JOBS = [
    (a, b, c, d, a ^ b ^ c, a ^ b ^ d, a ^ c ^ d, b ^ c ^ d)
    for a, b, c, d in itertools.product((False, True), repeat=4)
]


def name_of(job):
    return "-".join(itertools.compress(FEATURES, job)) or "plain"


def tables(vertical, repeated):
    """Return both partners' tables, Bob's, and the truth. Alone, he could not fill `y` well:
    vertically its gaps depend on her `a`, and horizontally he has no value of it."""
    random = np.random.default_rng(0)
    a, b, z, noise = random.normal(size=(4, 3 * ROWS))
    whole = pd.DataFrame({"a": a, "b": b, "z": z, "y": 3 * a + b + z + 0.3 * noise}).round(2)
    whole.insert(0, "id", [f"P-{n}" for n in range(len(whole))])
    truth = whole[:ROWS]
    if repeated:
        truth = pd.concat([truth[: ROWS - 100], truth[:100].assign(z=lambda own: own.z + 0.01)])
    truth = truth.reset_index(drop=True)
    if not vertical:
        return [whole[ROWS : 2 * ROWS], whole[2 * ROWS :]], truth.assign(y=np.nan), truth
    gaps = random.random(ROWS) < np.where(truth.a > 0, 0.55, 0.05)
    bob = truth[["id", "z"]].assign(y=truth.y.mask(gaps))
    return [whole[["id", "a"]][:ROWS], whole[["id", "b"]][:ROWS]], bob, truth


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """It runs in this process. tests/cluster has a cluster of separate processes."""
    settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    settings["local_directory"] = str(tmp_path_factory.mktemp("cluster"))
    local = pytest.importorskip("distributed").LocalCluster
    with local(processes=False, protocol="tcp", host="127.0.0.1", **settings) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """The horizontal partners' noise files. They are kept, as each would fit the same again."""
    return tmp_path_factory.mktemp("models")


@pytest.mark.parametrize("job", JOBS, ids=name_of)
def test_features_combine(job, tmp_path, monkeypatch, request, models):
    vertical, exact, two, draws, directory, repeated, again, dask = job
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cutting, "BLOCK_ROWS", ROWS // 2)
    split, ending = Split.VERTICAL if vertical else Split.HORIZONTAL, "" if directory else ".csv"
    alices, bob, truth = tables(vertical, repeated)
    if directory:
        clusters.write_directory(tmp_path / "bob", bob)
    else:
        bob.to_csv("bob.csv", index=False)
    words = ["impute", f"bob{ending}", "--split", split, "--id", "id", "--backend", "embedded"]
    words += (
        ["--draws", "2", "--seed", "0"] * draws + ["--exact"] * exact + ["--report", "report.json"]
    )
    if directory and dask:
        words += ["--scheduler", request.getfixturevalue("scheduler")]

    def filled(out, *more):
        done = CliRunner().invoke(
            app, [*words, "--out", out + ending, *more], catch_exceptions=False
        )
        assert done.exit_code == 0, done.output
        paths = [f"{out}.{n}{ending}" for n in (1, 2)] if draws else [out + ending]
        frames = list(map(pd.read_parquet if directory else pd.read_csv, paths))
        gaps, report = bob.y.isna(), json.loads((tmp_path / "report.json").read_text())
        for frame in frames:
            assert frame.drop(columns="y").equals(bob.drop(columns="y"))
            assert frame.y[~gaps].equals(bob.y[~gaps])
            errors = (frame.y.astype(float) - truth.y)[gaps]
            assert errors.notna().all()
            assert abs(errors.mean()) < 1  # vertically, Bob alone is off by 2.9
            if exact or not vertical:
                assert errors.std() < 2  # and the spread of y is 3.3
        assert not draws or not frames[0].equals(frames[1])
        assert report["kind"] == ("exact" if exact else "private")
        assert report["cells_filled"] == gaps.sum()
        assert len(report.get("partners", "1")) == 1 + two
        assert report.get("blocks") == (2 if directory else None)

    with contextlib.ExitStack() as stack:
        peers = ["--key", "0/bob.key", "--cert", "0/bob.crt"]
        for number, alice in enumerate(alices[: 1 + two]):
            (path := tmp_path / str(number)).mkdir()
            sites = Sites(path)
            noise = path / "noise" if vertical or exact else models / str(number)
            policy = Policy(exact=exact, epsilon=None if exact else 100, noise=noise)
            trusting = sites.credentials("alice", "../0/bob")
            stack.enter_context(sites.serving(columns_of(alice), split, trusting, policy=policy))
            peers += ["--peer", str(sites.address), "--trust", f"{number}/alice.crt"]
        filled("first", *peers, "--save-plan" if exact else "--save-model", "saved")
        if again and exact:
            filled("second", *peers, "--plan", "saved")
    if again and not exact:  # the servers have stopped
        filled("second", "--model", "saved")


def test_any_three_features_occur_in_all_combinations():
    for chosen in itertools.combinations(range(len(FEATURES)), 3):
        assert len({tuple(job[at] for at in chosen) for job in JOBS}) == 8
