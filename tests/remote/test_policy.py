"""Alice's say: columns, access, cells, and the record of it all."""

import contextlib
import json
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.helpers import bob_of, table_of
from support.sites import ALICE, BOB, FILLED, JOB, LONG, Sites, exact, patient

from pdi.config.backends import Backend
from pdi.config.choices import Access, Split
from pdi.config.options import Options
from pdi.config.plan import Plan
from pdi.errors import InputError, PeerError, RefusedError
from pdi.hooks import Watcher
from pdi.job import api
from pdi.privacy.ledger import Ledger
from pdi.remote.audit import AuditLog

pytestmark = pytest.mark.usefixtures("reused_base_ots")


@pytest.fixture
def sites(tmp_path):
    return Sites(tmp_path)


def refusal(sites, *columns, **options):
    """Return the reason, which Bob, Alice's terminal and her audit log must all have."""
    with pytest.raises(PeerError, match=r"^the peer refused: ") as caught:
        sites.impute(*columns, **options)
    why = str(caught.value).removeprefix("the peer refused: ")
    assert sites.await_line(": refused").endswith(why)
    assert sites.events("refused")[-1]["reason"] == why
    return why


def test_plain_access_is_off_until_allowed(sites):
    with sites.serving():
        assert "--allow-plain" in refusal(sites, access=Access.PLAIN)
        assert not sites.events("disclosed", "charged")
    with sites.serving(policy=exact(allow_plain=True)):
        assert sites.impute(access=Access.PLAIN).fills == FILLED
    assert any("each gap's neighbours" in event["fact"] for event in sites.events("disclosed"))


@pytest.mark.parametrize(("policy", "allowed"), [(exact(), 4), (exact(max_workers=2), 2)])
def test_workers_share_the_one_connection_up_to_alices_limit(sites, policy, allowed):
    with sites.serving(policy=policy):
        result = sites.impute(BOB | {"y": [None, None, "9.0", "2.5"]}, workers=5)
        assert result.fills == sites.impute(BOB | {"y": [None, None, "9.0", "2.5"]}).fills
    assert result.report["workers"] == allowed
    assert f"Alice allows {allowed} of the 5 workers" in result.warnings


def test_a_withheld_column_is_refused_by_name(sites):
    with sites.serving(policy=exact(columns=("lab",))):
        assert "column 'secret'" in refusal(sites, radii={"lab": 2, "secret": 1})


def test_horizontally_another_case_does_not_reach_a_withheld_column(sites):
    job = {"split": Split.HORIZONTAL, "id_column": None, "radii": {"lab": 2}}
    alice, bob = {"lab": [1], "Y": [5]}, {"lab": [1], "y": [None]}
    with sites.serving(alice, Split.HORIZONTAL, policy=exact(columns=("lab",))):
        assert "column 'y'" in refusal(sites, bob, **job)


@pytest.mark.parametrize("split", Split)
def test_a_search_does_without_a_withheld_column_and_its_queries_count(sites, split):
    rows = range(120)
    telling = [row * 37 % 101 for row in rows]
    alice = {"lab": [value + row % 3 for row, value in enumerate(telling)], "secret": telling}
    bob = {"y": [None, *telling[1:]]}
    if split is Split.HORIZONTAL:
        alice, bob = alice | {"y": telling}, alice | bob
    policy = exact(columns=tuple(name for name in alice if name != "secret"))
    with sites.serving(alice, split, policy=policy):
        result = sites.impute(bob, radii=None, id_column=None, split=split)
    assert "lab" in result.plan.rules["y"].predictors
    if split is Split.HORIZONTAL:
        assert "Alice has no column 'secret'" in result.warnings[0]
    else:
        assert "secret" not in result.plan.rules["y"].predictors
    assert sum(event["cells"] for event in sites.events("charged")) > len(result.fills) == 1


def test_an_allowed_column_must_exist(sites):
    with pytest.raises(InputError, match="'lba'"), sites.serving(policy=exact(columns=("lba",))):
        pass


def test_cells_are_counted_across_restarts_and_a_refusal_costs_none(sites):
    two_gaps = BOB | {"y": [None, None, "9.0", "2.5"]}
    with sites.serving(policy=exact(max_cells=2)):
        assert sites.impute().fills == FILLED
    with sites.serving(policy=exact(max_cells=2)):
        assert "2 more cells, and 1 are left of the 2" in refusal(sites, two_gaps)
        assert sites.impute().fills == FILLED
        assert "0 are left" in refusal(sites)
    assert [event["peer_total"] for event in sites.events("charged")] == [1, 2]


def test_the_ledger_is_atomic_and_by_key(sites):
    bob, other = (sites.credentials(name, name).own for name in ("bob", "alice"))
    Ledger(sites.ledger)

    def granted(_):
        with contextlib.suppress(RefusedError):
            return Ledger(sites.ledger).charge(bob.key_hash, "bob", "cells", 3, limit=31)

    with ThreadPoolExecutor(8) as pool:
        assert sorted(filter(None, pool.map(granted, range(24)))) == list(range(3, 31, 3))
    ledger = Ledger(sites.ledger)
    assert ledger.charge(bob.key_hash, "renewed", "cells", 1, limit=31) == 31
    assert ledger.charge(other.key_hash, "bob", "cells", 1, limit=31) == 1


def test_a_ledger_that_is_lost_damaged_or_newer_gives_no_fresh_budget(sites):
    with sites.serving():
        with contextlib.closing(sqlite3.connect(sites.ledger)) as database:
            database.execute("PRAGMA user_version = 2")
        with pytest.raises(InputError, match="not a ledger of version 1"):
            Ledger(sites.ledger)
        sites.ledger.unlink()
        assert "cannot write her audit log or ledger" in refusal(sites)
    sites.ledger.write_text("id,lab\n" * 100)
    with pytest.raises(InputError, match="not a database"):
        Ledger(sites.ledger)


def test_the_audit_log_says_who_asked_what_and_what_was_disclosed(sites):
    alice = ALICE | {"lab": [4321.125, 4321.125, 98765.5, 4321.125]}
    with sites.serving(alice):
        report = sites.impute().report
        sites.ending()
    started, *events = sites.events()
    assert (started["event"], started["columns"]) == ("started", ["lab", "secret"])
    assert [events[0]["event"], events[-1]["event"]] == ["connected", "finished"]
    who = {(event["job"], event["peer"], event["fingerprint"]) for event in events}
    assert who == {(events[0]["job"], "bob", sites.credentials("bob", "bob").own.fingerprint)}
    assert all(event["version"] == 1 and event["time"].endswith("+00:00") for event in events)
    (request,) = sites.events("request")
    assert (request["columns"], request["access"], request["bob_rows"]) == (["lab"], "blind", 4)
    assert events[-1]["cells"] == 1
    for party in ("alice", "bob"):
        facts = [event["fact"] for event in sites.events("disclosed") if event["to"] == party]
        assert set(facts) == {fact.removesuffix(" (4)") for fact in report["disclosed"][party]}
    assert not [value for value in ("4321.", "98765.") if value in sites.audit_log.read_text()]
    assert {path.stat().st_mode & 0o777 for path in (sites.audit_log, sites.ledger)} == {0o600}


def test_an_error_that_quotes_her_data_stays_on_her_terminal(sites):
    with sites.serving(ALICE | {"lab": ["Mrs Smith", "Mrs Smith", "Mr Jones", 3]}, once=True):
        with pytest.raises(PeerError) as caught:
            sites.impute()
        assert "Mrs Smith" in sites.ending()
        assert sites.server.exception(LONG).exit_status == 2
    assert "Smith" not in str(caught.value) + sites.audit_log.read_text()


def test_a_bug_in_one_job_leaves_the_server_up(sites, monkeypatch):
    with sites.serving():
        monkeypatch.setattr(api, "serve", lambda *_, **__: {}["Mrs Smith"])
        for _ in range(2):
            with pytest.raises(PeerError, match="broke off"):
                sites.impute()
            assert "KeyError" in sites.ending()
    assert [event["reason"] for event in sites.events("failed")] == ["KeyError at Alice"] * 2


def test_what_cannot_be_recorded_is_not_done(sites):
    with sites.serving():
        sites.audit_log.unlink()
        sites.audit_log.mkdir()
        with pytest.raises(PeerError, match="refused: Alice cannot write her audit log"):
            sites.impute()
        assert "cannot write the audit log" in sites.await_line("audit log")


def test_the_audit_log_only_grows_and_recovers_from_a_torn_line(tmp_path):
    path = tmp_path / "log"
    AuditLog(path).record("first")
    before = path.read_text() + '{"version": 1, "ti'
    path.write_text(before)
    AuditLog(path).record("second", fact="a\nb")
    assert json.loads(path.read_text().removeprefix(before + "\n"))["fact"] == "a\nb"


def test_a_table_is_not_taken_for_an_audit_log(tmp_path):
    (tmp_path / "lab.csv").write_text("id,lab\n")
    with pytest.raises(InputError, match="not an audit log"):
        AuditLog(tmp_path / "lab.csv")


def test_a_dry_run_is_recorded_and_costs_nothing(sites):
    with sites.serving(policy=exact(max_cells=0)):
        with sites.connect() as channel:
            outlook = bob_of(table_of(BOB), Options(**JOB)).preview(channel)
        assert ": finished" in sites.ending()
    assert (outlook["cells"], sites.events("request")[0]["dry_run"]) == (1, True)
    assert channel.bytes < 2000
    assert not sites.events("charged")


@pytest.mark.parametrize(
    ("policy", "options", "word"),
    [
        (exact(), {"split": Split.HORIZONTAL, "radii": {"y": 1}}, "splits differ"),
        (exact(plan=Plan({"lab": 3.0})), {}, "plans differ"),
        pytest.param(
            exact(backend=Backend.SEMI2K), {}, "back ends differ", marks=pytest.mark.mpspdz
        ),
    ],
)
def test_a_mismatch_is_named_at_both_ends(sites, policy, options, word):
    with sites.serving(policy=policy):
        with pytest.raises(PeerError, match=word):
            sites.impute(**options)
        assert word in sites.ending()
    assert not sites.events("charged")


def test_two_jobs_run_at_once(sites):
    both = threading.Barrier(2, timeout=LONG)

    class Meeting(Watcher):
        def advance(self, step, done, total):
            if step == "filling gaps":
                both.wait()

    def job(_):
        with sites.connect() as channel:
            both.wait()
            return sites.impute(BOB, channel, Meeting()).fills

    with sites.serving(), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, range(2))) == [FILLED] * 2
    assert sorted(event["peer_total"] for event in sites.events("charged")) == [1, 2]


def test_one_job_too_many_is_refused(sites):
    with sites.serving(max_jobs=1, timeouts=patient(grace=0)), sites.connect():
        sites.await_line("connected from")
        assert "busy" in refusal(sites)


def test_a_loss_is_recorded_while_alice_still_computes(sites, monkeypatch):
    computing = threading.Event()
    monkeypatch.setattr(api, "serve", lambda *_, **__: computing.wait(LONG))
    with sites.serving(once=True, timeouts=patient(grace=0.01)):
        with contextlib.suppress(KeyboardInterrupt), sites.connect():
            sites.await_line("connected from")
            raise KeyboardInterrupt
        assert "broke off" in str(sites.server.exception(LONG))
        computing.set()
    assert len(sites.events("failed", "finished")) == 1


def test_searched_plans_need_five_neighbours_unless_alice_says_otherwise(sites):
    with sites.serving():
        assert sites.impute().report["min_neighbours"] == 0
        assert sites.impute(radii=None).report["min_neighbours"] == 5
    with sites.serving(policy=exact(min_neighbours=50, allow_plain=True)):
        assert sites.impute().fills == {}
        assert "requires 50 neighbours" in refusal(sites, access=Access.PLAIN)
