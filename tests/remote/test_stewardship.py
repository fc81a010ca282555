"""Limits for each peer, the statement of what was served, and `pdi evaluate --peer`."""

import contextlib
import functools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lxml import html
from support.clusters import write_directory
from support.helpers import bob_of, table_of, write_csv
from support.sites import Sites
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app
from pdi.cluster import cutting, hosting
from pdi.cluster.pool import Pool
from pdi.config.backends import Backend
from pdi.config.choices import Split
from pdi.config.options import Options
from pdi.config.policy import PeerLimits, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError, PeerError
from pdi.job.alice import in_thread
from pdi.job.driver import Job, Partner
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols import handshake
from pdi.remote import identity
from pdi.remote.credentials import Credentials

pytestmark = pytest.mark.usefixtures("reused_base_ots")

_AGE, _LAB, _NOISE = np.random.default_rng(0).normal(50, 10, (3, 600)).round(1)
_IDS = [f"p{row}" for row in range(600)]
ALICE = {"id": _IDS, "age": _AGE, "lab": _LAB, "ward": ["north", "south"] * 300}
BOB = {"id": _IDS, "y": [None] * 60 + (_AGE + _LAB + _NOISE / 5).round(1).tolist()[60:]}
POLICY = """
version = 1
epsilon = 8
exact = true
noise = "noise"
[peers.Bob]
allow_columns = ["lab", "ward"]
share = 0.3
exact = false
[peers.carol]
allow_columns = ["age"]
"""


@pytest.fixture
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("carol", "dave"):
        identity.generate(tmp_path / name, days=100)
    write_csv(tmp_path / "alice.csv", ALICE)
    write_csv(tmp_path / "bob.csv", BOB)
    (tmp_path / "policy.toml").write_text(POLICY)
    return Sites(tmp_path)


@contextlib.contextmanager
def serving(sites, **limits):
    trusted = Credentials("alice.key", "alice.crt", ["bob.crt", "carol.crt", "dave.crt"])
    policy = Policy(file=sites.path / "policy.toml", **limits)
    with sites.serving(ALICE, credentials=trusted, policy=policy):
        yield


def job(sites, peer, **options):
    connect = functools.partial(sites.connect, sites.credentials(peer, "alice"))
    options = Options(split=Split.VERTICAL, id_column="id", backend=Backend.EMBEDDED, **options)
    return Job(table_of(BOB), options, [Partner("alice", connect)]).run()


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def statement(sites, flags=""):
    command(
        f"statement alice.csv --split vertical --id id --policy policy.toml --out s.html {flags}"
    )
    page = html.parse(sites.path / "s.html").getroot()
    return page.find(".//main").text_content(), [
        [c.text for c in r] for r in page.xpath("//tbody/*")
    ]


def test_each_peer_gets_its_own_terms_and_the_statement_shows_what_it_used(sites):
    before = set(sites.path.iterdir())
    text, rows = statement(sites)
    assert set(sites.path.iterdir()) - before == {sites.path / "s.html"}
    assert rows == [
        ["Bob", "lab and ward", "not allowed", "up to 30%"],
        ["carol", "age", "age", "up to 100%"],
    ]
    assert "no guarantee for age and whether a person is in our table" in text
    assert "has no job" in text

    with serving(sites):
        privacy = job(sites, "bob").report["privacy"]
        assert (privacy["protected"], privacy["left"]) == (["lab", "ward"], pytest.approx(0.05))
        with pytest.raises(PeerError, match=r"0\.05 is left for this peer"):
            job(sites, "bob")
        with pytest.raises(PeerError, match="only private jobs"):
            job(sites, "bob", exact=True)
        with pytest.raises(PeerError, match="does not allow the use of column 'lab'"):
            job(sites, "carol", radii={"lab": 1})
        assert job(sites, "carol", exact=True).plan.rules["y"].columns == ["age"]
        with pytest.raises(PeerError, match="no entry for the peer 'dave'"):
            job(sites, "dave")

    assert {event["version"] for event in sites.events()} == {1}
    records = "--audit-log audit.jsonl --ledger ledger.sqlite"
    text, rows = statement(sites, records)
    assert "25% is spent (bob 25%) and 75% is left" in text
    cells = sites.events("charged")[-1]["peer_total"]
    assert [row[1:] for row in rows[2:]] == [
        ["bob", "private", "finished", "25% of the budget"],
        ["bob", "private", "refused", "nothing"],
        ["bob", "exact", "refused", "nothing"],
        ["carol", "exact", "refused", "nothing"],
        ["carol", "exact", "finished", f"{cells:,} estimates and 600 look-ups"],
        ["dave", None, "refused", "nothing"],
    ]
    assert (
        "epsilon 10 and delta 0.000002 "
        in statement(sites, f"{records} --release 2 --epsilon 2")[0]
    )
    text, _ = statement(sites, f"{records} --noise another --release 2")
    assert "has no job" in text
    assert "Release 1 is not in our records" in text
    with pytest.raises(InputError, match=r"was drawn with epsilon 8\.0, not 1\.0"):
        statement(sites, f"{records} --epsilon 1")
    (sites.path / "noise").unlink()
    with pytest.raises(InputError, match="is missing"):
        statement(sites, records)


def test_a_peer_has_only_its_own_columns_in_every_block(sites, monkeypatch):
    monkeypatch.setattr(cutting, "BLOCK_ROWS", 300)
    path = write_directory(sites.path / "table", pd.DataFrame(ALICE))
    peers = {"bob": PeerLimits(allow_columns=("lab",)), "carol": PeerLimits()}
    options = Options(id_column="id", backend=Backend.EMBEDDED, exact=True, draws=0)
    with hosting.hosted(Pool(), path, options, Reading()) as host:
        guard = Guard(Service(Policy(exact=True, peers=peers), host.table, Split.VERTICAL))
        host.prepare(guard.service)
        guard.greet("bob")
        with in_thread(lambda own: host.serve(own, guard, handshake.hear(own))) as channel:
            plan = bob_of(table_of(BOB), replace(options, block=(1, 2))).impute(channel).plan
    assert (host.blocks, plan.rules["y"].columns) == (2, ["lab"])


@pytest.mark.parametrize("flags", ["--out alice.csv", "--out noise", "--ledger mistyped"])
def test_a_statement_replaces_no_record_and_needs_those_that_are_named(sites, flags):
    with pytest.raises(InputError, match=r"would overwrite|there is no mistyped"):
        statement(sites, flags)


def test_names_stay_text_in_the_statement_and_no_value_is_there(tmp_path):
    name, peer = '"><script>alert(1)</script>', "</td><img src=//x>"
    (tmp_path / "p.toml").write_text(f"version = 1\n[peers.'{peer}']")
    frame = pd.DataFrame({name: ["Ulm", "Bonn"] * 617})
    text = pdi.statement(frame, split="horizontal", policy=tmp_path / "p.toml")
    page = html.fromstring(text)
    assert not page.xpath("//script | //img")
    assert page.xpath("//td/text()") == [peer, name, "not allowed"]
    assert not [word for word in ("Ulm", "1,234", "1234") if word in text]


def test_a_text_is_no_switch():
    with pytest.raises(InputError, match="exact takes True or False, not 'false'"):
        pdi.statement(pd.DataFrame(ALICE), split="vertical", id="id", exact="false")


def test_an_evaluation_with_a_peer_says_first_what_it_spends(sites):
    with serving(sites):
        line = f"evaluate --split vertical --id id --bob bob.csv --peer {sites.address} "
        line += "--backend embedded --trust alice.crt --report r.json --html r.html"
        bob, carol = (f"{line} --key {n}.key --cert {n}.crt" for n in ("bob", "carol"))
        assert "1 job and spends at least 114 cells and 600 IDs" in command(
            f"{carol} --exact --dry-run"
        )
        with pytest.raises(InputError, match="more than is left"):
            command(f"{bob} --pattern mcar --pattern mnar")
        assert not sites.events("answered", "charged", "submitted")
        first, *_ = command(bob).splitlines()
    assert "1 job and spends 25% of her privacy budget, of which 30% is left" in first
    assert [event["share"] for event in sites.events("answered")] == [0.25]
    (trial,) = json.loads((sites.path / "r.json").read_text())["patterns"].values()
    assert (trial["job"]["kind"], trial["columns"]["y"]["hidden_by"]) == ("private", "y")
    assert "one private job" in (sites.path / "r.html").read_text()
