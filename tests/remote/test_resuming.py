"""Work that Alice has given is never stranded, and never passed off as given under other terms."""

import contextlib
import json
import resource
from pathlib import Path

import pandas as pd
import pytest
from support import clusters
from support.commands import VERTICAL, here
from support.helpers import columns_of
from support.sites import Sites, exact

from pdi.cluster import cutting, results, writing
from pdi.config.backends import Backend
from pdi.errors import InputError, PeerError
from pdi.runner import outputs

pytestmark = pytest.mark.usefixtures("reused_base_ots")
ALICE, BOB, _ = clusters.tables("vertical")
ROWS = 200
ALICE, BOB = columns_of(ALICE[ALICE["id"].isin(BOB["id"][:ROWS])]), BOB[:ROWS]
KEYS = ["--key=bob.key", "--cert=bob.crt", "--trust=alice.crt"]
NOBODY = "127.0.0.1:0"
"""No connection is ever tried to port 0, so needing this peer is an error."""
TABLES = {"file": "bob.parquet", "directory": "bob"}


@pytest.fixture
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cutting, "BLOCK_ROWS", ROWS // 2)
    BOB.to_parquet("bob.parquet")
    clusters.write_directory(tmp_path / "bob", BOB)
    return Sites(tmp_path)


def impute(form, address, *more):
    job = [*VERTICAL, *KEYS, "--exact", "--backend=embedded", f"--peer={address}"]
    return here("impute", TABLES[form], *job, "--out=out.parquet", "--report=report.json", *more)


@contextlib.contextmanager
def full_disk(module, name, calls=0):
    """No file can grow during a call of this function, after so many that succeed."""
    function, limits, made = getattr(module, name), resource.getrlimit(resource.RLIMIT_FSIZE), []

    def limited(*arguments, **keywords):
        made.append(True)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]) if made[calls:] else limits)
        try:
            return function(*arguments, **keywords)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, limited)
        yield


def left_over():
    return [path.name for path in Path().glob("out*")]


@pytest.mark.parametrize(("form", "draws"), [("file", 1), ("directory", 1), ("directory", 2)])
def test_with_every_answer_kept_alice_is_not_needed(sites, form, draws):
    writer = (outputs, "write_atomically") if form == "file" else (writing, "write", draws - 1)
    with (
        sites.serving(ALICE),
        full_disk(*writer),
        pytest.raises(InputError, match=r"cannot write .*(parquet|json): file too large"),
    ):
        impute(form, sites.address, f"--draws={draws}")
    assert left_over() == ["out.parquet.checkpoint"]
    assert not Path("report.json").exists()

    impute(form, NOBODY, f"--draws={draws}", "--resume")
    assert len(left_over()) == draws
    assert all(pd.read_parquet(name)["y"].notna().all() for name in left_over())
    assert json.loads(Path("report.json").read_text())["cells_filled"] == BOB["y"].isna().sum()


@pytest.mark.parametrize("form", TABLES)
def test_earlier_answers_are_not_mixed_with_those_of_another_table_or_other_limits(sites, form):
    limit = {"max_cells": 0} if form == "file" else {"max_ids": ROWS - 1}
    with sites.serving(ALICE, policy=exact(**limit)), pytest.raises(PeerError, match="more"):
        impute(form, sites.address)
    changes = [
        (ALICE | {"x": ALICE["x"][::-1]}, exact()),
        (ALICE, exact(min_neighbours=9)),
        (ALICE, exact(protect=("x",))),
    ]
    for table, policy in changes:
        with sites.serving(table, policy=policy), pytest.raises(InputError, match="have changed"):
            impute(form, sites.address, "--resume")
    with sites.serving(ALICE, policy=None), pytest.raises(PeerError, match="only private jobs"):
        impute(form, sites.address, "--resume")
    assert left_over() == ["out.parquet.checkpoint"]
    with sites.serving(ALICE, policy=exact(backend=Backend.EMBEDDED)):
        impute(form, sites.address, "--resume", "--backend=auto")
    assert left_over() == ["out.parquet"]


@pytest.mark.parametrize(
    ("writer", "file", "left"),
    [
        ((results.CheckpointFolder, "meet"), "job.json", []),
        ((results.Results, "store"), "0.arrow", []),
        ((results.Results, "store", 1), "1.arrow", ["out.parquet.checkpoint"]),
    ],
)
def test_a_full_disk_is_named_and_blocks_no_later_job(sites, writer, file, left):
    with sites.serving(ALICE):
        with full_disk(*writer), pytest.raises(InputError, match=f"cannot write .*{file}: "):
            impute("directory", sites.address)
        assert left_over() == left
        impute("directory", sites.address, *["--resume"] * len(left))
    assert left_over() == ["out.parquet"]


def test_an_empty_record_of_a_job_is_no_checkpoint(sites):
    Path("out.parquet.checkpoint").mkdir()
    Path("out.parquet.checkpoint/job.json").touch()
    with sites.serving(ALICE):
        impute("directory", sites.address)
    assert left_over() == ["out.parquet"]
