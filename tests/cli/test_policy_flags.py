"""What is given on the command line or in Python overrides the policy file, and nothing of Bob's
lowers one of Alice's limits."""

import json
import queue
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from support.commands import IMPUTE, SERVE, address_of, here, killing
from support.sites import LONG, Sites, exact
from support.workspace import FILES, RUN

import pdi
from pdi.config.choices import Access
from pdi.errors import PeerError

POLICY = """version = 1
exact = true
allow_plain = true
release = 2
max_workers = 1
backend = "yao"
"""
ALICE = {"id": ["r", "q", "p", "z", "t"], "a": [50, 1, 1, 1, 1]}


@pytest.fixture
def sites(workspace, monkeypatch, alice_in_a_thread):
    monkeypatch.chdir(workspace.path)
    Path("policy.toml").write_text(POLICY)
    return Sites(workspace.path)


def report_of(*command):
    here(*command, "--backend=embedded", "--report=report.json")
    return json.loads(Path("report.json").read_text())


def test_a_flag_of_serve_at_its_default(workspace, sites):
    flags = ["--policy=policy.toml", "--release=1", "--max-workers=4", "--backend=auto"]
    records = [f"--audit-log={sites.audit_log}", "--listen=127.0.0.1:0"]
    with killing(workspace.start(*SERVE, *flags, *records)) as server:
        job = [f"--peer={address_of(server)}", "--radius=a=2", "--workers=4", "--dry-run"]
        assert report_of(*IMPUTE, *job)["workers"] == 4
    (started,) = sites.events("started")
    assert (started["release"], started["backend"], started["allow_plain"]) == (1, "auto", True)


@pytest.mark.parametrize(("flags", "release"), [([], 2), (["--release=1"], 1)])
def test_a_flag_of_run_at_its_default(workspace, sites, flags, release):
    workspace.write(alice="id,a\n" + "".join(f"x{n},{n % 2}\n" for n in range(500)))
    Path("policy.toml").write_text("version = 1\nrelease = 2\n")
    assert report_of(*RUN, *FILES, "--policy=policy.toml", *flags)["privacy"]["release"] == release


@pytest.mark.parametrize("given", [{}, {"allow_plain": False, "max_workers": 4, "release": 1}])
def test_a_keyword_of_serve_at_its_default(sites, given):
    addresses, keys = queue.Queue(), {"key": "alice.key", "cert": "alice.crt", "trust": "bob.crt"}
    settings = {"listen": "127.0.0.1:0", "ready": addresses.put, "audit_log": sites.audit_log}
    settings |= {"split": "vertical", "id": "id", "once": True, "backend": "auto", **keys}
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(
            pdi.serve, pd.DataFrame(ALICE), policy="policy.toml", **settings, **given
        )
        served.add_done_callback(lambda _: addresses.put(None))
        job = [f"--peer={addresses.get(timeout=LONG) or served.result()}", "--radius=a=2"]
        assert report_of(*IMPUTE, *job, "--workers=4", "--dry-run")["workers"] == (
            4 if given else 1
        )
    (started,) = sites.events("started")
    assert (started["allow_plain"], started["release"]) == ((False, 1) if given else (True, 2))


def test_plain_access_without_radii_is_blind_and_keeps_alices_minimum(sites, monkeypatch):
    with sites.serving(ALICE, policy=exact(allow_plain=True)):
        job = [f"--peer={sites.address}", "--exact", "--access=plain", "--out=out.csv"]
        report = report_of(*IMPUTE, *job)
        assert (report["min_neighbours"], report["access"]) == (5, "blind")
        monkeypatch.setattr("pdi.job.api.effective", lambda options: options)
        with pytest.raises(PeerError, match="plain access is only for the paper's rule"):
            sites.impute(radii=None, access=Access.PLAIN)
